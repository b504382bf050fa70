"""What rounding leaves unknown of the derivative of a fitted polynomial.

A fit is accurate relative to the polynomial's values, and these may be far larger than its slope,
as for 1e7 + x. In D @ a - a @ D the slope is all that remains, so it must carry that error itself.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import final

import numpy as np

from adaptens import Factor
from adaptens.toolkit import Array, Bounds, Coefficients, Indices, PiecewisePolynomial
from adaptens.toolkit.provisional import EPS, Symbol


@final
@dataclass(frozen=True)
class SlopeRounding(Factor):
    """Multiplies by an unknown polynomial, which is taken for 0 and counted as rounding.

    Attributes:
        source: The coefficient that was differentiated. Only its own errors cancel.
        zero: The polynomial 0, with the degree and the size of the unknown one.
    """

    source: Factor
    zero: PiecewisePolynomial = field(compare=False)
    projects = exact = True

    def __post_init__(self) -> None:
        vars(self).update(basis=self.source.basis)

    @staticmethod
    def of(source: Factor, fit: PiecewisePolynomial) -> SlopeRounding:
        """For the fit of `source`, which is one polynomial of a degree of at least 1."""
        degree = fit.coefficients.shape[1] - 1
        errors = fit.errors + 4 * (degree + 1) * EPS * fit.heights
        by_markov = 2 * degree**2 * errors / fit.widths
        zero = PiecewisePolynomial(fit.edges, np.zeros((1, degree)), by_markov, True)
        return SlopeRounding(source, zero)

    def rounding_error(self) -> float:
        return float(self.zero.errors.max())

    def bounds(self) -> Bounds:
        return Bounds(self.rounding_error(), symmetric=True)

    def symbol(self) -> Symbol:
        return Symbol(self.basis.domain, fit=self.zero)

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        return Coefficients(indices, np.zeros_like(frame))
