"""Matrix products and QR factorisations whose rounding does not grow with the length of a sum.

The roundings in a running sum of n similar terms all lean one way, and add up to about n / 8 units
in the last place. Here only short blocks are summed in a row, and their results are added in pairs.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._types import Array
from .matrices import Matrix, sparse

_BLOCK = 32  # terms in a row; their rounding stays below one mode's allowance for f and A u
_SPARSE_BLOCK = 16  # shorter, since the rounds of a sparse sum each add their rounding
_CACHED = 2**17  # floats of partial results: 1 MiB
_QR_BLOCK = 512  # rows; BLAS sums them in eight or more lanes


def long_product(left: Array, right: Array) -> Array:
    """left @ right, for the shapes (m, k) and (k, n)."""
    (m, k), n = left.shape, right.shape[1]
    if k <= _BLOCK:
        return left @ right
    half = 1 << (k - 1).bit_length() - 1
    if k < 2 * half or m * n * k > _BLOCK * _CACHED:
        total = long_product(left[:, :half], right[:half])
        total += long_product(left[:, half:], right[half:])
        return total
    parts = left.reshape(m, -1, _BLOCK).swapaxes(0, 1) @ right.reshape(-1, _BLOCK, n)
    while len(parts) > 1:
        parts = parts[::2] + parts[1::2]
    return parts[0]  # type: ignore[no-any-return]


def multiplier(matrix: Matrix) -> Callable[[Array], Array]:
    """The map from x, (n, r), to matrix @ x."""
    if isinstance(matrix, np.ndarray):
        return lambda x: long_product(matrix, x)
    # Each long row is cut into short ones, and a further matrix of ones adds their results.
    stages: list[Matrix] = []
    while np.diff(matrix.indptr).max() > (_SPARSE_BLOCK if stages else _BLOCK):
        cuts = np.union1d(matrix.indptr, np.arange(0, matrix.nnz, _SPARSE_BLOCK))
        pieces = len(cuts) - 1
        stages.append(sparse((matrix.data, matrix.indices, cuts), (pieces, matrix.shape[1])))
        first_piece = np.searchsorted(cuts, matrix.indptr)
        matrix = sparse(
            (np.ones(pieces), np.arange(pieces), first_piece), (matrix.shape[0], pieces)
        )
    stages.append(matrix)

    def product(x: Array) -> Array:
        for stage in stages:
            x = stage @ x
        return x

    return product


def tall_qr(matrix: Array) -> tuple[Array, Array]:
    """The thin QR factorisation, from those of blocks of rows and of their stacked triangles."""
    blocks, rest = _blocks_of_rows(matrix)
    if not len(blocks):
        q, r = np.linalg.qr(matrix)
        return q, r
    frames, triangles = np.linalg.qr(blocks)
    mixing, r = tall_qr(np.vstack([*triangles, rest]))
    stacked = len(triangles) * len(r)
    return np.vstack([*(frames @ mixing[:stacked].reshape(triangles.shape)), mixing[stacked:]]), r


def tall_triangle(matrix: Array) -> Array:
    """The factor R of `tall_qr` alone."""
    blocks, rest = _blocks_of_rows(matrix)
    if not len(blocks):
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    return tall_triangle(np.vstack([*np.linalg.qr(blocks, mode="r"), rest]))


def _blocks_of_rows(matrix: Array) -> tuple[Array, Array]:
    """The blocks, (count, rows, columns), and the rows left over. A short matrix has no blocks."""
    rows, columns = matrix.shape
    block = max(_QR_BLOCK, 8 * columns)  # so that the stack is far shorter than the matrix
    count = rows // block if rows >= 2 * block else 0
    return matrix[: count * block].reshape(count, block, columns), matrix[count * block :]
