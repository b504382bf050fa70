"""A ready-made `Expansion` for a basis that offers nothing but its members' values.

The function is fitted by a piecewise polynomial, whose error is the defect. A `QuadratureRule`
gives its coefficients, and the tail is measured as the norm of what the projection leaves of it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import final

import numpy as np

from .._fitting.caveats import sampling_caveats
from .._fitting.piecewise_fit import fit_piecewise
from .._fitting.quadrature import Integrand, QuadratureRule
from .._fitting.user_function import UserFunction
from .._interfaces.basis import Basis
from .._linalg.dense import frobenius
from .._types import Array
from ._projected_expansion import ProjectedExpansion

_CELL_NODES = 48  # exact for the square of a polynomial of degree 47
_FIRST_COUNT = 16  # enough for many smooth functions, and fewer would save next to nothing


@final
class QuadratureExpansion(ProjectedExpansion):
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
        self._cuts = cuts
        self._root_density = math.sqrt(basis.mass / (basis.domain[1] - basis.domain[0]))
        fit = fit_piecewise(function, basis.domain)
        integrand = Integrand.of(
            fit, math.sqrt(basis.mass) * fit.rms_error, scale=self._root_density
        )
        norm = self._root_density * frobenius(fit.coefficients * np.sqrt(fit.widths)[:, None])
        max_count = min(max_count, basis.size or max_count)
        counts = [min(_FIRST_COUNT, max_count)]
        while counts[-1] < max_count:
            counts.append(min(2 * counts[-1], max_count))
        super().__init__(basis, integrand, norm, counts, sampling_caveats(function))

    def norm(self) -> float:
        if self._basis.size is None:
            return self._norm
        return frobenius(self.projection(self._counts[-1])[0])  # the function may leave the span

    def project(self, count: int) -> tuple[Array, float]:
        basis, indices = self._basis, self._basis.first(count)

        def table(x: Array, _: int) -> Array:
            return self._root_density * basis.evaluate(indices, x).T

        rule = QuadratureRule(
            table, np.asarray(self._cuts(count)), self._integrand, count, _CELL_NODES
        )
        values = rule.analyse(rule.values[:, None])
        if count == basis.size:
            return values[:, 0], 0.0
        # `rule.project` would evaluate the members up to four times, and `evaluate` may be costly.
        # The tail is measured directly, as a difference of squared norms would lose half the
        # digits.
        projected = self._root_density * basis.synthesis(indices, values)(rule.nodes)
        return values[:, 0], rule.norm(rule.values[:, None] - projected)
