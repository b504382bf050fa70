"""A Kronecker sum that lies below an operator. Its eigenvalues are sums of those of its modes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import final

import numpy as np

from adaptens import Basis, Factor
from adaptens.toolkit import Array, Bounds
from adaptens.toolkit.provisional import EPS, rounded_down

from .matrices import factor_floors


@final
class SumBelow:
    """Multiples of I, given by their bounds, plus on some modes a sum of weight * factor."""

    def __init__(
        self, shifts: list[Bounds], on_mode: Mapping[int, Sequence[tuple[float, Factor]]]
    ) -> None:
        self._shifts, self._modes = shifts, on_mode.keys()
        # For each distinct mode: its factor, a bound of that one's rounding, and its number.
        self._factors: list[tuple[Factor, float, int]] = []
        for summands, number in Counter(map(tuple, on_mode.values())).items():
            total: Factor = sum(
                (w * factor for w, factor in summands[1:]), summands[0][0] * summands[0][1]
            )
            # The products and the sum are rounded relative to their terms, however these cancel.
            sizes = (abs(w) * factor.bounds().norm for w, factor in summands)
            rounding = 8 * EPS * (total.basis.size or 1) * sum(s for s in sizes if s < math.inf)
            self._factors.append((total, rounding, number))

    def least(self) -> float:
        """A bound of the lowest eigenvalue."""
        return self._sum([factor.sharpened().bounds().lower for factor, _, _ in self._factors])

    def floors(self, bases: Sequence[Basis], count: int) -> Array:
        """Bounds of the `count` lowest eigenvalues. Beyond the dimension they are inf."""
        by_mode = [factor_floors(factor, count) for factor, _, _ in self._factors]
        if (least := self._sum([float(floors[0]) for floors in by_mode])) == -math.inf:
            return np.full(count, least)
        # A mode without a term repeats each eigenvalue. At most `count` modes are excited at once.
        idle = (float(b.size or count) for mode, b in enumerate(bases) if mode not in self._modes)
        rises = np.where(np.arange(count) < math.prod(idle), 0.0, math.inf)
        for floors, (_, _, number) in zip(by_mode, self._factors, strict=True):
            for _ in range(min(number, count)):
                sums = np.add.outer(rises, floors - floors[0])
                rises = rounded_down(np.sort(sums, axis=None)[:count])
        return np.asarray(rounded_down(least + rises))

    def _sum(self, lowest: Sequence[float]) -> float:
        pairs = zip(lowest, self._factors, strict=True)
        parts = (Bounds(lower=low - rounding).scaled(n) for low, (_, rounding, n) in pairs)
        return Bounds.sum([*self._shifts, *parts]).lower
