"""The integral equation of Bachmayr and Dahmen's experiment."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

import adaptens as at
from adaptens.toolkit import ArgumentError, Array, mode_count

# A float would move the jumps by 1e-17, and so the solution by 1e-7 at d = 128.
_PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494459230781640628")


@dataclass(frozen=True)
class _CutCosine:
    """amplitude * cos(frequency * x) up to `end`, and 0 beyond."""

    amplitude: float
    frequency: float
    end: Fraction

    def __call__(self, x: Array) -> Array:
        return np.where(x < float(self.end), self.amplitude * np.cos(self.frequency * x), 0.0)

    def derivative_bound(self, n: int) -> float:
        return self.amplitude * self.frequency**n

    def power(self, basis: at.Basis, d: int) -> at.RightHandSide:
        g = at.function(self, basis, breaks=[self.end], derivative_bound=self.derivative_bound)
        return at.outer([g] * d)


def volterra(
    d: int = 128, rhs: str = "coupled", order: int = 4
) -> tuple[at.Operator, at.RightHandSide]:
    """(I - (1/2) (pi/2 T) x ... x (pi/2 T)) u = f on [0, 1]^d, where T integrates from 0 to x.

    Args:
        d: The number of variables.
        rhs: "rank1" or "series", the paper's two; or "coupled", for which u differs from f by
            about 1/2 at every d.
        order: The order of the Alpert multiwavelets.
    """
    d = mode_count("d", d)
    if rhs not in ("rank1", "series", "coupled"):
        raise ArgumentError(f"unknown rhs {rhs!r}; the known names are: coupled, rank1, series")
    basis = at.basis("alpert", order=order)
    A = at.identity([basis] * d) - 0.5 * at.kron([np.pi / 2 * at.factor("volterra", basis)] * d)
    if rhs == "coupled":
        amplitude = math.sqrt(2 * np.pi / (3 + math.sin(3)))
        return A, _CutCosine(amplitude, np.pi / 2, 3 / _PI).power(basis, d)
    if rhs == "rank1":
        return A, _wave(0).power(basis, d)
    return A, at.series(partial(_series_term, basis, d), _series_tail)


def _wave(k: int) -> _CutCosine:
    """The k-th cosine of the series, on [0, 1 / pi]. These functions are orthonormal."""
    return _CutCosine(math.sqrt(2 * np.pi), 2 * np.pi**2 * (k + 1), 1 / _PI)


def _series_term(basis: at.Basis, d: int, k: int) -> at.RightHandSide:
    return 0.5 ** (k + 1) * _wave(k).power(basis, d)  # type: ignore[no-any-return]


def _series_tail(n: int) -> float:
    return 0.5**n / math.sqrt(3)
