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
    interval,
    real_array,
)
from adaptens.toolkit.provisional import Matrix, real_sparse

from ..limits import MAX_PARAMETERS

# The asymmetry allowed in an entry, relative to the largest of its row or column. It leaves room
# for a few hundred roundings in the assembly.
_ASYMMETRY = 1e-13


def checked_matrices(matrices: Any) -> list[Matrix]:
    """Sparse copies of the matrices, which must be square, of one size, and nearly symmetric."""
    if getattr(matrices, "ndim", None) == 2 or not np.iterable(matrices):
        raise ArgumentTypeError("matrices must be a list [A0, A1, ..., Am] of square matrices")
    given = list(matrices)
    integer("the length of matrices", len(given), 1, MAX_PARAMETERS + 1)
    checked = [_symmetric(f"matrices[{j}]", matrix) for j, matrix in enumerate(given)]
    for j, matrix in enumerate(checked):
        if matrix.shape != checked[0].shape:
            raise ArgumentError(
                f"matrices[{j}] has the shape {matrix.shape}, but matrices[0] has "
                f"{checked[0].shape}: assemble all on the same nodes"
            )
    return checked


def _symmetric(name: str, given: Any) -> Matrix:
    array: Any = given if scipy.sparse.issparse(given) else real_array(name, given)
    shape = array.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ArgumentError(f"{name} must be a square matrix, but its shape is {shape}")
    matrix = real_sparse(name, scipy.sparse.coo_array(array))
    matrix.eliminate_zeros()
    # Assembly may round the two triangles differently, and no more than that is forgiven.
    gaps = scipy.sparse.coo_array(matrix - matrix.T)
    largest = abs(matrix).max(axis=1).toarray().ravel()
    excess = abs(gaps.data) - _ASYMMETRY * np.maximum(largest[gaps.row], largest[gaps.col])
    if excess.max(initial=0.0) > 0:
        a, b = gaps.row[excess.argmax()], gaps.col[excess.argmax()]
        raise ArgumentError(
            f"{name} is not symmetric: the entry ({a}, {b}) is {matrix[a, b]:.17g} and ({b}, {a}) "
            f"is {matrix[b, a]:.17g}. Eliminate Dirichlet nodes from both rows and columns; if "
            "rounding is the cause, pass (A + A.T) / 2"
        )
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


def checked_intervals(intervals: Any, count: int) -> list[tuple[float, float]]:
    """One pair (low, high) for each parameter."""
    ends = real_array("intervals", (-1, 1) if intervals is None else intervals)
    if ends.shape == (2,):
        return [interval("intervals", ends.tolist())] * count
    if ends.shape != (count, 2) and (count or ends.size):
        raise ArgumentError(
            f"intervals must be one pair (low, high), or one for each of the {count} matrices "
            f"after the first; but its shape is {ends.shape}"
        )
    return [interval(f"intervals[{j}]", pair) for j, pair in enumerate(ends.tolist())]
