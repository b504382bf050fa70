"""When a round of sweeps ends, and why."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from enum import Enum, auto
from typing import final

import numpy as np

from .alternation import Alternation

_FIRST_WORK = 1e10  # operations, which take about a second
_SLOW = 0.3  # a sweep that leaves more than this share of the residual
_PATIENCE = 3  # sweeps that neither lower the residual nor raise the ranks


class Ending(Enum):
    """Why the last round ended."""

    REACHED = auto()  # by its own estimate, its residual is low enough
    PAUSED = auto()  # it is time to report an iterate
    STAGNATED = auto()
    OVERFLOWED = auto()


@final
class Pacer:
    """Runs the rounds of one solve, and remembers how much they have worked."""

    def __init__(self) -> None:
        self._work = 0.0

    def round(
        self,
        sweeps: Alternation,
        tolerance: Callable[[float], float],
        most_sweeps: float = math.inf,
    ) -> Ending:
        """Sweep until the estimates of several steps in a row meet the tolerance, or in vain."""
        # A report costs a full residual, so each round may work three times as long as all before.
        most_work = sweeps.work + max(_FIRST_WORK, 3 * self._work)
        least, largest, idle_sweeps, steps_within = math.inf, 0, 0, 0
        for count in itertools.count(1):
            estimates, work = [], sweeps.work
            for _ in range(sweeps.length):
                estimates.append(sweeps.step(tolerance))
                steps_within = steps_within + 1 if estimates[-1] <= tolerance(sweeps.norm) else 0
                if count > 1 and steps_within >= min(3, sweeps.length):
                    return Ending.REACHED
            self._work += sweeps.work - work
            level, entries = float(np.median(estimates)), sweeps.sites.entries()
            sweeps.is_slow = level > _SLOW * least
            idle_sweeps = 0 if level < 0.9 * least or entries > 1.1 * largest else idle_sweeps + 1
            least, largest = min(least, level), max(largest, entries)
            if idle_sweeps >= _PATIENCE:
                return Ending.STAGNATED
            if sweeps.work > most_work or count >= most_sweeps:
                break
        return Ending.PAUSED
