"""A function of one variable, given by its values at an axis's nodes."""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np

from adaptens.toolkit import Array, PiecewisePolynomial
from adaptens.toolkit.provisional import EPS, beyond_rounding

from .axis import Axis


@final
class Interpolant:
    """The piecewise polynomial through values at an axis's nodes, and zero beyond its edges."""

    def __init__(self, axis: Axis, values: Array) -> None:
        series = values.reshape(-1, axis.count) @ axis.transform.T
        sizes = np.abs(series).max(axis=1, keepdims=True)
        small = np.where(np.abs(series) <= 2 * EPS * sizes, series, 0.0)
        series -= small * (beyond_rounding(np.hypot.reduce(small, 1, keepdims=True), sizes) == 0)
        self._count = int(np.flatnonzero(series.any(axis=0)).max(initial=0)) + 1
        series = series[:, : self._count].copy()
        self.fit = PiecewisePolynomial(axis.edges, series, np.zeros(len(series)), True)
        self._ends = float(axis.edges[0]), float(axis.edges[-1])
        self._size = float(self.fit.heights.max())

    def __call__(self, x: Array) -> Array:
        """For arrays alone, so that no time goes into comparing it at single points."""
        if not isinstance(x, np.ndarray):
            raise TypeError("an interpolant takes arrays")
        return np.where(x.clip(*self._ends) == x, self.fit(x), 0.0)

    def bound(self, n: int) -> float:
        """A bound of the n-th derivative. It is 0 beyond the degree, which proves a fit exact."""
        return self._size if n == 0 else math.inf if n < self._count else 0.0

    def arguments(self) -> dict[str, Any]:
        """The options that state it as a function with a proof."""
        return {"function": self, "breaks": self.fit.edges, "derivative_bound": self.bound}
