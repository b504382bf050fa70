"""The whole matrices of factors on finite bases."""

from __future__ import annotations

import math

import numpy as np

from adaptens import Factor
from adaptens.toolkit import Array
from adaptens.toolkit.provisional import (
    Matrix,
    Stability,
    dense,
    is_diagonal,
    matrix_floors,
    rounded_down,
    singular_value_range,
)

LARGEST_DENSE = 2048  # an SVD of this size takes a few seconds
_LARGEST_SORTED = 2**22  # and a sort of this size half a second


def whole_matrix(factor: Factor, largest: float = math.inf) -> Matrix | None:
    """The factor's matrix, or None unless it is known exactly and has at most `largest` rows."""
    size = factor.basis.size
    if size is None or size > largest:
        return None
    section = factor.galerkin_matrix(factor.basis.first(size), 0.0)
    return section.matrix if section.guaranteed and not section.error else None


def least_singular_value(factor: Factor) -> float:
    """A lower bound of the least singular value, which is 0 if none is known."""
    least = Stability.of(factor.bounds()).least_singular
    if (least and factor.bounds().symmetric) or (matrix := whole_matrix(factor)) is None:
        return least
    if is_diagonal(matrix):
        return max(least, float(abs(matrix.diagonal()).min()) - factor.rounding_error())
    if matrix.shape[0] > LARGEST_DENSE:
        return least
    return max(least, singular_value_range(dense(matrix))[0] - factor.rounding_error())


def factor_floors(factor: Factor, count: int) -> Array:
    """`eigenvalue_floors`, sharpened by the factor's matrix if that is small or diagonal."""
    floors = factor.eigenvalue_floors(count)
    if count == 1 or (matrix := whole_matrix(factor, _LARGEST_SORTED)) is None:
        return floors
    if is_diagonal(matrix):
        exact = np.sort(np.concatenate([matrix.diagonal(), np.full(count, math.inf)]))[:count]
    elif matrix.shape[0] <= LARGEST_DENSE:
        exact = matrix_floors(dense(matrix / 2 + matrix.T / 2), count)
    else:
        return floors
    return np.asarray(np.maximum(floors, rounded_down(exact - factor.rounding_error())))
