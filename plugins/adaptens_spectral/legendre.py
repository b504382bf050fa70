"""Legendre polynomials on an interval."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, final

import numpy as np
from numpy.polynomial.legendre import legder

from adaptens.toolkit import ArgumentError, Array, Indices
from adaptens.toolkit.provisional import filled

from .family import IntervalFamily
from .recurrences import three_term_table

_CONDITIONS = ("dirichlet", "neumann")


@final
class Legendre(IntervalFamily):
    """Orthonormal polynomials. The label is the degree.

    Attributes:
        boundary: The conditions at the two ends, or None. They change no member, and only tell
            differential factors on which functions they act.
    """

    name = "legendre"
    max_label = 2**16
    max_count = 4097

    def __init__(
        self, domain: Any = (0.0, 1.0), measure: str = "lebesgue", boundary: Any = None
    ) -> None:
        super().__init__(domain, measure)
        self.boundary = None if boundary is None else _two_ends(boundary)

    def options(self) -> dict[str, Any]:
        return super().options() | ({"boundary": self.boundary} if self.boundary else {})

    def without_conditions(self) -> Legendre:
        return Legendre(self.domain, self.measure) if self.boundary else self

    def jacobi(self, start: int, stop: int) -> Array:
        """At these degrees, the diagonal of multiplication by 2 t - 1 and the entries beside it."""
        return np.array([np.zeros(stop - start), _beta(start, stop)])

    def table(self, t: Array, count: int) -> Array:
        return three_term_table(2 * t - 1, np.ones(len(t)), _beta(0, count))

    def slopes(self, indices: Indices, frame: Array, x: Array) -> Array:
        count = int(indices[-1, 0]) + 1
        heights = np.sqrt(2 * np.arange(count) + 1.0)[:, None]
        series = legder(heights * filled(indices, frame, 0, count), scl=2 / self.length)
        return self.synthesis(self.first(len(series)), series / heights[: len(series)])(x)

    def cuts(self, count: int) -> Array:
        # With t = sin(angle / 2)^2, the polynomial of degree n oscillates like cos(n angle).
        return np.sin(np.linspace(0, np.pi / 2, math.ceil(count * np.pi / 24) + 1)) ** 2

    def product_count(self, count: int) -> int:
        return 2 * count - 1


def _two_ends(boundary: Any) -> tuple[str, str]:
    ends = boundary if isinstance(boundary, tuple | list) else (boundary, boundary)
    if len(ends) != 2 or not all(isinstance(end, str) and end in _CONDITIONS for end in ends):
        raise ArgumentError(
            'boundary must be "dirichlet", "neumann", or a tuple of these for the two ends, not '
            f'{boundary!r}. For periodic functions, use basis("fourier")'
        )
    return str(ends[0]), str(ends[1])


@lru_cache(maxsize=64)
def _beta(start: int, stop: int) -> Array:
    """The coefficients of the three-term recurrence on [-1, 1], for `three_term_table`."""
    k = np.arange(start, stop, dtype=np.float64)
    return k / np.sqrt(np.abs(4 * k * k - 1))
