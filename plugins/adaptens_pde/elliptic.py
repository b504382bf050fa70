"""-div(a grad u) + c u on the unit cube, as a map from H1_0 to its dual.

The diagonal of the matrix a gives a Kronecker sum, and each entry beside it gives a mixed
derivative of two neighbouring variables. The bounds in H1_0 are the extreme eigenvalues of a,
widened by c through Poincare's inequality. The inverse of the Kronecker sum is the preconditioner.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, final

import numpy as np
import scipy

import adaptens as at
from adaptens.toolkit import (
    Approximation,
    ArgumentError,
    Array,
    Bounds,
    Metric,
    Preconditioner,
    Tree,
    mode_count,
    real_array,
    real_number,
)
from adaptens.toolkit.provisional import EPS, KroneckerForm

from .factors import Derivative, Stiffness
from .sobolev import SobolevMetric


@final
class EllipticOperator(at.Operator):
    """The operator "elliptic", for u that vanish on the boundary of (0, 1)^d.

    It is applied in strong form, on `basis("legendre")`: the image of a polynomial is again one.
    Its norm is that of H1_0; the larger energy norm if a = 1 and c > 0. Any bounded operator on the
    same bases can be added to it.

    Args:
        diagonal: For each variable, a_ii: a number, or a factor that multiplies by a_ii(x_i).
        beside: The constant entries a_(i, i+1) = a_(i+1, i). They need a constant diagonal.
        reaction: The number c.
    """

    def __init__(
        self, diagonal: Sequence[at.Factor | float], beside: Any = None, reaction: float = 0.0
    ) -> None:
        d, basis = mode_count("the length of diagonal", len(diagonal)), at.basis("legendre")
        beside = np.zeros(d - 1) if beside is None else real_array("beside", beside, 1)
        diagonal = [_coefficient(a, basis) for a in diagonal]
        a, c = _eigenvalues(diagonal, beside), real_number("reaction", reaction)
        c_in_norm = max(c, 0.0) if a.lower == a.upper == 1 else 0.0
        self.bases, self._metric = (basis,) * d, SobolevMetric(d, c_in_norm)
        mass = (c - c_in_norm) * self._metric.embedding**2 * (1 + 8 * EPS)  # rounded outwards
        self._bounds = Bounds.sum(
            [a, Bounds(lower=min(mass, 0), upper=max(mass, 0), symmetric=True)]
        )

        stiffness = {
            a: Stiffness(basis, a, d, exact=isinstance(a, float) or a.exact) for a in diagonal
        }
        self._identity, self._reaction = at.identity(self.bases), c
        self._separable: at.Operator = (
            at.kronsum([stiffness[a] for a in diagonal]) + c * self._identity
        )
        self._whole: at.Operator = self._separable
        slope = Derivative(basis)
        for mode in beside.nonzero()[0].tolist():
            self._whole -= 2 * beside[mode] * at.kron({mode: slope, mode + 1: slope}, self.bases)
        if beside.any():  # a train cuts one coupling at an edge, other trees two
            self.tree = "linear"

    def bounds(self) -> Bounds:
        return self._bounds

    def metric(self) -> Metric:
        return self._metric

    def apply(self, v: at.Tensor, tol: float) -> Approximation:
        return self._whole.apply(v, tol)  # its factors report their errors in H^-1

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        return self._whole.kronecker_form(tree)

    def caveats(self) -> tuple[str, ...]:
        return self._whole.caveats()

    def inverse(self, metric: Metric) -> Preconditioner | None:
        if inverse := self.shifted_inverse(0.0, metric):
            return inverse
        inverse = self.shifted_inverse(-self._reaction, metric)  # as c makes A indefinite
        assert inverse is not None
        inverse.exact = False
        return inverse

    def shifted_inverse(self, shift: float, metric: Metric) -> Preconditioner | None:
        """The inverse of the shifted Kronecker sum that is left without the mixed derivatives."""
        shifted: at.Operator = self._separable + shift * self._identity
        inverse = shifted.inverse(metric)
        if inverse:
            inverse.exact = inverse.exact and self._whole is self._separable
        return inverse


def _coefficient(given: Any, basis: at.Basis) -> at.Factor | float:
    if not isinstance(given, at.Factor):
        return real_number("each entry of diagonal", given)
    if given.basis != basis or not given.bounds().symmetric or given.bounds().norm == np.inf:
        raise ArgumentError(
            'each factor in diagonal must be bounded and symmetric, and on basis("legendre"): take '
            'factor("multiply", basis, function=a)'
        )
    return given


def _eigenvalues(diagonal: Sequence[at.Factor | float], beside: Array) -> Bounds:
    """The range of the eigenvalues of the matrix a(x), over all x."""
    ranges = [
        a.bounds() if isinstance(a, at.Factor) else Bounds(lower=a, upper=a) for a in diagonal
    ]
    lower, upper = min(a.lower for a in ranges), max(a.upper for a in ranges)
    if len(beside) != len(diagonal) - 1 or (
        beside.any() and any(a.lower < a.upper for a in ranges)
    ):
        raise ArgumentError(
            "beside must have one entry fewer than diagonal, which must be constant"
        )
    if beside.any():
        values = scipy.linalg.eigvalsh_tridiagonal(np.array([a.lower for a in ranges]), beside)
        margin = 1e-14 * len(diagonal) * np.abs(values).max()  # for LAPACK's rounding
        lower, upper = values[0] - margin, values[-1] + margin
    if lower <= 0:
        raise ArgumentError(
            f"a must be positive, but it may fall to {lower:.3g}: the equation would not be "
            "elliptic"
        )
    return Bounds(
        lower=lower, upper=upper, symmetric=True, guaranteed=all(a.guaranteed for a in ranges)
    )
