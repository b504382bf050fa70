"""The errors that the steps have made, and the bound that they add up to at any later time.

The equation is linear, so the error is the sum of what it makes of each jump and each residual.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, final

import numpy as np

from ..._linalg.rounding import EPS
from ..._types import Array
from .semigroup import Semigroup


@final
@dataclass(frozen=True)
class Entry:
    """The errors of one step, from `start` to `start` + `length`. Any field may be an array.

    Attributes:
        jump: A bound of the norm of the jump at its start.
        dual_jump: A bound of the dual norm of M times that jump.
        residual: A bound of the norm of its residual in L2(time; V').
        count: The number of that residual's coefficients in time.
    """

    start: Any
    length: Any = 0.0
    jump: Any = 0.0
    dual_jump: Any = 0.0
    residual: Any = 0.0
    count: Any = 1

    def at(self, t: Any, semigroup: Semigroup) -> Array:
        """A bound of the error that they leave at the times t >= `start`."""
        since = t - self.start
        jumps = np.minimum(
            _times(self.jump, semigroup.carried(since)),
            _times(self.dual_jump, semigroup.smoothed(since)),
        )
        gain = semigroup.of_residual(self.start, self.length, self.count, t)
        return np.asarray(jumps + _times(self.residual, gain))


def _times(size: Any, gain: Any) -> Any:
    """An error of 0 stays so under any gain, and no other falls to 0."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(size > 0, np.maximum(size * gain, 1e-320), 0.0)


@final
class Ledger:
    """The entries of all steps so far."""

    def __init__(self, semigroup: Semigroup) -> None:
        self._semigroup = semigroup
        self._rows = np.empty((0, 6))

    def add(self, entry: Entry) -> None:
        self._rows = np.vstack([self._rows, list(vars(entry).values())])

    def bound(self, t: float) -> float:
        """Of the error at a time within the last step."""
        total = float(Entry(*self._rows.T).at(t, self._semigroup).sum())
        # The rounding of an exponent moves its exponential in proportion to its size.
        return total * (1 + EPS * (len(self._rows) + 32 + 8 * abs(self._semigroup.rate * t)))
