"""Kronecker sums that are stable but not coercive, as lightly damped structures give.

If all eigenvalues of A and B have positive real parts, the inverse of A x I + I x B is the integral
of exp(-t A) x exp(-t B) over t > 0. By Cauchy and Schwarz its norm is at most sqrt(||H|| ||G||),
with the Gramians that solve A H + H A^T = I and B^T G + G B = I.

A computed H that is positive definite, and whose residual has a norm p < 1, proves that A is
stable, and the exact Gramian is at most H / (1 - p). Further modes count by their coercivity, as
a shift of these two. A mass matrix M is divided out: A = M^-1 K.
"""

from __future__ import annotations

import math
from typing import final

import numpy as np
import scipy

from adaptens.toolkit import Array, Bounds, Identity, count_operations, reserve
from adaptens.toolkit.provisional import (
    EPS,
    absolute_norm,
    dense,
    eigenvalue_range,
    product_from_below,
)

from .mass_matrices import KroneckerSum, Pencil, least_eigenvalue_of, stiffness_matrix
from .matrices import least_singular_value, whole_matrix

_LARGEST = 1500  # rows; the two Gramians then take half a minute


def by_gramians(operator: KroneckerSum) -> float:
    """A bound of the least singular value, or 0."""
    pencils = operator.pencils
    lowest = {pencil: least_eigenvalue_of(pencil) for pencil in set(pencils)}
    small = [
        mode
        for mode, pencil in enumerate(pencils)
        if (pencil.mass.basis.size or math.inf) <= _LARGEST and pencil.stiffness
    ]
    if len(small) < 2:
        return 0.0
    pair = sorted(small, key=lambda mode: lowest[pencils[mode]])[:2]
    reduced = {pencil: _Reduced.of(pencil) for pencil in {pencils[mode] for mode in pair}}
    first, second = (reduced[pencils[mode]] for mode in pair)
    if first is None or second is None:
        return 0.0
    others = [pencil for mode, pencil in enumerate(pencils) if mode not in pair]
    shift = Bounds.sum(
        [Bounds(lower=operator.shift), *(Bounds(lower=lowest[p]) for p in others)]
    ).lower
    sign = 1.0
    if not others and first.real_parts.max() + second.real_parts.max() + shift < 0:
        sign, shift = -1.0, -shift  # it is minus a stable operator
    margins = [float((sign * reduced_mode.real_parts).min()) for reduced_mode in (first, second)]
    if not 0 < (margin := (sum(margins) + shift) / 2) < math.inf:
        return 0.0
    # The shift is shared so that both modes have the same margin of stability.
    shifts = margin - margins[0], shift - (margin - margins[0])
    H = first.gramian_norm(sign, shifts[0], transposed=False)
    G = second.gramian_norm(sign, shifts[1], transposed=True)
    perturbation = first.error + second.error + 2 * EPS * (abs(shifts[0]) + abs(shifts[1]))
    least = max(1 / (math.sqrt(H) * math.sqrt(G)) - perturbation, 0.0)
    masses = [first.least_of_mass, second.least_of_mass, *(p.mass.bounds().lower for p in others)]
    return product_from_below([least, *masses])


@final
class _Reduced:
    """A = M^-1 K, and its real Schur form.

    Attributes:
        error: A bound of the rounding in A.
        least_of_mass: A bound of the least singular value of M.
        real_parts: The real parts of the eigenvalues of A.
    """

    def __init__(self, matrix: Array, error: float, least_of_mass: float) -> None:
        self._matrix, self.error, self.least_of_mass = matrix, error, least_of_mass
        reserve(8 * matrix.size, "the Gramians of a matrix")
        count_operations(25 * len(matrix) ** 3)
        self._triangle, self._vectors = scipy.linalg.schur(matrix, check_finite=False)
        self.real_parts: Array = self._triangle.diagonal()

    @staticmethod
    def of(pencil: Pencil) -> _Reduced | None:
        stiffness, least = stiffness_matrix(pencil), least_singular_value(pencil.mass)
        if stiffness is None or not least or (mass := whole_matrix(pencil.mass)) is None:
            return None
        K, error = dense(stiffness[0]), stiffness[1]
        if not error / least < 1e280:  # M^-1 K might overflow
            return None
        if isinstance(pencil.mass, Identity):
            return _Reduced(K, error, 1.0)
        M = dense(mass)
        A = np.asarray(scipy.linalg.lu_solve(scipy.linalg.lu_factor(M), K))
        error += absolute_norm(K - M @ A) + _product_rounding(M, A)
        return _Reduced(A, error / least, least)

    def gramian_norm(self, sign: float, shift: float, *, transposed: bool) -> float:
        """A bound of ||H|| with B H + H B^T = I, for B = sign * A + shift I or its transpose."""
        identity = np.eye(len(self._matrix))
        B, T = sign * self._matrix + shift * identity, sign * self._triangle + shift * identity
        count_operations(12 * len(B) ** 3)
        forms = ("T", "N") if transposed else ("N", "T")
        Y, scale, _ = scipy.linalg.lapack.dtrsyl(T, T, identity, *forms)
        if scale != 1:  # it would overflow
            return math.inf
        B, H = B.T if transposed else B, self._vectors @ Y @ self._vectors.T
        H = (H + H.T) / 2
        product = B @ H
        residual = absolute_norm(product + product.T - identity) + 2 * _product_rounding(B, H)
        lowest, highest = eigenvalue_range(H)
        return highest / (1 - residual) if lowest > 0 and residual < 1 else math.inf


def _product_rounding(left: Array, right: Array) -> float:
    """A bound of the norm of the rounding error in left @ right, and in one sum after it."""
    terms = np.count_nonzero(left, axis=1).max() + 3
    return float(terms * EPS / 2 * absolute_norm(np.abs(left) @ np.abs(right)))
