"""How much error a step may make, so that the bound meets its target at each wanted time."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from ..._types import Array
from .ledger import Entry
from .semigroup import Semigroup

# Of what is left of a target, a step gets its share of the time that is left, and besides that
# 1 / (_EARLY_STEPS + its number) for the short steps at a rough start. Each counts by this much.
_BY_LENGTH, _BY_NUMBER, _EARLY_STEPS = 0.7, 0.6, 4
_LEAST_LEFT = 0.02  # of a target that has been overspent; so the later steps stay affordable


@final
class Allowance:
    """The budget of one march through the times, (n,), ascending.

    Attributes:
        targets: The bound to reach at each time. Where it is NaN, each step is only held to `local`
            times the size of the solution, as if errors did not grow, or to `least`.
    """

    def __init__(
        self, semigroup: Semigroup, times: Array, targets: Array, local: float, least: Array
    ) -> None:
        self._semigroups = semigroup, semigroup.without_growth()
        self._times, self.targets, self.local, self._least = times, targets, local, least
        self._spent, self._steps = np.zeros(len(times)), 0

    def cost(self, entry: Entry, tau: float, size: float) -> float:
        """The largest share of what a step of length tau is allowed, if it has these errors.

        `size` is the norm of the solution there.
        """
        # The state at the very start of a step has been reported before the step is taken.
        ahead = self._times > entry.start if tau else self._times >= entry.start
        times, targets = self._times[ahead], self.targets[ahead]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            part = np.minimum(tau / (times - entry.start), 1.0) if tau else 0.0
            shares = _BY_LENGTH * part + _BY_NUMBER / (_EARLY_STEPS + self._steps)
            left = np.maximum(targets - self._spent[ahead], _LEAST_LEFT * targets)
            local = np.maximum(self.local * size, self._least[ahead])
            grown, plain = (entry.at(times, semigroup) for semigroup in self._semigroups)
            costs = np.where(np.isnan(targets), plain / local, grown / left)
            return float(np.nan_to_num(costs / shares, nan=0.0, posinf=math.inf).max())

    def wait(self, t: float) -> float:
        """The time from t to the next wanted one."""
        return float(self._times[self._times > t][0] - t)

    def spend(self, entry: Entry) -> None:
        """Take note of errors that have been made."""
        ahead = self._times >= entry.start
        self._spent[ahead] += entry.at(self._times[ahead], self._semigroups[0])
        self._steps += bool(entry.length)
