"""The Volterra operator in Alpert's basis."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

from adaptens import Factor
from adaptens.toolkit import Array, Bounds, Coefficients, Indices

from .alpert import Alpert
from .cells import Cells
from .projection import project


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
        order = self.basis.order
        v = Cells.of(indices, frame, order)
        integral = v.integral(self.basis.length, from_right=self.from_right)
        return project(integral, order, tol).within(tol)

    def transpose(self) -> Factor:
        return Volterra(self.basis, not self.from_right)


def volterra(basis: Alpert) -> Factor:
    """The factor "volterra", which has no options."""
    return Volterra(basis)
