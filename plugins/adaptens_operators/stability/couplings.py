"""Bounding the couplings of two modes by a Kronecker sum.

By Young's inequality, for every t > 0,

    <(F x G) v, v>  >=  -(t <(F^T F x I) v, v> + <(I x G G^T) v, v> / t) / 2.

So a coupling can be traded for one term on each of its modes, and the least eigenvalue of a
Kronecker sum is the sum of those of its modes. Only arithmetic on factors is used, so the bases
may be infinite and the factors unbounded: the bound is as sharp as the factors' own.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache

from adaptens import AdaptensError, Factor
from adaptens.toolkit import Bounds
from adaptens.toolkit.provisional import EPS

from ..products import Term

_BALANCES = (1.0, 4.0, 1 / 4, 16.0, 1 / 16)  # multiples of the t at which both parts have one norm


def against_kronecker_sum(terms: Sequence[Term]) -> float:
    """A bound of the coercivity of the sum of these terms, or -inf."""
    if not any(len(product.modes) == 2 for _, product in terms):
        return -math.inf
    square = cache(lambda factor, left: factor.T @ factor if left else factor @ factor.T)
    best = -math.inf
    try:
        for balance in _BALANCES:
            if (best := max(best, _bound(terms, balance, square))) > 0:
                break
    except AdaptensError:  # a factor has no adjoint, or may not stand in a product
        return -math.inf
    return best


def _bound(
    terms: Sequence[Term], balance: float, square: Callable[[Factor, bool], Factor]
) -> float:
    on_mode: dict[int, list[tuple[float, Factor]]] = defaultdict(list)
    parts: list[Bounds] = []
    for weight, product in terms:
        bounds = product.bounds().scaled(weight)
        if len(product.modes) == 1:
            on_mode[product.modes[0]].append((weight, product.factors[0]))
        elif len(product.modes) == 2 and bounds.lower < 0:
            (i, j), (F, G) = product.modes, product.factors
            ratio = G.bounds().norm / F.bounds().norm
            t = balance * (ratio if 0 < ratio < math.inf else 1.0)
            on_mode[i].append((-abs(weight) * t / 2, square(F, True)))
            on_mode[j].append((-abs(weight) / t / 2, square(G, False)))
        else:
            parts.append(bounds)
    for summands, count in Counter(map(tuple, on_mode.values())).items():
        total: Factor = sum(
            (w * factor for w, factor in summands[1:]), summands[0][0] * summands[0][1]
        )
        # The products and the sum are rounded relative to their terms, however these cancel.
        size = sum(abs(w) * factor.bounds().norm for w, factor in summands)
        rounding = 8 * EPS * (total.basis.size or 1) * size if size < math.inf else 0.0
        parts.append(Bounds(lower=total.bounds().lower - rounding).scaled(count))
    return Bounds.sum(parts).lower
