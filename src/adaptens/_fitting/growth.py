"""What a function's record proves beyond the range that is fitted, on an infinite domain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from .user_function import UserFunction


class Growth(NamedTuple):
    """What a function does where the largest of some variables has a size r >= edge.

    Attributes:
        low: A bound of its values from below, or -inf.
        high: One from above, or inf.
        offset: Its size is at most exp(offset + rate r^2). Both may be inf.
        rate: Not negative.
    """

    low: float
    high: float
    offset: float
    rate: float

    @property
    def is_bounded(self) -> bool:
        return -math.inf < self.low and self.high < math.inf

    def normal_tail(self, edge: float, variables: int) -> float:
        """A bound of the L2 norm beyond the edge, if those variables are standard normal."""
        decay = 0.5 - 2 * self.rate  # of the square times the density
        if not decay > 0:
            return math.inf
        # Chernoff's bound for the variable that is beyond the edge; whole integrals for the others.
        log_square = math.log(2 * variables) - variables / 2 * math.log(2 * decay) - decay * edge**2
        log_norm = self.offset + log_square / 2
        return math.exp(log_norm) if log_norm < 700 else math.inf


def far_growth(
    function: UserFunction, domains: Sequence[tuple[float, float]], edge: float
) -> Growth:
    """What the function does where a variable with an infinite domain lies beyond the edge."""
    if (record := function.record(domains)) is None:
        return Growth(-math.inf, math.inf, math.inf, math.inf)
    from .records.power_laws import growth_beyond

    return growth_beyond(record, domains, edge)
