"""Exact spectral bounds of an operator that is small enough to write out."""

from __future__ import annotations

import math

import numpy as np

from adaptens import Factor
from adaptens.toolkit import Array, Bounds, Tree, gather

from .images import FactorTable

_MAX_SIZE = 1024
_MAX_ENTRIES = 2**25


def dense_bounds(table: FactorTable) -> Bounds | None:
    """None unless all bases are finite, and have at most 1024 members together."""
    size = 1.0
    for own in table.lists:
        size *= own[0].basis.size or math.inf
    if size > _MAX_SIZE:
        return None
    network = table.coefficients(Tree.linear(len(table.lists)))
    matrices = {factor: _matrix(factor) for factor in table.factors}
    if any(matrix is None for matrix in matrices.values()):
        return None
    blocks = [  # for each node, (r, rows, columns)
        np.tensordot(frame, np.array([matrices[factor] for factor in own]), (0, 0))
        for frame, own in zip(network.frames, table.lists, strict=True)
    ]
    for children, core in zip(network.tree.children, network.cores, strict=True):
        joined = core[..., None, None]
        for child in children:
            block, rows = blocks[child], joined.shape[-1] * blocks[child].shape[-1]
            if joined.size // len(block) * block[0].size > _MAX_ENTRIES:
                return None
            joined = np.moveaxis(np.tensordot(joined, block, (0, 0)), -2, -3)
            joined = joined.reshape(*joined.shape[:-4], rows, rows)
        blocks.append(joined)
    matrix = np.ldexp(blocks[-1][0], network.exponent)
    top = float(np.abs(matrix).max())
    if not 1e-290 < top < 1e290:
        return None
    return _bounds_of(matrix / top, table.gross_norm() / top).scaled(top)


def _matrix(factor: Factor) -> Array | None:
    indices = factor.basis.first(_MAX_SIZE)
    image = factor.apply(indices, np.eye(len(indices)), 0.0)
    exact = image.guaranteed and not image.error
    return gather(image.indices, image.values, indices) if exact else None


def _bounds_of(matrix: Array, gross: float) -> Bounds:
    """`gross` is the size of the terms that the matrix was added up from."""
    size = float(np.linalg.norm(matrix, 1) + np.linalg.norm(matrix, np.inf))
    rounding = 2.0**-50 * (len(matrix) * size + 4 * gross)
    lower, upper = np.linalg.eigvalsh((matrix + matrix.T) / 2)[[0, -1]]
    skew = float(np.linalg.norm(matrix - matrix.T)) / 2
    if skew <= rounding:
        return Bounds(lower=lower - 2 * rounding, upper=upper + 2 * rounding, symmetric=True)
    center = (lower + upper) / 2
    return Bounds(
        norm=float(np.linalg.norm(matrix, 2)) + rounding,
        lower=lower - rounding,
        upper=upper + rounding,
        center=center,
        radius=float(np.linalg.norm(matrix - center * np.eye(len(matrix)), 2)) + rounding,
    )
