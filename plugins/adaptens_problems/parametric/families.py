"""The built-in coefficients a = 1 + sum of y_j psi_j."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import final

import numpy as np
import scipy

import adaptens as at
from adaptens.toolkit import ArgumentError, Array, Bounds, Identity

from .coefficient import Coefficient
from .ranges import positive_range


@final
class Inclusions(Coefficient):
    """psi_j = theta on the j-th of m equal cells, and 0 elsewhere."""

    count: int

    def __init__(self, m: int, theta: float) -> None:
        self.count, self._theta = m, theta
        remedy = "choose theta between -1 and 1"
        self.bounds = positive_range(1 - abs(theta), 1 + abs(theta), remedy)

    def stiffness(self, j: int, basis: at.Basis) -> at.Factor:
        if j == 0:
            return Identity(basis)
        ends = Fraction(j - 1, self.count), Fraction(j, self.count)
        psi = _Step(self._theta, float(ends[0]), float(ends[1]))
        return at.factor("stiffness", basis, function=psi, breaks=ends, derivative_bound=psi.bound)


@final
class Cosines(Coefficient):
    """psi_j = c j^-decay cos(j pi x), where c makes the amplitudes of all j add up to 1/2."""

    def __init__(self, m: int | None, decay: float) -> None:
        if not decay > 1:
            raise ArgumentError(
                f"decay must exceed 1, not {decay:g}: the sum of the amplitudes j^-decay "
                "diverges, so the coefficient has no positive lower bound"
            )
        self.count, self._decay, self._first = m, decay, 0.5 / float(scipy.special.zeta(decay))
        # All cosines reach 1 at x = 0.
        amplitude_sum = 0.5 if m is None else math.fsum(map(self._amplitude, range(1, m + 1)))
        self.bounds = Bounds(lower=1 - amplitude_sum, upper=1 + amplitude_sum, symmetric=True)

    def _amplitude(self, j: int) -> float:
        return self._first * math.pow(j, -self._decay)

    def stiffness(self, j: int, basis: at.Basis) -> at.Factor:
        if j == 0:
            return Identity(basis)
        psi = _Wave(self._amplitude(j), j * math.pi)
        return at.factor("stiffness", basis, function=psi, derivative_bound=psi.bound)

    def tail(self, count: int) -> float:
        # j^-2 decay is convex, so it is at most its integral from j - 1/2 to j + 1/2.
        power = 2 * self._decay - 1
        return self._first * math.pow(count + 0.5, -power / 2) / math.sqrt(power)


@dataclass(frozen=True)
class _Step:
    height: float
    start: float
    end: float

    def __call__(self, x: Array) -> Array:
        return np.where((self.start <= x) & (x < self.end), self.height, 0.0)

    def bound(self, n: int) -> float:
        return 0.0 if n else abs(self.height)


@dataclass(frozen=True)
class _Wave:
    amplitude: float
    frequency: float

    def __call__(self, x: Array) -> Array:
        # The conversion stops a recording. `bound` proves as much, in a fifth of the time.
        x = np.asarray(x, float)
        return self.amplitude * np.cos(self.frequency * x)

    def bound(self, n: int) -> float:
        return self.amplitude * self.frequency**n
