"""A ready-made `Expansion` for a basis that offers nothing but its members' values.

The function is fitted by a piecewise polynomial, whose error is the defect. A `QuadratureRule`
gives its coefficients, and the tail is measured as the norm of what the projection leaves of it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import final

import numpy as np

from .._algebra.weighted_cells import Weight, WeightedCells, error_of
from .._checks import instance
from .._errors import ArgumentError
from .._fitting.caveats import sampling_caveats
from .._fitting.piecewise_fit import fit_piecewise
from .._fitting.quadrature import Integrand
from .._fitting.user_function import UserFunction
from .._interfaces.basis import Basis
from .._linalg.dense import frobenius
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
        error = frobenius(roots * cells.sampled(error_of(fit), counts[0], _CELL_NODES)[2])
        norm, caveats = frobenius(roots * values), sampling_caveats(function)
        super().__init__(basis, Integrand.of(fit, error), norm, counts, caveats)

    def norm(self) -> float:
        if self._basis.size is None:
            return self._norm
        return frobenius(self.projection(self._counts[-1])[0])  # the function may leave the span

    def project(self, count: int) -> tuple[Array, float]:
        basis, rule = self._basis, self._cells.rule(self._fit, count, _CELL_NODES)
        values = rule.analyse(rule.values[:, None])
        if count == basis.size:
            return values[:, 0], 0.0
        # `rule.project` would evaluate the members up to four times, and `evaluate` may be costly.
        # The tail is measured directly, as a difference of squared norms would lose half the
        # digits.
        projected = basis.synthesis(basis.first(count), values)(rule.nodes)
        return values[:, 0], rule.norm(rule.values[:, None] - projected)


def _require_orthonormal(basis: Basis, count: int, x: Array, root_masses: Array) -> None:
    """Catch a weight that was forgotten or mistaken, under which every bound would be false."""
    members = root_masses[:, None] * basis.evaluate(basis.first(count), x)
    # The margin lets a short domain far from 0 pass, whose points are rounded coarsely.
    if not np.abs(members.T @ members - np.eye(count)).max() < 1e-4:
        raise ArgumentError(
            f"the first members of {type(basis).__name__} are not orthonormal under the measure "
            "that QuadratureExpansion was given: check the basis's domain and mass, and pass "
            "weight= unless the measure is uniform"
        )
