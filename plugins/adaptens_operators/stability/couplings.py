"""Bounding the couplings of two modes by a Kronecker sum.

By Young's inequality, for every t > 0,

    <(F x G) v, v>  >=  -(t <(F^T F x I) v, v> + <(I x G G^T) v, v> / t) / 2.

For symmetric factors with F >= f and G >= g, or with F <= f and G <= g, the product
(F - f) x (G - g) is semidefinite, which gives McCormick's inequality:

    F x G  >=  g F x I + f I x G - f g.

So a coupling can be traded for one term on each of its modes, and the least eigenvalue of a
Kronecker sum is the sum of those of its modes. Only arithmetic on factors is used, so the bases
may be infinite and the factors unbounded: the bound is as sharp as the factors' own.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache, partial

from adaptens import AdaptensError, Factor
from adaptens.toolkit import Bounds
from adaptens.toolkit.provisional import EPS

from ..products import Product, Term

# Multiples of the t at which both parts of Young's bound have the same norm. Any t is valid, and
# each trial costs new bounds for every mode, so the grid is coarse.
_BALANCES = (1.0, 4.0, 1 / 4, 16.0, 1 / 16)
_NEGLIGIBLE = 1e-12  # relative; a semidefinite coupling's bound may lie this far below 0


Summands = list[tuple[int | None, float, Factor | None]]
"""Terms (mode, weight, factor) of a Kronecker sum. A multiple of I has no mode and no factor."""
Trade = Callable[[float, Product], Summands | None]
"""From a coupling and its weight to a Kronecker sum below it; None leaves it to its own bounds."""


def against_kronecker_sum(terms: Sequence[Term]) -> float:
    """A bound of the coercivity of the sum of these terms, or -inf."""
    couplings = Counter(m for _, product in terms if len(product.modes) == 2 for m in product.modes)
    if not couplings:
        return -math.inf
    square = cache(lambda factor, left: factor.T @ factor if left else factor @ factor.T)
    trades: list[Trade] = [partial(_by_young, balance=t, square=square) for t in _BALANCES]
    # McCormick's is sharp where many couplings share one mode, and Young's along a chain.
    trades.insert(
        0 if max(couplings.values()) > 2 else 1, partial(_by_mccormick, couplings=couplings)
    )
    best = -math.inf
    try:
        for trade in trades:
            if (best := max(best, _bound(terms, trade))) > 0:
                break
    except AdaptensError:  # a factor has no adjoint, or may not stand in a product
        pass
    return best


def _by_young(
    weight: float, product: Product, balance: float, square: Callable[[Factor, bool], Factor]
) -> Summands | None:
    bounds = product.bounds().scaled(weight)
    if bounds.lower >= 0 or -bounds.lower < _NEGLIGIBLE * bounds.norm < math.inf:
        return None
    (i, j), (F, G) = product.modes, product.factors
    ratio = G.bounds().norm / F.bounds().norm
    t = balance * (ratio if 0 < ratio < math.inf else 1.0)
    return [(i, -abs(weight) * t / 2, square(F, True)), (j, -abs(weight) / t / 2, square(G, False))]


def _by_mccormick(weight: float, product: Product, couplings: Counter[int]) -> Summands | None:
    """The Kronecker sum below a coupling by McCormick's inequality.

    F is the factor on the mode with more couplings, and f is the end of its range nearer 0.
    """
    pairs = zip(product.modes, product.factors, strict=True)
    (i, F), (j, G) = sorted(pairs, key=lambda pair: -couplings[pair[0]])
    first, second = F.bounds().scaled(weight), G.bounds()
    if not (first.symmetric and second.symmetric and first.norm + second.norm < math.inf):
        return None
    is_lower = abs(first.lower) <= abs(first.upper)
    f, g = (first.lower, second.lower) if is_lower else (first.upper, second.upper)
    return [(i, weight * g, F), (j, f, G), (None, -f * g, None)]


def _bound(terms: Sequence[Term], trade: Trade) -> float:
    """A bound of the coercivity, with each coupling replaced as `trade` says."""
    on_mode: dict[int, list[tuple[float, Factor]]] = defaultdict(list)
    parts: list[Bounds] = []
    for weight, product in terms:
        if len(product.modes) == 1:
            on_mode[product.modes[0]].append((weight, product.factors[0]))
        elif len(product.modes) == 2 and (traded := trade(weight, product)):
            for mode, share, factor in traded:
                if mode is None or factor is None:
                    parts.append(Bounds(lower=share - 4 * EPS * abs(share)))
                elif share:
                    on_mode[mode].append((share, factor))
        else:
            parts.append(product.bounds().scaled(weight))
    for summands, count in Counter(map(tuple, on_mode.values())).items():
        total: Factor = sum(
            (w * factor for w, factor in summands[1:]), summands[0][0] * summands[0][1]
        )
        # The products and the sum are rounded relative to their terms, however these cancel.
        size = sum(abs(w) * factor.bounds().norm for w, factor in summands)
        rounding = 8 * EPS * (total.basis.size or 1) * size if size < math.inf else 0.0
        parts.append(Bounds(lower=total.sharpened().bounds().lower - rounding).scaled(count))
    return Bounds.sum(parts).lower
