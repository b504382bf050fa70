"""The arguments of the problem "affine", checked and copied."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from adaptens.toolkit import (
    ArgumentError,
    ArgumentTypeError,
    Array,
    integer,
    real_array,
)
from adaptens.toolkit.provisional import Matrix, real_sparse

from ..limits import MAX_PARAMETERS


def checked_matrices(matrices: Any) -> list[Matrix]:
    """Sparse copies of the matrices, which must be square and of one size."""
    if getattr(matrices, "ndim", None) == 2 or not np.iterable(matrices):
        raise ArgumentTypeError("matrices must be a list [A0, A1, ..., Am] of square matrices")
    given = list(matrices)
    integer("the length of matrices", len(given), 1, MAX_PARAMETERS + 1)
    checked = [square_matrix(f"matrices[{j}]", matrix) for j, matrix in enumerate(given)]
    for j, matrix in enumerate(checked):
        if matrix.shape != checked[0].shape:
            raise ArgumentError(
                f"matrices[{j}] has the shape {matrix.shape}, but matrices[0] has "
                f"{checked[0].shape}: assemble all on the same nodes"
            )
    return checked


def square_matrix(name: str, given: Any) -> Matrix:
    """A copy in CSR format, without stored zeros."""
    array: Any = given if scipy.sparse.issparse(given) else real_array(name, given)
    shape = array.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ArgumentError(f"{name} must be a square matrix, but its shape is {shape}")
    matrix = real_sparse(name, scipy.sparse.coo_array(array))
    matrix.eliminate_zeros()
    return matrix


def checked_load(load: Any, size: int, terms: int) -> Array:
    """The load with the shape (1, size), or (terms, size) if it is affine."""
    listed = isinstance(load, list | tuple)
    vectors = real_array("load", list(map(_dense, load)) if listed else _dense(load))
    if vectors.shape in ((size,), (size, 1), (1, size)):
        return vectors.reshape(1, size)
    if vectors.shape in ((terms, size), (terms, size, 1), (terms, 1, size)):
        return vectors.reshape(terms, size)
    raise ArgumentError(
        f"load must be a vector of length {size}, or a list of {terms} such vectors, one for each "
        f"matrix; but its shape is {vectors.shape}"
    )


def _dense(vector: Any) -> Any:
    return vector.toarray() if hasattr(vector, "toarray") else vector
