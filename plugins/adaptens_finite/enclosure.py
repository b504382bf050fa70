"""Sums, multiples and products of matrices beyond double precision, with a bound of what is lost.

A matrix is held as high + low, where `high` is the nearest matrix of floats. Each entry of the
exact matrix lies within `radius` of that sum. So a sum may cancel by sixteen digits before
the result loses one, and the radius counts whatever is lost beyond that.

Sums and multiples keep the rounding error of each entry in `low`. For a product of matrices, each
is split into its leading bits and a rest, as Ozaki does. The leading parts are so short that their
product is exact, in any order of summation. The rest is multiplied in floats, so a product gains
only those leading bits: 26 at most, and fewer for long rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from adaptens.toolkit import Array
from adaptens.toolkit.provisional import (
    EPS,
    NEAR_UNDERFLOW,
    Matrix,
    dense,
    entries,
    sparse,
    two_product,
    two_sum,
    weight_remainder,
    weight_underflow,
)

_LEAST = 2.0**-1070  # more than a product below NEAR_UNDERFLOW can lose


@final
@dataclass(frozen=True, eq=False)
class Enclosure:
    """Each of the three is a dense or sparse matrix. None stands for zero."""

    high: Matrix
    low: Matrix | None = None
    radius: Matrix | None = None

    @property
    def parts(self) -> tuple[Matrix | None, ...]:
        return self.high, self.low, self.radius

    def transposed(self) -> Enclosure:
        return Enclosure(*(None if part is None else _transposed(part) for part in self.parts))

    def plus(self, other: Enclosure) -> Enclosure:
        (a, a_low, a_radius, b, b_low, b_radius), matrix_of = _aligned(*self.parts, *other.parts)
        high, lost = two_sum(a, b)
        radius = a_radius + b_radius
        if self.low is not None or other.low is not None:
            radius = radius + EPS * (abs(lost) + abs(a_low) + abs(b_low))
        return _normalised([high, lost + (a_low + b_low), radius], matrix_of)

    def scaled(self, weight: float) -> Enclosure:
        """Times a weight, which may hold more than its float."""
        if weight == 1:
            return self
        values, matrix_of = _aligned(*self.parts)
        high, low, radius = _entrywise_product(values, float(weight), weight_remainder(weight))
        if lost := weight_underflow(weight):
            radius = radius + 2 * lost * sum(map(abs, values))
        return _normalised([high, low, radius], matrix_of)

    def similar(self, weights: Array) -> Enclosure:
        """W^(1/2) M W^(-1/2), for W = diag(weights)."""
        values, matrix_of = _aligned(*self.parts)
        rows, columns = _positions(matrix_of(values[0]))
        # One step of Newton's method gives what a root and its reciprocal lack.
        roots = np.sqrt(weights)
        square, lost = two_product(roots, roots)
        roots_low = (weights - square - lost) / (2 * roots)
        one, lost = two_product(roots, inverses := 1 / roots)
        inverses_low = (1 - one - lost - roots_low * inverses) * inverses
        values = _entrywise_product(values, roots[rows], roots_low[rows])
        high, low, radius = _entrywise_product(values, inverses[columns], inverses_low[columns])
        return _normalised([high, low, radius + 16 * EPS**2 * abs(high)], matrix_of)

    def times(self, other: Enclosure) -> Enclosure:
        """The matrix product."""
        terms = min(_longest_row(self.high), _longest_row(_transposed(other.high)))
        bits = (53 - math.ceil(math.log2(max(terms, 1)))) // 2
        rounding = (terms + 4) * EPS  # of the products with a rest, relative to their terms
        a_top, a_rest, a_size, a_error = self._split(bits, rounding)
        b_top, b_rest, b_size, b_error = map(_transposed, other.transposed()._split(bits, rounding))
        top, rest = a_top @ b_top, a_top @ b_rest + a_rest @ other.high
        radius = a_size @ b_error + a_error @ b_size
        if _least(a_top, a_rest) * _least(b_top, b_rest) < NEAR_UNDERFLOW:
            radius = radius + _LEAST * ((a_size != 0).astype(float) @ (b_size != 0).astype(float))
        return _normalised(*_aligned(top, rest, radius))

    def _split(self, bits: int, rounding: float) -> tuple[Matrix, ...]:
        """Each row's leading bits, the rest, and bounds of the entries and of their errors."""
        (high, low, radius), matrix_of = _aligned(*self.parts)
        top = leading_bits(matrix_of(high), bits)
        rest = abs(high - top) + abs(low)
        parts = top, high - top + low, abs(top) + rest + radius, rounding * rest + radius
        return tuple(map(matrix_of, parts))


def leading_bits(matrix: Matrix, bits: int) -> Array:
    """The stored entries, each cut to a multiple of 2^-bits times its row's size."""
    values, rows = entries(matrix), _positions(matrix)[0]
    if isinstance(matrix, np.ndarray):
        largest = abs(values).max(axis=1)
    else:
        np.maximum.at(largest := np.zeros(matrix.shape[0]), rows, abs(values))
    exponents = (np.frexp(largest)[1] - bits)[rows]
    return np.ldexp(np.trunc(np.ldexp(values, -exponents)), exponents)  # type: ignore[no-any-return]


def _entrywise_product(values: list[Any], weight: Any, remainder: Any) -> list[Any]:
    """The entries of high, low and radius, times weight + remainder."""
    high, low, radius = values
    product, lost = two_product(high, weight)
    small = abs(low * weight) + abs(high * remainder)
    radius = radius * abs(weight) + 4 * EPS * (small + abs(lost) * (small != 0))
    radius += _LEAST * ((abs(product) < NEAR_UNDERFLOW) & (high != 0) & (weight != 0))
    return [product, lost + (low * weight + high * remainder), radius]


def _normalised(values: list[Any], matrix_of: Callable[[Any], Any]) -> Enclosure:
    """With `high` the nearest floats, and the radius raised for its own rounding."""
    (high, low), radius = two_sum(*values[:2]), values[2]
    return Enclosure(
        matrix_of(high),
        matrix_of(low) if low.any() else None,
        matrix_of(radius * (1 + 2.0**-30)) if np.any(radius) else None,
    )


def _aligned(*matrices: Matrix | None) -> tuple[list[Any], Callable[[Any], Matrix]]:
    """The entries as arrays of one shape, or 0 for None; and the way back to a matrix."""
    given = [matrix for matrix in matrices if matrix is not None]
    if any(isinstance(matrix, np.ndarray) for matrix in given):
        return [0.0 if m is None else dense(m) for m in matrices], lambda values: values
    pattern = given[0]
    if not all(_has_pattern(matrix, pattern) for matrix in given[1:]):
        ones = [sparse((np.ones(m.nnz), m.indices, m.indptr), m.shape) for m in given]
        pattern = sum(ones[1:], ones[0])
        pattern.sort_indices()

    def values_of(matrix: Matrix) -> Array:
        if _has_pattern(matrix, pattern):
            return entries(matrix)
        values = np.zeros(pattern.nnz)
        values[np.searchsorted(_flat_positions(pattern), _flat_positions(matrix))] = matrix.data
        return values

    def matrix_of(values: Array) -> Matrix:
        return sparse((values, pattern.indices.copy(), pattern.indptr), pattern.shape)

    return [0.0 if matrix is None else values_of(matrix) for matrix in matrices], matrix_of


def _has_pattern(matrix: Matrix, pattern: Matrix) -> bool:
    same_rows = np.array_equal(matrix.indptr, pattern.indptr)
    return same_rows and np.array_equal(matrix.indices, pattern.indices)


def _positions(matrix: Matrix) -> tuple[Any, Any]:
    """The rows and the columns of the stored entries, in shapes that broadcast to theirs."""
    points = np.arange(matrix.shape[0])
    if isinstance(matrix, np.ndarray):
        return points[:, None], points
    return np.repeat(points, np.diff(matrix.indptr)), matrix.indices


def _flat_positions(matrix: Matrix) -> Any:
    rows, columns = _positions(matrix)
    return rows * matrix.shape[0] + columns


def _transposed(matrix: Matrix) -> Matrix:
    return matrix.T if isinstance(matrix, np.ndarray) else sparse(matrix.T)


def _longest_row(matrix: Matrix) -> int:
    is_dense = isinstance(matrix, np.ndarray)
    return int((np.count_nonzero(matrix, axis=1) if is_dense else np.diff(matrix.indptr)).max())


def _least(*matrices: Matrix) -> float:
    """The least size of an entry that is not zero."""
    sizes = [abs(entries(matrix)) for matrix in matrices]
    return min(float(size.min(initial=math.inf, where=size > 0)) for size in sizes)
