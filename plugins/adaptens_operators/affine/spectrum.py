"""Proved bounds of eigenvalues relative to the midpoint matrix M.

M is the sparse matrix of an affine family at the midpoint of its parameters' intervals, and S <= T
means that T - S is positive semidefinite. An iteration only suggests a number t. The proof that S
<= t M is a Cholesky factor of t M - S, whose rounding error is added to t. If the factorisation
fails, t is raised.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import final

import numpy as np
import scipy

from adaptens.toolkit import ArgumentError, Array
from adaptens.toolkit.provisional import EPS, Cholesky, Matrix, row_sum_norm, sparse

_KRYLOV_STEPS = 24  # each costs a solve; too few cost further factorisations, but never the proof
_WIDEST_SCALES = 1e10  # rounding is relative to the nodal values, and the scales magnify it
_MIDPOINT = "matrices: with each coefficient at the middle of its range, the symmetric part"
# The skew part that is taken for rounding, relative to the largest entry of its row or column. It
# leaves room for a few hundred roundings in the assembly.
_ASYMMETRY = 5e-14
_MAX_FACTOR_ERROR = 0.01  # it widens every norm and bound; beyond, M counts as singular


def diagonal(values: Array) -> Matrix:
    return scipy.sparse.csr_array(scipy.sparse.diags_array(values))


@final
class Pencil:
    """Compares symmetric matrices with M, whose diagonal is near 1.

    Attributes:
        factor: The Cholesky factor C of M.
        least: A positive bound of M's eigenvalues from below.
        factor_error: A number e such that C C^T lies between (1 - e) M and (1 + e) M.
    """

    def __init__(self, midpoint: Matrix, uncertainty: float, name: str = _MIDPOINT) -> None:
        """`uncertainty` bounds the rounding in M, and in each sum of terms that is compared.

        `name` is how errors speak of M.
        """
        factor = Cholesky.of(midpoint)
        if factor is None:
            raise ArgumentError(
                f"{name} is not positive definite, so lambda <= 0. Keep the coefficient positive, "
                "and give Dirichlet nodes values that depend on no parameter. A convection must "
                "not flow in through a boundary that has no Dirichlet condition"
            )
        self.midpoint, self.factor, self.uncertainty = midpoint, factor, uncertainty
        self.least = self.least_against(np.ones(midpoint.shape[0]))
        self.factor_error = (
            (factor.error + uncertainty) / self.least if self.least > 0 else math.inf
        )
        if self.factor_error > _MAX_FACTOR_ERROR:
            raise ArgumentError(
                f"{name} is singular to rounding, so no lambda > 0 can be proved. Eliminate the "
                "Dirichlet nodes"
            )

    def least_against(self, weights: Array) -> float:
        """A t with t diag(weights) <= M, for weights of at most 1. It may be 0 or less."""
        # The estimate of t is too high, so start below it. Eight trials span a factor of 4^7.
        t = 0.9 / self.estimate(diagonal(weights))[0]
        for _ in range(8):
            if proof := Cholesky.of(self.midpoint - diagonal(t * weights)):
                error = proof.error + self.uncertainty
                # Unequal weights come second, when the error can be measured against M itself.
                return t - error if weights.min() == 1 else t / (1 + error / self.least)
            t /= 4
        return 0.0

    def estimate(self, matrix: Matrix) -> tuple[float, Array]:
        """About the largest eigenvalue of M^-1 `matrix`, from below, and its vector."""
        return self.factor.largest_quotient(matrix, _KRYLOV_STEPS)

    def largest(self, matrix: Matrix) -> float:
        """A t >= 0 with `matrix` <= t M. It is sharp to about 1% of t, and of |1 - t|."""
        if not matrix.count_nonzero():
            return 0.0
        estimate = max(self.estimate(matrix)[0], 0.0)
        # A small margin is sharp, but may fail. 1 - t matters, as it becomes the coercivity.
        margin = 0.002 * min(estimate, abs(1 - estimate)) + self.factor_error * row_sum_norm(matrix)
        while (t := estimate + margin) < (crude := row_sum_norm(matrix) / self.least):
            if proof := Cholesky.of(t * self.midpoint - matrix):
                return t + (proof.error + (1 + t) * self.uncertainty) / self.least
            margin = 4 * margin + 1e-300
        return crude + self.uncertainty / self.least

    def norm(self, matrix: Matrix) -> float:
        """A t with -t M <= `matrix` <= t M."""
        return max(self.largest(matrix), self.largest(-matrix))

    def deficit(self, matrix: Matrix) -> float | None:
        """A tiny s with `matrix` >= -s M, if it is semidefinite up to rounding."""
        # Large enough for a singular matrix to factorise in spite of rounding.
        shift = 256 * EPS * row_sum_norm(matrix)
        if not shift:
            return 0.0
        if matrix.diagonal().min() < -shift:
            return None
        used = np.flatnonzero(np.diff(matrix.indptr))  # local terms cost one factorisation in all
        proof = Cholesky.of(matrix[used][:, used] + diagonal(np.full(len(used), shift)))
        return proof and (2 * shift + proof.error) / self.least

    def skew_norm(self, parts: Sequence[Matrix]) -> float:
        """A bound of the norm of M^-1/2 K M^-1/2, where K sums the parts times numbers up to 1.

        For weights w_j that add up to 1, |K x|^2 is at most the sum of |K_j x|^2 / w_j. That is
        compared with M. For a convection, the result does not grow as the mesh is refined.
        """
        sizes = [row_sum_norm(part) for part in parts]
        if not (total := sum(sizes)):
            return 0.0
        pairs = zip(parts, sizes, strict=True)
        squares = sum((K / total).T @ (K / size) for K, size in pairs if size)
        rounding = (len(parts) + self.midpoint.shape[0]) * EPS / self.least
        return total * math.sqrt((self.largest(sparse(squares)) + rounding) / self.least)


def scales_of(midpoint: Matrix) -> Array:
    """Powers of two whose squares are near the diagonal."""
    scales = np.ldexp(1.0, np.frexp(midpoint.diagonal())[1] // 2)
    if scales.max() > _WIDEST_SCALES * scales.min():
        raise ArgumentError(
            f"the matrix has a diagonal that spans a factor above {_WIDEST_SCALES**2:.0e}, so "
            "rounding would hide the energy norm. If a penalty is the cause, eliminate the "
            "Dirichlet nodes in its place"
        )
    return np.asarray(scales)


def scaled(matrix: Matrix, scales: Array) -> Matrix:
    """diag(1 / scales) @ matrix @ diag(1 / scales), for a matrix in CSR format."""
    data = matrix.data / np.repeat(scales, np.diff(matrix.indptr)) / scales[matrix.indices]
    return sparse((data, matrix.indices, matrix.indptr), matrix.shape)


def nearly_symmetric(matrix: Matrix) -> tuple[Matrix, Matrix | None]:
    """The symmetric part and the size of the rest if that is rounding, or else (matrix, None)."""
    gaps = sparse(abs(matrix - matrix.T) / 2)
    if not gaps.nnz:
        return matrix, gaps
    largest, (rows, columns) = abs(matrix).max(axis=1).toarray().ravel(), gaps.tocoo().coords
    if (gaps.data > _ASYMMETRY * np.maximum(largest[rows], largest[columns])).any():
        return matrix, None
    return sparse(0.5 * matrix + 0.5 * matrix.T), gaps
