"""A sparse Cholesky factor with a bound of its backward error: a proof of definiteness.

Computed triangular factors are exact for a matrix that differs from the given one by at most
terms * eps * |L| |U|, where `terms` is the length of the longest sum (Higham, Accuracy and
Stability of Numerical Algorithms, Theorems 9.3 and 10.3). That difference is symmetric here, so its
row sums bound its norm.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import final

import numpy as np
import scipy

from .._caching import cached_property
from .._resources import count_operations, reserve
from .._types import Array, Integers
from .factorisation import SparseLU, for_kernels
from .lanczos import largest_ritz_pair
from .matrices import Matrix
from .rounding import EPS
from .triangular_solves import backward, forward

_WIDEST_BAND = 70  # up to here, LAPACK factorises a band sooner than SuperLU has ordered it


@final
class Cholesky:
    """M = C C^T + E. The rows `order` of C form the triangular matrix `lower`.

    Attributes:
        error: A bound of the spectral norm of E. So no eigenvalue of M lies below -error.
    """

    def __init__(self, lower: Callable[[], Matrix], order: Integers, error: float) -> None:
        self._lower, self.order, self.error = lower, order, error

    @staticmethod
    def of(matrix: Matrix, *, to_solve: bool = True) -> Cholesky | None:
        """The factor of a symmetric CSR matrix, or None if a pivot is not positive.

        If only the proof is wanted, and not `to_solve` with, a factor with more entries will do.
        """
        if not matrix.diagonal().min() > 0:
            return None
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        width = int((rows - matrix.indices).max())
        is_narrow = width <= (2 if to_solve else _WIDEST_BAND)
        factor = _of_band(matrix, rows, width) if is_narrow else _by_superlu(matrix)
        return factor if factor and np.isfinite(factor.error) else None

    @cached_property
    def lower(self) -> Matrix:
        """In CSR format."""
        return for_kernels(self._lower())

    @cached_property
    def growth(self) -> float:
        """The longest sum in a product with C or C^T, times a bound of the norm of |C|."""
        absolute, ones = abs(self.lower), np.ones(len(self.order))
        terms = 4 + max(np.diff(absolute.indptr).max(), np.bincount(absolute.indices).max())
        return float(terms * (absolute @ (ones @ absolute)).max() ** 0.5)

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

    def inverse_times(self, x: Array) -> Array:
        """(C C^T)^-1 x, for one vector."""
        return self.transposed_solve(self.solve(x[:, None]))[:, 0]

    def largest_quotient(self, matrix: Matrix, steps: int) -> tuple[float, Array]:
        """About the largest eigenvalue of M^-1 matrix, from below, and its vector, by Lanczos."""

        def image(vector: Array) -> Array:
            return self.solve(matrix @ self.transposed_solve(vector[:, None]))[:, 0]

        value, vector = largest_ritz_pair(image, len(self.order), steps)
        return value, self.transposed_solve(vector[:, None])[:, 0]

    def _unordered(self, x: Array) -> Array:
        result = np.empty_like(x)
        result[self.order] = x
        return result

    def _count(self, x: Array) -> None:
        count_operations(2 * self.lower.nnz * x.shape[1])


def _of_band(matrix: Matrix, rows: Integers, width: int) -> Cholesky | None:
    """`rows` has the row of each stored entry, and `width` is the number of subdiagonals."""
    size, below = matrix.shape[0], rows >= matrix.indices
    reserve(2 * size * (width + 1), "a banded factorisation")
    count_operations(size * (width + 1) ** 2)
    band = np.zeros((width + 1, size), order="F")
    band[(rows - matrix.indices)[below], matrix.indices[below]] = matrix.data[below]
    band, failed = scipy.linalg.lapack.dpbtrf(band, lower=True, overwrite_ab=True)
    if failed:
        return None
    absolute = np.abs(band)
    row_sums = scipy.linalg.blas.dtbmv(width, absolute, absolute.sum(axis=0), lower=True)
    diagonals = band, -np.arange(width + 1)
    error = (width + 4) * EPS * float(row_sums.max())
    return Cholesky(lambda: scipy.sparse.dia_array(diagonals, matrix.shape), np.arange(size), error)


def _by_superlu(matrix: Matrix) -> Cholesky | None:
    lu = SparseLU.of(matrix, threshold=0.0)  # without pivoting, L U is nearly L D L^T
    if lu is None or not np.array_equal(lu.rows, lu.columns):
        return None
    L, Ut, pivots = lu.lower, lu.upper_transposed, lu.upper_transposed.diagonal()
    if not pivots.min() > 0:
        return None
    terms = 4 + int(max(np.diff(L.indptr).max(), np.diff(Ut.indptr).max()))
    # Rounding leaves two factors, P = L D^(1/2) and Q = U^T D^(-1/2), with P Q^T = L U. With their
    # mean C and half their difference G, the symmetric part of that product is C C^T - G G^T.
    P, Q, roots, ones = L.copy(), Ut.copy(), np.sqrt(pivots), np.ones(len(pivots))
    P.data *= roots[P.indices]
    Q.data /= roots[Q.indices]
    mean, gap = (P + Q) / 2, abs(P - Q) / 2
    P, Q = abs(P), abs(Q)
    row_sums = terms * EPS * (P @ (ones @ Q) + Q @ (ones @ P)) / 2 + gap @ (ones @ gap)
    return Cholesky(lambda: mean, lu.rows, float(row_sums.max()))
