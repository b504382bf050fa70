"""A ready-made `Expansion` for a basis that offers nothing but its members' values."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import final

import numpy as np

from .._fitting.legendre import gauss
from .._fitting.piecewise_fit import fit_piecewise
from .._fitting.user_function import UserFunction
from .._interfaces.basis import Basis, Expansion
from .._interfaces.coefficients import Coefficients
from .._resources import count_operations
from .._types import Array, Indices

_NODES = 48  # exact for the square of a polynomial of degree 47
_FIRST_COUNT = 16
_BLOCK = 2**20  # values of members at a time


@final
class QuadratureExpansion(Expansion):
    """Projects on the first 16, 32, ... members, and measures what is left of the function.

    It suits a basis of one variable that is L2-orthonormal under a uniform measure on an interval.

    Args:
        basis: The basis.
        function: What `Basis.expand` was given.
        cuts: `cuts(count)` gives points that split the domain into cells, on each of which the
            first `count` members are polynomials of degree 40 at most, up to rounding. A wave may
            turn by 24 radians in a cell. The bounds rest on this.
        max_count: The most members to use. The work grows with its square.
    """

    def __init__(
        self,
        basis: Basis,
        function: UserFunction,
        cuts: Callable[[int], Array],
        max_count: int = 1024,
    ) -> None:
        self._basis, self._cuts = basis, cuts
        self._max_count = min(max_count, basis.size or max_count)
        self._fit = fit_piecewise(function, basis.domain)
        self._levels: dict[int, tuple[Indices, Array, float]] = {}  # a race computes one twice

    def norm(self) -> float:
        if self._basis.size is not None:
            return math.hypot(*self._level(self._max_count)[1])
        _, values, rest = self._level(min(_FIRST_COUNT, self._max_count))
        return math.hypot(*values, rest)

    def approximate(self, tol: float) -> Coefficients:
        defect = math.sqrt(self._basis.mass) * self._fit.rms_error
        allowed = tol - 2 * defect  # the error of the fit may lie in the tail too
        indices, values, rest = self._level(count := min(_FIRST_COUNT, self._max_count))
        while rest > max(allowed / 2, 1e-14 * self.norm()) and count < self._max_count:
            indices, values, rest = self._level(count := min(2 * count, self._max_count))
        order = np.argsort(np.abs(values), kind="stable")
        # tails[k] is the tail without the k smallest coefficients; the largest always stays.
        tails = np.hypot.accumulate([rest, *values[order[:-1]]])
        dropped = max(int(np.searchsorted(tails, allowed, side="right")) - 1, 0)
        kept, tail = np.sort(order[dropped:]), float(tails[dropped]) + defect
        return Coefficients(indices[kept], values[kept], tail, defect, self._fit.guaranteed)

    def _level(self, count: int) -> tuple[Indices, Array, float]:
        """The first members, their coefficients, and a bound of the norm of all others."""
        if count not in self._levels:
            basis, (t, w) = self._basis, gauss(_NODES)
            edges = np.union1d([float(edge) for edge in self._fit.edges], self._cuts(count))
            x = (edges[:-1, None] + np.outer(np.diff(edges), t)).ravel()
            weights = np.outer(np.diff(edges), w).ravel() * (basis.mass / np.ptp(edges))
            indices, g = basis.first(count), self._fit(x)
            count_operations(4 * len(x) * count)
            values = np.zeros(count)
            for rows in np.array_split(np.arange(len(x)), 1 + len(x) * count // _BLOCK):
                values += (weights[rows] * g[rows]) @ basis.evaluate(indices, x[rows])
            # Measured directly: a difference of squared norms would lose half the digits.
            left = g - basis.synthesis(indices, values[:, None])(x)[:, 0]
            rest = 0.0 if count == basis.size else math.hypot(*(np.sqrt(weights) * left))
            self._levels[count] = indices, values, rest
        return self._levels[count]
