"""Multiplication by a bounded function, and the stiffness matrix that it gives.

The function a is fitted by a piecewise polynomial, whose error is the defect of each product.
`projection` expands the product with the fit adaptively. If a is a step function with dyadic edges,
the product has finitely many coefficients, and the factor is exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, final

import numpy as np

from adaptens import Factor
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Bounds,
    Coefficients,
    Indices,
    UserFunction,
    fit_piecewise,
    locate,
    real_number,
)
from adaptens.toolkit.provisional import (
    EPS,
    GalerkinMatrix,
    cached_property,
    fit_identifies,
    sampling_caveats,
)

from .alpert import Alpert
from .analysis_kernels import select
from .cells import Cells
from .galerkin import galerkin_matrix
from .integrated import IntegratedAlpert
from .multiplier import Multiplier
from .projection import Projection, project
from .tree_kernels import depth_first

# Every float is dyadic. Steps deeper than this are resolved only as far as the tolerance asks.
_EXACT_LEVELS = 24
_ROUNDING = 8 * EPS  # of a fit's samples, as interpolation magnifies it


@final
class Multiply(Factor):
    """v -> a v in Alpert's basis. In its primitives, that is the form: integral of a u' v' dx."""

    basis: Alpert | IntegratedAlpert

    def __init__(
        self,
        basis: Alpert | IntegratedAlpert,
        function: Any,
        breaks: Any = None,
        derivative_bound: Callable[[int], float] | None = None,
        norm_bound: float | None = None,
    ) -> None:
        given = UserFunction(function, breaks, derivative_bound)
        self.basis, self._is_number = basis, given.constant is not None
        self._fit = fit = fit_piecewise(given, basis.domain, uniform=True)
        name = "stiffness" if isinstance(basis, IntegratedAlpert) else "multiply"
        self._caveats = sampling_caveats(given, name)
        self._formula, self._norm_bound = given.formula(), math.inf
        if norm_bound is not None:
            self._norm_bound = real_number("norm_bound", norm_bound, minimum=0)
            if fit.reached() > self._norm_bound * (1 + 1e-11):
                raise ArgumentError(
                    f"norm_bound is {self._norm_bound:.12g}, but |function| reaches "
                    f"{fit.reached():.12g}: raise it"
                )
        self._a = a = Multiplier.of(fit, 2 * basis.order - 1)
        self.projects = fit.rms_error <= 1e-14 * a.unit
        steps = not (fit.coefficients[:, 1:].any() or fit.errors.any())
        self._steps = None
        if steps and a.level.max() <= _EXACT_LEVELS:
            self._steps, self.exact = self._rows_of_split_cells(), True

    def _rows_of_split_cells(self) -> Indices:
        """The index set of all wavelets on whose cells a is not constant."""
        child, level = self._a.child, self._a.level
        ones = np.ones(((len(child) + 1) // 2, self.basis.order))
        return select(child, level, depth_first(child), ones[:, :, None].copy(), ones, 0.0, 1.0)[0]

    @cached_property
    def _bounds(self) -> Bounds:
        fit = self._fit
        if not self._is_number:  # a fit's errors leave out its rounding; a piece of 0 keeps its 0
            fit = replace(fit, errors=fit.errors + _ROUNDING * fit.heights)
        lower, upper = fit.value_range()
        return Bounds(self._norm_bound, lower, upper, True, guaranteed=self._fit.guaranteed)

    def __repr__(self) -> str:
        return f"<multiply on {self.basis!r}>"

    def bounds(self) -> Bounds:
        return self._bounds

    def caveats(self) -> tuple[str, ...]:
        return self._caveats

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        order, guaranteed = self.basis.order, self._fit.guaranteed
        v = Cells.of(indices, frame, order)

        def within(tol: float) -> Coefficients:
            if self._steps is None:
                return project(v, order, tol, self._a).within(tol, guaranteed)
            return self._exactly(v, indices, self._steps)

        if isinstance(self.basis, IntegratedAlpert):
            return self.basis.without_constant(within, tol)
        return within(tol)

    def galerkin_matrix(self, indices: Indices, tol: float) -> GalerkinMatrix:
        def projected(frame: Array) -> Projection:
            order = self.basis.order
            return project(Cells.of(indices, frame, order), order, math.inf, self._a)

        return galerkin_matrix(indices, projected, self._fit.guaranteed)

    def _exactly(self, v: Cells, indices: Indices, steps: Indices) -> Coefficients:
        """The product with a step function, on finitely many rows.

        On a cell where a is constant, a v has only the wavelets of v, so any other row is rounding.
        """
        image = project(v, self.basis.order, 0.0, self._a, floor=0.0).within(0.0)
        rows = image.indices
        keep = locate(rows, indices) >= 0
        if len(self._a.child) > 1:
            keep |= locate(rows, steps) >= 0
        keep[0] |= not keep.any()
        return Coefficients(rows[keep], image.values[keep], image.tail, 0.0, self._fit.guaranteed)

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        fit = self._fit
        arrays = fit.coefficients.tobytes(), fit.errors.tobytes()
        return self.basis, fit.edges, *arrays, fit.guaranteed, self._norm_bound, self._formula

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Multiply)
            and self._key == other._key
            and fit_identifies(self._fit.errors.max(), self._a.unit, self._fit.guaranteed)
        )

    def __hash__(self) -> int:
        return hash((self.basis, self._key[2]))
