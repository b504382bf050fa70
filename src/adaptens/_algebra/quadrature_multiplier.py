"""factor("multiply") on any basis that expands functions with `QuadratureExpansion`.

The function is replaced by a piecewise polynomial. The argument is evaluated at quadrature nodes,
multiplied, and projected on more and more members, until the measured tail fits the tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, final

import numpy as np

from .._errors import ArgumentError
from .._fitting.accuracy import beyond_rounding
from .._fitting.caveats import sampling_caveats
from .._fitting.piecewise import PiecewisePolynomial
from .._fitting.piecewise_fit import fit_piecewise
from .._fitting.quadrature import QuadratureRule
from .._fitting.user_function import UserFunction
from .._fitting.value_range import multiplier_bounds, optional_norm
from .._interfaces.basis import Basis
from .._interfaces.coefficients import Coefficients
from .._interfaces.factor import Factor, GalerkinMatrix
from .._linalg.bounds import Bounds
from .._linalg.dense import frobenius
from .._linalg.indices import gather, locate
from .._linalg.rounding import EPS
from .._linalg.row_truncation import remaining_tolerance, truncated_rows
from .._types import Array, Indices
from .weighted_cells import WeightedCells

_CELL_NODES = 64  # exact for the square of a member of degree 40 times a piece of degree 23
_BEYOND_MAX_COUNT = 8  # an argument may lie so many times further out than any image


def cells_of(basis: Basis) -> WeightedCells | None:
    """What the basis tells `QuadratureExpansion` of itself, if that is how it expands."""
    is_interval = len(basis.parts) == 1 and math.isfinite(basis.domain[1] - basis.domain[0])
    if not is_interval or basis.gram(basis.first(1)) is not None:
        return None
    cells = getattr(basis.expand(UserFunction(1.0)), "_cells", None)
    return cells if isinstance(cells, WeightedCells) and cells.basis == basis else None


# Shared by all multipliers, so that memory does not grow with their number. A table has 4 MiB.
@lru_cache(maxsize=24)
def _recent_rule(
    cells: WeightedCells, fit: PiecewisePolynomial, count: int
) -> tuple[QuadratureRule, Array]:
    """The rule, and at its nodes a bound of the error that the function counts with."""
    rule = cells.rule(fit, count, _CELL_NODES)
    errors = fit.errors[cells.pieces(fit, count, _CELL_NODES)]
    # Both the argument and the members that it is tested with are misplaced.
    misplaced = beyond_rounding(2 * cells.misplaced(rule), np.abs(rule.values))
    # With all members there is no tail to show the rounding.
    rounding = count * EPS * np.abs(rule.values) if count == cells.basis.size else 0.0
    return rule, errors + misplaced + rounding


@final
class QuadratureMultiplier(Factor):
    """It has no `symbol`: if the members do not span L2, products of multipliers differ from it."""

    def __init__(
        self,
        cells: WeightedCells,
        *,
        function: Any,
        breaks: Any = None,
        derivative_bound: Callable[[int], float] | None = None,
        norm_bound: float | None = None,
    ) -> None:
        given, promised = (
            UserFunction(function, breaks, derivative_bound),
            optional_norm(norm_bound),
        )
        self.basis, self._cells = cells.basis, cells
        self._fit = fit = fit_piecewise(given, self.basis.domain, uniform=True)
        self._bounds = multiplier_bounds(
            given,
            promised,
            fit.value_range(),
            float(fit.errors.max()),
            fit.guaranteed,
            reached=fit.reached(),
        )
        self._guaranteed = fit.guaranteed and self._bounds.guaranteed
        self._caveats = sampling_caveats(given, "multiply")

    def __repr__(self) -> str:
        return f"<multiply on {self.basis!r}>"

    def bounds(self) -> Bounds:
        return self._bounds

    def caveats(self) -> tuple[str, ...]:
        return self._caveats

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        scale, tail = self._bounds.norm * frobenius(frame), math.inf
        for count in self._counts(indices):
            (rule, errors), rows = (
                _recent_rule(self._cells, self._fit, count),
                self.basis.first(count),
            )
            argument = rule.synthesise(gather(indices, frame, rows))
            defect = rule.norm(errors[:, None] * argument)
            allowed = remaining_tolerance(tol, defect) - defect  # it may lie in the tail too
            product, previous_tail = rule.values[:, None] * argument, tail
            values = rule.analyse(product)
            tail = 0.0 if count == self.basis.size else rule.norm(product - rule.synthesise(values))
            # A tail near rounding that no longer halves is itself rounding.
            if tail <= max(allowed, 8 * EPS * scale) or previous_tail / 2 < tail < 1e-12 * scale:
                break
        rows, values, dropped = truncated_rows(rows, values, remaining_tolerance(allowed, tail))
        tail = math.hypot(tail, dropped) + defect
        return Coefficients(rows, values, tail, defect, self._guaranteed)

    def galerkin_matrix(self, indices: Indices, tol: float) -> GalerkinMatrix:
        """By one quadrature, as the images of a rough function would be slow to resolve."""
        count = self._counts(indices)[0]
        rule, errors = _recent_rule(self._cells, self._fit, count)
        members = rule.synthesise(gather(indices, np.eye(len(indices)), self.basis.first(count)))
        matrix = members.T @ ((rule.weights * rule.values)[:, None] * members)
        error = min(float(errors.max()), rule.norm(errors[:, None] * members))
        return GalerkinMatrix(matrix, error + count * EPS * self._bounds.norm, self._guaranteed)

    def _counts(self, indices: Indices) -> list[int]:
        """The numbers of members to project on, from the first that covers `indices`."""
        usual, limit = self._cells.counts(), _BEYOND_MAX_COUNT * self._cells.max_count
        counts = [*usual, *(count for count in self._cells.counts(limit) if count > usual[-1])]
        for position, count in enumerate(counts):
            if (locate(indices, self.basis.first(count)) >= 0).all():
                return usual[position:] or [count]
        raise ArgumentError(
            f'"multiply" on {self.basis!r} takes its first {limit} members only: use lower labels, '
            "or raise the max_count of its QuadratureExpansion"
        )
