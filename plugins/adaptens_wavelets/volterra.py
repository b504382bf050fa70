"""The Volterra operator in Alpert's basis."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

from adaptens import Factor
from adaptens.toolkit import Array, Bounds, Coefficients, Indices
from adaptens.toolkit.provisional import GalerkinMatrix

from .alpert import Alpert
from .cells import Cells
from .galerkin import galerkin_matrix
from .projection import Projection, project


@final
@dataclass(unsafe_hash=True)
class Volterra(Factor):
    """The integral dx from the left end of the domain to x; its adjoint starts at the right end.

    It raises the degree on a cell by one, and that one coefficient is all that a projection drops.
    """

    basis: Alpert
    from_right: bool = False
    projects = True

    def bounds(self) -> Bounds:
        # The symmetric part is half of the integral over the whole domain, which has rank one.
        return Bounds(2 * self.basis.length / math.pi, 0.0, self.basis.length / 2)

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        return self._projected(indices, frame, tol).within(tol)

    def galerkin_matrix(self, indices: Indices, tol: float) -> GalerkinMatrix:
        return galerkin_matrix(indices, lambda frame: self._projected(indices, frame, math.inf))

    def _projected(self, indices: Indices, frame: Array, tol: float) -> Projection:
        v = Cells.of(indices, frame, self.basis.order)
        integral = v.integral(self.basis.length, from_right=self.from_right)
        return project(integral, self.basis.order, tol)

    def transpose(self) -> Factor:
        return Volterra(self.basis, not self.from_right)


def volterra(basis: Alpert) -> Factor:
    """The factor "volterra", which has no options."""
    return Volterra(basis)
