"""Spending what is left of the tolerance on lower ranks and fewer indices.

The last iterate is recompressed, and the result is coarsened. Each of the two tries a loose
tolerance first, measures the true distance from the iterate, and tightens the tolerance until that
distance is allowed. If no attempt succeeds, that stage is left out.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from .._interfaces.tensors.compression import largest_rank, total_support
from .._interfaces.tensors.tensor import Tensor
from .equation import Equation

# The share of the distance for recompression. The two errors add roughly in squares, so this leaves
# about as much for coarsening.
_SHARE_FOR_RANKS = 0.7
_ATTEMPTS = 4  # each costs a truncation and the norm of a difference


def finish(equation: Equation, u: Tensor, room: float) -> tuple[Tensor, float]:
    """A smaller tensor, and a bound of its distance from u, which is at most `room`.

    The distance is measured. When all edges of the tree drop the same term, the truncation's own
    bound overstates it by the quasi-optimality constant, so looser truncations are tried first.
    """
    metric, rounding = equation.metric, equation.rounding(u)
    room -= rounding
    if room <= 0:
        return u, 0.0

    def first_within(
        start: tuple[Tensor, float], shrink: Callable[[float], Tensor], tol: float, limit: float
    ) -> tuple[Tensor, float]:
        """The first shrink(tol) within `limit` of u, and its distance; failing that, `start`."""
        for _ in range(_ATTEMPTS):
            candidate = shrink(tol)
            if _size(candidate) == _size(start[0]):
                break
            distance = metric.norm(u - candidate)
            if distance <= limit:
                return candidate, distance
            # In proportion to the excess, but by enough to change the result and not too far.
            tol *= max(min(limit / distance, 0.6), 0.1)
        return start

    smallest = u, 0.0
    if largest_rank(u) > 1:
        limit = _SHARE_FOR_RANKS * room
        loosest = limit * equation.format.quasi_optimality(len(u.bases))
        smallest = first_within(smallest, lambda tol: metric.recompress(u, tol), loosest, limit)
    # Slightly less than Pythagoras allows, as the two errors need not be quite orthogonal.
    low_rank, coarsening_tol = smallest[0], 0.98 * room * math.sqrt(1 - (smallest[1] / room) ** 2)
    smallest = first_within(
        smallest,
        lambda tol: metric.coarsen(low_rank, tol, equation.coarsener),
        coarsening_tol,
        room,
    )
    return (u, 0.0) if smallest[0] is u else (smallest[0], smallest[1] + rounding)


def _size(v: Tensor) -> tuple[int, int]:
    return sum(v.ranks), total_support(v)
