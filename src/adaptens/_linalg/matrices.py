"""Dense and sparse matrices behind one set of functions. SciPy loads its parts on first use."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy

from .._checks import real_array
from .._resources import reserve
from .._types import Array, Integers

Matrix: TypeAlias = Any
"""A square float64 matrix: a NumPy array, or a SciPy array in CSR format."""

_ALWAYS_DENSE = 64  # up to this size, a dense product takes less time than SciPy's dispatch
_DENSE_SHARE = 1 / 8  # of nonzero entries, from which BLAS beats a sparse product


def sparse(matrix: Any, shape: tuple[int, int] | None = None) -> Matrix:
    """In CSR format."""
    return scipy.sparse.csr_array(matrix, shape)


def real_sparse(name: str, given: Any) -> Matrix:
    """A private CSR copy of the user's sparse matrix. Repeated entries are added in float64."""
    triplets = given.tocoo()
    return sparse((real_array(name, triplets.data), (triplets.row, triplets.col)), given.shape)


def dense(matrix: Matrix) -> Array:
    """As a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def diagonal(values: Array) -> Matrix:
    """The matrix with this diagonal."""
    if len(values) <= _ALWAYS_DENSE:
        return np.diag(values)
    return sparse((values, np.arange(len(values)), np.arange(len(values) + 1)))


def entries(matrix: Matrix) -> Array:
    """The stored entries."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def is_diagonal(matrix: Matrix) -> bool:
    """Whether all entries off the diagonal are zero."""
    return bool(np.count_nonzero(entries(matrix)) == np.count_nonzero(matrix.diagonal()))


def stored(matrix: Matrix) -> Matrix:
    """The faster of the two forms. It depends on the entries alone, so equal matrices match."""
    size = matrix.shape[0]
    if not isinstance(matrix, np.ndarray):
        matrix = sparse(matrix).copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    if size <= _ALWAYS_DENSE or np.count_nonzero(entries(matrix)) > _DENSE_SHARE * size * size:
        return np.ascontiguousarray(dense(matrix))
    return sparse(matrix)


def linear_combination(terms: Sequence[tuple[Any, Matrix]]) -> Matrix:
    """The sum of weight * matrix. It is sparse if all the matrices are."""
    weighted = [weight * matrix for weight, matrix in terms if weight] or [0.0 * terms[0][1]]
    return sum(weighted[1:], weighted[0])


def row_sum_norm(matrix: Matrix) -> float:
    """The largest sum of a row's absolute values. It bounds the norm of a symmetric matrix."""
    return float(abs(matrix).sum(axis=1).max())


def absolute_norm(matrix: Matrix) -> float:
    """A bound of the norm of |matrix|, to which the rounding of its entries is relative."""
    return math.sqrt(row_sum_norm(matrix)) * math.sqrt(row_sum_norm(matrix.T))


def from_column_blocks(blocks: Sequence[tuple[Integers, Array]]) -> Matrix:
    """The square matrix of these blocks side by side, each given as its rows and their values."""
    size = sum(values.shape[1] for _, values in blocks)
    nonzero = sum(np.count_nonzero(values) for _, values in blocks)
    if size <= _ALWAYS_DENSE or nonzero > _DENSE_SHARE * size * size:
        reserve(size * size, "the Galerkin matrix of a factor")
        matrix, start = np.zeros((size, size)), 0
        for rows, values in blocks:
            matrix[rows, start : start + values.shape[1]] = values
            start += values.shape[1]
        return matrix
    parts = []
    for rows, values in blocks:
        i, j = values.nonzero()
        parts.append(scipy.sparse.coo_array((values[i, j], (rows[i], j)), (size, values.shape[1])))
    return sparse(scipy.sparse.hstack(parts))
