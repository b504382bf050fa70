"""Spending what is left of the tolerance on lower ranks and fewer indices."""

from __future__ import annotations

import math
from collections.abc import Callable

from .._interfaces.tensors.compression import largest_rank, total_support
from .._interfaces.tensors.tensor import Tensor
from .equation import Equation

_SHARE_FOR_RANKS = 0.7
_ATTEMPTS = 4


def finish(equation: Equation, u: Tensor, room: float) -> tuple[Tensor, float]:
    """A smaller tensor, and a bound of its distance from u, which is at most `room`.

    The distance is measured. When all edges of the tree drop the same term, the truncation's own
    bound overstates it by the quasi-optimality constant, so looser truncations are tried first.
    """
    metric, rounding = equation.metric, equation.rounding(u)
    room -= rounding
    if room <= 0:
        return u, 0.0

    def best(
        start: tuple[Tensor, float], shrink: Callable[[float], Tensor], tol: float, limit: float
    ) -> tuple[Tensor, float]:
        for _ in range(_ATTEMPTS):
            candidate = shrink(tol)
            if _size(candidate) == _size(start[0]):
                break
            distance = metric.norm(u - candidate)
            if distance <= limit:
                return candidate, distance
            tol *= max(min(limit / distance, 0.6), 0.1)
        return start

    found = u, 0.0
    if largest_rank(u) > 1:
        limit = _SHARE_FOR_RANKS * room
        loosest = limit * equation.format.quasi_optimality(len(u.bases))
        found = best(found, lambda tol: metric.recompress(u, tol), loosest, limit)
    low_rank, left = found[0], 0.98 * room * math.sqrt(1 - (found[1] / room) ** 2)
    found = best(found, lambda tol: metric.coarsen(low_rank, tol, equation.coarsener), left, room)
    return (u, 0.0) if found[0] is u else (found[0], found[1] + rounding)


def _size(v: Tensor) -> tuple[int, int]:
    return sum(v.ranks), total_support(v)
