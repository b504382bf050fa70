"""A sparse Cholesky factor with a bound of its backward error: a proof of definiteness."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias, final

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from adaptens.toolkit import Array, Integers, count_operations

from .kernels import backward, forward

Matrix: TypeAlias = Any  # a float64 csr_array; SciPy's stubs lose that type in arithmetic

EPS = 2.0**-52


@final
@dataclass(frozen=True, eq=False)
class Cholesky:
    """M = C C^T + E. The rows `order` of C form the triangular matrix `lower`.

    Attributes:
        error: A bound of the spectral norm of E. So no eigenvalue of M lies below -error.
        growth: The longest sum in a product with C, times a bound of the norm of |C|.
    """

    lower: Matrix
    order: Integers
    error: float
    growth: float

    @staticmethod
    def of(matrix: Matrix) -> Cholesky | None:
        """The factor of a symmetric matrix, or None if a pivot is not positive."""
        if not matrix.diagonal().min() > 0:
            return None
        try:  # without pivoting, L U is L D L^T
            lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        left: Matrix = sparse.csr_array(lu.L)
        right: Matrix = sparse.csr_array(lu.U)
        pivots = right.diagonal()
        if not (np.array_equal(lu.perm_r, lu.perm_c) and pivots.min() > 0):
            return None
        lower: Matrix = sparse.csr_array(left * np.sqrt(pivots))
        lower.sort_indices()
        lower.indptr, lower.indices = (a.astype(np.int64) for a in (lower.indptr, lower.indices))
        # |M - L U| <= terms eps |L| |U| (Higham, Accuracy and Stability, Theorem 9.3), and what
        # separates U from D L^T is measured. E is symmetric, so its row sums bound its norm.
        terms = 4 + int(max(np.diff(own.indptr).max() for own in (left, right)))
        slack = terms * EPS * abs(right) + abs(right - (left * pivots).T)
        error = float((abs(left) @ slack.sum(axis=1)).max())
        size = float((abs(lower) @ abs(lower).sum(axis=0)).max()) ** 0.5
        found = Cholesky(lower, np.argsort(lu.perm_c), error, terms * size)
        return found if np.isfinite(error) else None

    def times(self, x: Array) -> Array:
        """C x, for x of shape (n, r)."""
        self._count(x)
        return self._unordered(self.lower @ x)

    def transposed_times(self, x: Array) -> Array:
        """C^T x."""
        self._count(x)
        return np.asarray(self.lower.T @ x[self.order])

    def solve(self, x: Array) -> Array:
        """C^-1 x."""
        self._count(x)
        x = np.ascontiguousarray(x[self.order])
        forward(self.lower.indptr, self.lower.indices, self.lower.data, x)
        return x

    def transposed_solve(self, x: Array) -> Array:
        """C^-T x."""
        self._count(x)
        x = np.array(x, order="C")
        backward(self.lower.indptr, self.lower.indices, self.lower.data, x)
        return self._unordered(x)

    def _unordered(self, x: Array) -> Array:
        result = np.empty_like(x)
        result[self.order] = x
        return result

    def _count(self, x: Array) -> None:
        count_operations(2 * self.lower.nnz * x.shape[1])
