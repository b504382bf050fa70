"""Dense and sparse matrices behind one set of functions. SciPy is imported only when needed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from adaptens.toolkit import Array

Matrix: TypeAlias = Any
"""A square float64 matrix: a NumPy array, or a SciPy array in CSR format."""
Solver: TypeAlias = Callable[[Array], Array]

_ALWAYS_DENSE = 64


def sparse(matrix: Any) -> Matrix:
    """In CSR format."""
    from scipy.sparse import csr_array

    return csr_array(matrix)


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
    if size <= _ALWAYS_DENSE or np.count_nonzero(entries(matrix)) > size * size / 8:
        return np.ascontiguousarray(dense(matrix))
    return sparse(matrix)


def factorised(matrix: Matrix) -> Solver | None:
    """The map from b to matrix^-1 b, by LU. None if the matrix is singular."""
    if isinstance(matrix, np.ndarray):
        from scipy.linalg import lapack, lu_solve

        factors, pivots, singular = lapack.dgetrf(matrix)
        # SciPy shifts the pivots in place while it solves, so threads must not share them.
        return None if singular else lambda b: lu_solve((factors, pivots.copy()), b)
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc()).solve
    except RuntimeError:
        return None


def symmetric_lu(matrix: Matrix, shift: float) -> Any:
    """L and U = D L^T of the sparse symmetric matrix + shift I, or None at a zero pivot."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    try:
        return splu(
            (matrix + shift * eye_array(matrix.shape[0])).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True, "Equil": False},
        )
    except RuntimeError:
        return None
