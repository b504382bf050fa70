"""Alpert's multiwavelets."""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np

from adaptens import Basis
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Coefficients,
    Expansion,
    Indices,
    UserFunction,
    fit_piecewise,
    reserve,
)
from adaptens.toolkit.provisional import sampling_caveats

from . import two_scale
from .cells import Cells
from .expansion import AlpertExpansion
from .members import DyadicBasis
from .projection import project
from .rows import WORDS, coarsest


@final
class Alpert(DyadicBasis):
    """Orthonormal piecewise polynomials of degree below `order`, on dyadic cells.

    The label (level, shift, k) stands for 2^(level/2) psi_k(2^level t - shift), where t is the
    relative position in the domain, and (-1, 0, k) for the Legendre polynomial of degree k.
    """

    name = "alpert"

    def __init__(self, order: int = 4, domain: Any = (0, 1), measure: str = "lebesgue") -> None:
        super().__init__(order, domain)
        if not isinstance(measure, str) or measure not in ("lebesgue", "probability"):
            raise ArgumentError(f'measure must be "lebesgue" or "probability", not {measure!r}')
        self.measure = measure
        self.mass = self.length if measure == "lebesgue" else 1.0

    def options(self) -> dict[str, Any]:
        return {"order": self.order, "domain": list(self.domain), "measure": self.measure}

    def first(self, count: int) -> Indices:
        reserve(16 * count, "the index set", "ask for fewer members")
        return coarsest(0, count, self.order)

    def integrals(self, indices: Indices) -> Array:
        return np.where(indices[:, WORDS] == 0, math.sqrt(self.mass), 0.0)

    def constant(self) -> Coefficients:
        return Coefficients(np.zeros((1, self.width), np.int64), np.full(1, math.sqrt(self.mass)))

    def kind_of_measure(self) -> str:
        """See `MeasuredBasis`."""
        return "uniform"

    def expand(self, function: UserFunction) -> Expansion:
        fit = fit_piecewise(function, self.domain)
        return AlpertExpansion(fit, self.order, self.mass, sampling_caveats(function))

    def products(self, indices: Indices, left: Array, right: Array) -> tuple[Basis, Indices, Array]:
        order, rows, values = self._products(indices, left, right)
        return Alpert(order, self.domain, self.measure), rows, values

    def project_from(
        self, source: Basis, indices: Indices, frame: Array, tol: float
    ) -> Coefficients:
        """Functions on wavelets of a higher order, as the protocol `ProjectingBasis` asks."""
        assert isinstance(source, Alpert)
        return project(Cells.of(indices, frame, source.order), self.order, tol).within(tol)

    def cells(self, indices: Indices, frame: Array) -> Cells:
        return Cells.of(indices, frame, self.order, 1 / math.sqrt(self.mass))

    def _mothers(self) -> Array:
        tables = two_scale.halves(self.order), two_scale.wavelets(self.order)
        return np.stack(tables).swapaxes(2, 3)

    def _heights(self, level: Array) -> Array:
        return np.sqrt(2.0**level / self.mass)
