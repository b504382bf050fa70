"""An interval with Dirichlet or Neumann ends, on Legendre polynomials.

Iterates meet both kinds of condition. With u' = 0 at a Neumann end, integration by parts leaves no
boundary term, so the residual is a polynomial again. Such u are dense in H1, and the test
functions of the dual norm are free at that end.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import final

import numpy as np

from adaptens.toolkit import Array, Eigenspace, Indices, Mask, count_operations
from adaptens.toolkit.provisional import EPS, index_range

from . import polynomials
from .lines import Line, full_frame, with_rows

_LEAST_COUNT = 3  # with fewer members, two conditions would leave no function


@final
@dataclass(frozen=True)
class Interval(Line):
    """`free` says of each end whether it is a Neumann end."""

    free: tuple[bool, bool]

    @property
    def neumann(self) -> tuple[bool, bool]:
        return self.free

    @property
    def poincare(self) -> float:
        return ((2 - sum(self.free)) * math.pi / 2 / self.length) ** 2 * (1 - 4 * EPS)

    def derivative(self, full: Array) -> Array:
        return polynomials.derivative(full) / self.length

    def largest_energy(self, indices: Indices) -> float:
        return polynomials.derivative_norm_squared(int(indices[-1, 0])) / self.length**2

    def below_energy(self, indices: Indices, frame: Array) -> tuple[Array, Array]:
        count = polynomials.rounded_count(indices[-1, 0] + 3)
        vectors, values = polynomials.below_energy(count, self.free)
        count_operations(2 * len(values) * frame.size)
        return values / self.length**2, vectors[indices[:, 0]].T @ frame

    def energy_floor(self, count: int) -> tuple[Array, float]:
        vectors, values = polynomials.below_energy(count, self.free)
        beyond = polynomials.energy_beyond(count)
        # Larger eigenvalues would gain little, and their rounding would swamp the least.
        matrix = (vectors * np.minimum(values, 16 * beyond)) @ vectors.T
        return matrix / self.length**2, beyond / self.length**2

    def _boundary_part(self, full: Array) -> Array:
        conditions = _conditions(len(full), tuple(map(int, self.free)))
        return conditions @ (conditions.T @ full)

    def admitted(self, indices: Indices, frame: Array) -> tuple[Indices, Array]:
        full = full_frame(indices, frame, _LEAST_COUNT)
        return index_range(0, len(full)), full - self._boundary_part(full)

    def violation(self, indices: Indices, frame: Array) -> float:
        # No further members: the projection must stay on the support whose energy is bounded.
        return float(np.square(self._boundary_part(full_frame(indices, frame))).sum())

    def _outflow_conditions(self, count: int) -> Array:
        return _conditions(count, tuple(0 if free else None for free in self.free))

    def without_outflow(self, flux: Array) -> Array:
        if not any(self.free):
            return flux
        conditions = self._outflow_conditions(len(flux))
        return flux - conditions @ (conditions.T @ flux)

    def _primitive(self, slopes: Array) -> Array:
        return self.length * polynomials.primitive(slopes, self.free)

    def trial_functions(self, count: int) -> Array:
        if not any(self.free):
            return self._primitive(np.eye(count - 1)[:, 1:])
        conditions = self._outflow_conditions(count - 1)
        functions = self._primitive(np.linalg.qr(conditions, "complete")[0][:, sum(self.free) :])
        return np.hstack([np.eye(count, 1), functions]) if all(self.free) else functions

    def eigenspace(self, count: int) -> Eigenspace | None:
        if any(self.free):
            return None
        vectors, values = polynomials.dirichlet_eigenpairs(count)
        return Eigenspace(index_range(0, count), vectors, values / self.length**2)

    def members(self, indices: Indices) -> tuple[Indices, Array]:
        count = max(int(indices[-1, 0]) + 1, _LEAST_COUNT + 1)
        conditions = _conditions(count, tuple(map(int, self.free)))
        return index_range(0, count), np.linalg.qr(conditions, "complete")[0][:, 2:]

    def least_count(self, modes: int, accuracy: float) -> float:
        # Degree p resolves the corners of a box to about (modes / p^2)^2 in energy.
        return float(math.sqrt(modes) * (6 / accuracy) ** 0.25)

    def contractions(self, indices: Indices, frame: Array, others: float) -> Array:
        """Those of the derivative's rows, as dropping these keeps the values at the ends."""
        slopes = self.derivative(full_frame(indices, frame, _LEAST_COUNT))
        # Dropping degree n of the derivative changes v by about length / (2 n + 1) times as much.
        changes = self.length / (2 * np.arange(len(slopes)) + 1)
        return np.linalg.norm(slopes, axis=1) * np.sqrt(1 + others * changes**2)  # type: ignore[no-any-return]

    def coarsened(self, indices: Indices, frame: Array, keep: Mask) -> tuple[Indices, Array]:
        full = full_frame(indices, frame, _LEAST_COUNT)
        slopes = self.derivative(full)[: keep.nonzero()[0].max(initial=1) + 1]
        shortened = self._primitive(self.without_outflow(slopes))
        if all(self.free):
            shortened += with_rows(full[:1], len(shortened))
        return index_range(0, len(shortened)), shortened


@lru_cache(maxsize=64)
def _conditions(count: int, orders: tuple[int | None, ...]) -> Array:
    """Orthonormal columns that span the values of these derivatives at the two ends.

    None leaves an end out. Where so few members make the conditions dependent, the columns span
    more, which only enlarges the distance that is measured with them.
    """
    n = np.arange(count, dtype=np.float64)
    columns = [
        np.sqrt(2 * n + 1) * (n * (n + 1)) ** order * sign**n
        for sign, order in zip((-1.0, 1.0), orders, strict=True)
        if order is not None
    ]
    if orders == (1, 1):  # a constant meets both, whatever the count
        return np.vstack([np.zeros(min(count - 1, 2)), np.linalg.qr(np.array(columns).T[1:])[0]])
    return np.asarray(np.linalg.qr(np.array(columns).T)[0])
