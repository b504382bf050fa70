"""Exact bounds of an operator that is small enough to write out."""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from adaptens.toolkit import Array, Bounds, Tree, count_operations
from adaptens.toolkit.provisional import (
    NEGLIGIBLE_SKEW,
    Stability,
    additions_in_a_row,
    dense,
    matrix_floors,
    rounded_down,
    singular_value_range,
)

from ..images import FactorTable
from ..wide import Wide
from .matrices import LARGEST_DENSE, whole_matrix

_LARGEST_FOR_BOUNDS = 1024  # `bounds` is asked of every operator, so it must stay under a second
_MAX_ENTRIES = 2**25  # of an intermediate array: 256 MiB


def dense_bounds(table: FactorTable) -> Bounds | None:
    """None unless all bases are finite, and have at most 1024 members together."""
    if (written := _written_out(table, _LARGEST_FOR_BOUNDS)) is None:
        return None
    matrix, unit, rounding = written
    symmetric = all(f.bounds().symmetric and not f.rounding_error() for f in table.factors)
    return _bounds_of(matrix, rounding, symmetric).scaled(unit)


def dense_stability(table: FactorTable) -> Stability:
    """The stability from the least singular value of the whole matrix, if the matrix is small."""
    if (written := _written_out(table, LARGEST_DENSE)) is None:
        return Stability()
    matrix, unit, rounding = written
    return Stability(unit * (singular_value_range(matrix)[0] - rounding))


def dense_floors(table: FactorTable, count: int) -> Array | None:
    """Bounds from below of the lowest eigenvalues, if the matrix is small."""
    if (written := _written_out(table, LARGEST_DENSE)) is None:
        return None
    matrix, unit, rounding = written
    floors = matrix_floors((matrix + matrix.T) / 2, count) - rounding
    return np.asarray(rounded_down(unit * floors))


def _written_out(table: FactorTable, largest: int) -> tuple[Array, float, float] | None:
    """The matrix over its largest entry, that entry, and a bound of the quotient's rounding."""
    if math.prod(float(factors[0].basis.size or math.inf) for factors in table.lists) > largest:
        return None
    network = table.coefficients(Tree.linear(len(table.lists)))
    matrices = {factor: whole_matrix(factor) for factor in table.factors}
    if any(matrix is None for matrix in matrices.values()):
        return None
    # For each node, the matrices of its channels, (r, rows, columns), and their binary exponents.
    blocks: list[tuple[Array, Array]] = []
    for node, array in enumerate(network.arrays):
        if node < network.tree.modes:
            stacked = np.array([dense(matrices[factor]) for factor in table.lists[node]])
            below = [_normalised(stacked, np.zeros(len(stacked)))]
        else:
            below = [blocks[child] for child in network.tree.children[node - network.tree.modes]]
        if (block := _joined(array, below)) is None:
            return None
        blocks.append(block)
    (matrix,), (exponent,) = blocks[-1]
    if not abs(exponent + network.exponent) < 1000:
        return None
    matrix = np.ldexp(matrix, int(exponent) + network.exponent)
    largest_entry = float(np.abs(matrix).max())
    if not 1e-290 < largest_entry < 1e290:  # nearer the ends of the floats, digits may be lost
        return None
    matrix = matrix / largest_entry
    size = float(np.linalg.norm(matrix, 1) + np.linalg.norm(matrix, np.inf))
    # The first term allows for LAPACK's rounding, and the second for that of the assembly.
    assembly = (4 + additions_in_a_row(network) / 8) * table.norm_without_cancellation()
    rounding = 2.0**-50 * (len(matrix) * size + assembly / largest_entry)
    return matrix, largest_entry, rounding + table.rounding_error() / largest_entry


def _joined(core: Array, below: list[tuple[Array, Array]]) -> tuple[Array, Array] | None:
    """For each channel of `core`, the sum of its entries times Kronecker products from `below`.

    A product of some factors may leave the floats though that of all does not. So each channel
    keeps its own exponent, which is that of its largest term.
    """
    mantissas, exponents = Wide.of(core, reduce(np.add.outer, [e for _, e in below])[..., None])
    largest = exponents.reshape(-1, core.shape[-1]).max(axis=0)
    joined = (mantissas * np.exp2(exponents - largest))[..., None, None]
    for block, _ in below:
        rows = joined.shape[-1] * block.shape[-1]
        if joined.size // len(block) * block[0].size > _MAX_ENTRIES:
            return None
        joined = np.moveaxis(np.tensordot(joined, block, (0, 0)), -2, -3)
        joined = joined.reshape(*joined.shape[:-4], rows, rows)
    return _normalised(joined, largest)


def _normalised(matrices: Array, exponents: Array) -> tuple[Array, Array]:
    """The same multiples of powers of two, with each matrix's largest entry near 1."""
    sizes = np.abs(matrices).max(axis=(1, 2))
    scaled = np.ldexp(matrices, -np.frexp(sizes)[1][:, None, None])
    return scaled, Wide.of(sizes, exponents).exponents


def _bounds_of(matrix: Array, rounding: float, known_symmetric: bool) -> Bounds:
    count_operations(8 * len(matrix) ** 3)
    lower, upper = np.linalg.eigvalsh((matrix + matrix.T) / 2)[[0, -1]]
    skew = float(np.linalg.norm(matrix - matrix.T)) / 2
    # Where terms cancel, their rounding may hide a skew part that is as large as the result.
    if known_symmetric or skew <= rounding <= NEGLIGIBLE_SKEW * max(-lower, upper):
        return Bounds(lower=lower - 2 * rounding, upper=upper + 2 * rounding, symmetric=True)
    center = (lower + upper) / 2
    return Bounds(
        norm=float(np.linalg.norm(matrix, 2)) + rounding,
        lower=lower - rounding,
        upper=upper + rounding,
        center=center,
        radius=float(np.linalg.norm(matrix - center * np.eye(len(matrix)), 2)) + rounding,
    )
