"""The unbounded factors of a diffusion operator, on Legendre polynomials."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import final

import numpy as np

from adaptens import Basis, Factor
from adaptens.toolkit import Array, Bounds, Coefficients, Eigenspace, Indices
from adaptens.toolkit.provisional import FormDomain, dense

from .polynomials import (
    MAX_DEGREE,
    degrees,
    derivative,
    derivative_norm_squared,
    dirichlet_eigenpairs,
    dual_eigenpairs,
    filled,
    rounded_degree,
)

# The growth of the degree from a residual to its correction. More reaches the final degree in fewer
# steps, but makes each of them larger.
_GROWTH = 1.3
_KEPT_EIGENSPACES = 6  # each holds a dense matrix, so this trades memory against recomputing


@final
@dataclass(frozen=True)
class ZeroEnds(FormDomain):
    """H1_0: the functions that vanish at 0 and at 1."""

    def members(self, indices: Indices) -> tuple[Indices, Array]:
        degree = max(int(indices[-1, 0]), 2)
        return degrees(degree + 1), dirichlet_eigenpairs(degree)[0]

    def dual_norm(self, indices: Indices, frame: Array) -> float:
        vectors, values = dual_eigenpairs(max(int(indices[-1, 0]), 4))
        return math.sqrt(np.square(vectors[indices[:, 0]].T @ frame).sum(axis=1) @ (1 / values))


@final
@dataclass(frozen=True)
class Derivative(Factor):
    """d/dx."""

    basis: Basis
    projects = exact = True

    def bounds(self) -> Bounds:
        return Bounds()

    def norm_on(self, indices: Indices) -> float:
        return math.sqrt(derivative_norm_squared(int(indices[-1, 0])))

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        slopes = derivative(filled(indices, frame))
        return Coefficients(degrees(len(slopes)), slopes)


@final
@dataclass(frozen=True)
class Stiffness(Factor):
    """v -> -(a v')' for v that vanish at both ends.

    Its error is that of the flux a v' in L2, and so bounds the result's error in H^-1, not in L2.

    Attributes:
        coefficient: The factor that multiplies by a, or the number a.
        modes: The number of variables; the boundary layers thin out with it.
    """

    basis: Basis
    coefficient: Factor | float
    modes: int
    exact: bool
    _spaces: dict[int, Eigenspace] = field(default_factory=dict, compare=False, repr=False)
    form_domain = ZeroEnds()

    def bounds(self) -> Bounds:
        a = self.coefficient
        least = a.bounds().lower if isinstance(a, Factor) else a
        return Bounds(lower=least * math.pi**2, symmetric=True)

    def norm_on(self, indices: Indices) -> float:
        a = self.coefficient
        return (a.bounds().norm if isinstance(a, Factor) else a) * derivative_norm_squared(
            int(indices[-1, 0])
        )

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        slopes, a = derivative(filled(indices, frame)), self.coefficient
        rows = degrees(len(slopes))
        flux = (
            a.apply(rows, slopes, tol) if isinstance(a, Factor) else Coefficients(rows, a * slopes)
        )
        image = -derivative(filled(flux.indices, flux.values))
        return Coefficients(degrees(len(image)), image, flux.tail, flux.defect, flux.guaranteed)

    def caveats(self) -> tuple[str, ...]:
        return self.coefficient.caveats() if isinstance(self.coefficient, Factor) else ()

    def diagonalise(self, indices: Indices, frame: Array, accuracy: float) -> Eigenspace:
        # Degree p resolves the corners of the cube to about (modes / p^2)^2 in energy.
        corners = math.sqrt(self.modes) * (6 / accuracy) ** 0.25
        degree = min(rounded_degree(max(_GROWTH * indices[-1, 0] + 2, corners)), MAX_DEGREE)
        space = self._spaces.get(degree)
        if space is None:
            if len(self._spaces) >= _KEPT_EIGENSPACES:
                self._spaces.clear()
            space = self._spaces[degree] = self._eigenspace(degree)
        return space

    def _eigenspace(self, degree: int) -> Eigenspace:
        a, rows = self.coefficient, degrees(degree)
        if not isinstance(a, Factor):
            vectors, values = dirichlet_eigenpairs(degree)
            return Eigenspace(degrees(degree + 1), vectors, a * values)
        form = dense(a.galerkin_matrix(rows, 1e-13 * a.bounds().lower).matrix)[1:, 1:]
        return Eigenspace(degrees(degree + 1), *dirichlet_eigenpairs(degree, (form + form.T) / 2))
