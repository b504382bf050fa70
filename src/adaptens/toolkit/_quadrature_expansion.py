"""A ready-made `Expansion` for a basis that offers nothing but its members' values.

The function is fitted by a piecewise polynomial, whose error is the defect. A `QuadratureRule`
gives its coefficients, and the tail is measured as the norm of what the projection leaves of it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import final

import numpy as np

from .._algebra.exact_nodes import at_nodes
from .._algebra.weighted_cells import Weight, WeightedCells
from .._checks import instance
from .._errors import ArgumentError
from .._fitting.accuracy import beyond_rounding, rounding_under_weight
from .._fitting.caveats import sampling_caveats
from .._fitting.piecewise_fit import fit_piecewise
from .._fitting.quadrature import Integrand
from .._fitting.user_function import UserFunction
from .._interfaces.basis import Basis
from .._linalg.dense import frobenius
from .._linalg.rounding import EPS
from .._types import Array
from ._projected_expansion import ProjectedExpansion

_CELL_NODES = 48  # exact for the square of a polynomial of degree 47


@final
class QuadratureExpansion(ProjectedExpansion):
    """Projects on the first 16, 32, ... members, and measures what is left of the function.

    It suits a basis of one variable that is L2-orthonormal on an interval. A basis whose `expand`
    returns it gets factor("multiply") too.

    Args:
        basis: The basis.
        function: What `Basis.expand` was given.
        cuts: `cuts(count)` gives points that split the domain into cells, on each of which the
            first `count` members are polynomials of degree 40 at most, up to rounding. A wave may
            turn by 24 radians in a cell. The bounds rest on this.
        max_count: The most members to use. The work grows with its square.
        weight: The density of the measure as a provisional `Weight`, unless it is uniform. Under a
            weight the function must be bounded.
    """

    def __init__(
        self,
        basis: Basis,
        function: UserFunction,
        cuts: Callable[[int], Array],
        max_count: int = 1024,
        *,
        weight: Weight | None = None,
    ) -> None:
        weight = Weight() if weight is None else weight
        instance("weight", weight, Weight, "write Weight(left=0.5), say")
        self._cells = cells = WeightedCells(basis, cuts, weight, max_count)
        # Beside a singularity a fit bounds its mean error alone, which says nothing under a weight.
        self._fit = fit = fit_piecewise(function, basis.domain, uniform=weight != Weight())
        counts = cells.counts()
        x, masses, values = cells.sampled(fit, counts[0], _CELL_NODES)
        roots = np.sqrt(masses)
        _require_orthonormal(basis, min(4, counts[0]), x, roots)
        pieces = cells.pieces(fit, counts[0], _CELL_NODES)
        error = frobenius(roots * fit.errors[pieces])
        norm, caveats = frobenius(roots * values), sampling_caveats(function)
        if weight != Weight():
            error += rounding_under_weight(frobenius(roots * fit.heights[pieces]), norm)
        self._misplaced: dict[int, float] = {}  # by the number of members
        super().__init__(basis, Integrand.of(fit, error), norm, counts, caveats)

    def norm(self) -> float:
        if self._basis.size is None:
            return self._norm
        return frobenius(self.projection(self._counts[-1])[0])  # the function may leave the span

    def kind_of_measure(self) -> str:
        """That of the basis, as the provisional `MeasuredBasis` asks for it."""
        return "uniform" if self._cells.weight == Weight() else "other"

    def project(self, count: int) -> tuple[Array, float]:
        basis, rule = self._basis, self._cells.rule(self._fit, count, _CELL_NODES)
        values = rule.analyse(rule.values[:, None])
        self._misplaced[count] = rule.norm(self._cells.misplaced(rule)[:, None])
        if count == basis.size:
            return values[:, 0], 0.0
        # `rule.project` would evaluate the members up to four times, and `evaluate` may be costly.
        # The tail is measured directly, as a difference of squared norms would lose half the
        # digits.
        projected = at_nodes(basis.synthesis(basis.first(count), values), rule.nodes)
        return values[:, 0], rule.norm(rule.values[:, None] - projected)

    def quadrature_error(self, count: int) -> float:
        # With all members there is no tail to show the rounding, which is relative to the whole
        # function, however little of it lies in their span.
        is_whole = count == self._basis.size
        rounding = (count + 4) * EPS * self._norm if is_whole else super().quadrature_error(count)
        return rounding + float(beyond_rounding(self._misplaced[count], self.norm()))


def _require_orthonormal(basis: Basis, count: int, x: Array, root_masses: Array) -> None:
    """Catch a weight that was forgotten or mistaken, under which every bound would be false."""
    members = root_masses[:, None] * at_nodes(partial(basis.evaluate, basis.first(count)), x)
    # The margin lets a domain pass that holds few floats; `quadrature_error` counts that.
    if not np.abs(members.T @ members - np.eye(count)).max() < 1e-4:
        raise ArgumentError(
            f"the first members of {type(basis).__name__} are not orthonormal under the measure "
            "that QuadratureExpansion was given: check the basis's domain and mass, and pass "
            "weight= unless the measure is uniform"
        )
