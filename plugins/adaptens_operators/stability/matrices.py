"""The whole matrices of factors on finite bases."""

from __future__ import annotations

import math

from adaptens import Factor
from adaptens.toolkit.provisional import (
    Matrix,
    Stability,
    dense,
    is_diagonal,
    singular_value_range,
)

LARGEST_DENSE = 2048  # an SVD of this size takes a few seconds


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
