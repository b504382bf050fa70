"""Bounding the couplings of two modes by a Kronecker sum.

By Young's inequality, for every t > 0,

    <(F x G) v, v>  >=  -(t <(F^T F x I) v, v> + <(I x G G^T) v, v> / t) / 2.

For symmetric factors with F >= f and G >= g, or with F <= f and G <= g, the product
(F - f) x (G - g) is semidefinite, which gives McCormick's inequality:

    F x G  >=  g F x I + f I x G - f g.

Many couplings together are the form sum of C_ab <F_a v, F_b v> of a symmetric matrix C. If
C + diag(t) is semidefinite, that form is at least -sum of t_a <F_a^T F_a v, v>. This is sharper
than Young's inequality where the couplings cannot all be negative at once, as in (x + y + z)^2.

So a coupling can be traded for one term on each of its modes, and the least eigenvalue of a
Kronecker sum is the sum of those of its modes. Only arithmetic on factors is used, so the bases
may be infinite and the factors unbounded: the bound is as sharp as the factors' own.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import chain, islice

import numpy as np

from adaptens import AdaptensError, Basis, Factor
from adaptens.toolkit import Array, Bounds
from adaptens.toolkit.provisional import (
    EPS,
    NEAR_UNDERFLOW,
    eigenvalue_range,
    reciprocal,
    weight_product,
    weight_underflow,
)

from ..products import Product, Term
from .sum_below import SumBelow

# Multiples of the t at which both parts of Young's bound have the same norm. Any t is valid, and
# each trial costs new bounds for every mode, so the grid is coarse.
_BALANCES = (1.0, 4.0, 1 / 4, 16.0, 1 / 16)
_TRADES_FOR_FLOORS = 4  # the later balances serve a sign that is in doubt, and are seldom sharper
_MOST_NODES = 2048  # rows of the matrix C, whose eigenvalues then take a second
_NEGLIGIBLE = 1e-12  # relative; a semidefinite coupling's bound may lie this far below 0


Summands = list[tuple[int | None, float, Factor | None]]
"""Terms (mode, weight, factor) of a Kronecker sum. A multiple of I has no mode and no factor."""
Trade = Callable[[float, Product], Summands | None]
"""From a coupling and its weight to a Kronecker sum below it; None leaves it to its own bounds."""


def against_kronecker_sum(terms: Sequence[Term]) -> float:
    """A bound of the coercivity of the sum of these terms, or -inf."""
    best = -math.inf
    with suppress(AdaptensError):  # a factor has no adjoint, or may not stand in a product
        for trade in _trades(terms):
            if (best := max(best, _traded(terms, trade).least())) > 0:
                break
    return best


def floors_by_kronecker_sums(bases: Sequence[Basis], terms: Sequence[Term], count: int) -> Array:
    """Bounds from below of the `count` lowest eigenvalues of the sum of these terms."""
    floors = _traded(terms, lambda weight, product: None).floors(bases, count)
    with suppress(AdaptensError):
        for trade in islice(_trades(terms), _TRADES_FOR_FLOORS):
            floors = np.maximum(floors, _traded(terms, trade).floors(bases, count))
    return floors


def _trades(terms: Sequence[Term]) -> Iterator[Trade]:
    """The most promising first. There is none without couplings."""
    couplings = Counter(m for _, product in terms if len(product.modes) == 2 for m in product.modes)
    if not couplings:
        return
    square = cache(lambda factor, left: factor.T @ factor if left else factor @ factor.T)
    trades: list[Trade] = [partial(_by_young, balance=t, square=square) for t in _BALANCES]
    # McCormick's is sharp where many couplings share one mode, and Young's along a chain.
    trades.insert(
        0 if max(couplings.values()) > 2 else 1, partial(_by_mccormick, couplings=couplings)
    )
    together = (_by_matrix(terms, square, evenly) for evenly in (False, True))
    yield from chain(trades[:2], together, trades[2:])


def _by_young(
    weight: float, product: Product, balance: float, square: Callable[[Factor, bool], Factor]
) -> Summands | None:
    bounds = product.bounds().scaled(weight)
    if bounds.lower >= 0 or -bounds.lower < _NEGLIGIBLE * bounds.norm < math.inf:
        return None
    if not _has_squares(product):
        return None
    (i, j), (F, G) = product.modes, product.factors
    t, half = balance * _size(G) / _size(F), weight_product(abs(weight), -0.5)
    return [
        (i, weight_product(half, t), square(F, True)),
        (j, weight_product(half, reciprocal(t)), square(G, False)),
    ]


def _has_squares(product: Product) -> bool:
    """Whether the squares of its bounded factors stay within the floats."""
    return not any(1e150 < factor.bounds().norm < math.inf for factor in product.factors)


def _size(factor: Factor) -> float:
    """The norm; of an unbounded factor, that on a few members. Any positive number would do."""
    norm = factor.bounds().norm
    size = norm if norm < math.inf else factor.norm_on(factor.basis.first(2))
    return min(max(size, 1e-100), 1e100)


def _by_matrix(
    terms: Sequence[Term], square: Callable[[Factor, bool], Factor], evenly: bool
) -> Trade:
    """Trades all couplings at once. Each t_a is the same, or in proportion to its row of |C|."""

    def nodes(product: Product) -> list[tuple[int, Factor]]:
        (i, j), (F, G) = product.modes, product.factors
        # A skew part that was taken for rounding counts only against another skew part.
        is_own_adjoint = G.bounds().symmetric and (F.bounds().symmetric or not G.rounding_error())
        return [(i, F), (j, G if is_own_adjoint else G.T)]

    pairs = [(weight, product) for weight, product in terms if len(product.modes) == 2]
    degrees = Counter(node for _, product in pairs for node in nodes(product))
    if len(degrees) > _MOST_NODES or not all(_has_squares(product) for _, product in pairs):
        return lambda weight, product: None
    place = {node: a for a, node in enumerate(degrees)}
    C = np.zeros((len(place), len(place)))  # for the factors scaled to the size 1
    for weight, product in pairs:
        a, b = map(place.__getitem__, nodes(product))
        C[[a, b], [b, a]] += weight_product(
            weight, math.prod(_size(F) for _, F in nodes(product)) / 2
        )
    rows = np.abs(C).sum(axis=1)
    if not (rows.min() > NEAR_UNDERFLOW and rows.max() < math.inf):
        return lambda weight, product: None
    shares = np.ones(len(C)) if evenly else rows
    roots = np.sqrt(shares)
    t = -eigenvalue_range(C / roots / roots[:, None])[0] * shares * (1 + 1e-13)

    def share(mode: int, F: Factor) -> float:
        """As a weight, since a float may underflow beside a large factor."""
        return weight_product(-float(t[place[mode, F]]), 1 / degrees[mode, F] / _size(F) ** 2)

    def trade(weight: float, product: Product) -> Summands:
        return [(mode, share(mode, F), square(F, True)) for mode, F in nodes(product)]

    return trade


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
    return [(i, weight_product(weight, g), F), (j, f, G), (None, weight_product(-f, g), None)]


def _traded(terms: Sequence[Term], trade: Trade) -> SumBelow:
    """The Kronecker sum in which each coupling is replaced as `trade` says."""
    on_mode: dict[int, list[tuple[float, Factor]]] = defaultdict(list)
    parts: list[Bounds] = []
    for weight, product in terms:
        if len(product.modes) == 1:
            on_mode[product.modes[0]].append((weight, product.factors[0]))
        elif len(product.modes) == 2 and (traded := trade(weight, product)):
            for mode, share, factor in traded:
                if mode is None or factor is None:
                    parts.append(
                        Bounds(lower=share - 4 * EPS * abs(share) - weight_underflow(share))
                    )
                elif share:
                    on_mode[mode].append((share, factor))
        else:
            parts.append(product.bounds().scaled(weight))
    return SumBelow(parts, on_mode)
