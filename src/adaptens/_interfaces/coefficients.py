"""What an approximate operation on one mode returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

from .._types import Array, Indices


@final
@dataclass(frozen=True, slots=True, eq=False)
class Coefficients:
    """Finitely many coefficients of a function, (n,), or of several, (n, r); n is at least 1.

    The error comes in two parts, as tails of different modes add in squares and defects do not.
    Both are Frobenius norms. If you know only the whole error, give it as both.

    Attributes:
        tail: A bound of the exact coefficients outside `indices`.
        defect: A bound of the error of `values`, apart from rounding.
        guaranteed: False if either bound is an estimate.
    """

    indices: Indices
    values: Array
    tail: float = 0.0
    defect: float = 0.0
    guaranteed: bool = True

    @property
    def error(self) -> float:
        """A bound of the whole error."""
        return math.hypot(self.tail, self.defect)
