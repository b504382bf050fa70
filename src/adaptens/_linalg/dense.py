"""Small helpers for dense arrays."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from .._resources import count_operations
from .._types import Array
from .long_sums import tall_qr
from .rounding import NEAR_UNDERFLOW

MAX_AXES = 64  # the most that a NumPy array can have


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD (u, s, vt). Falls back to the slower driver if the fast one fails."""
    count_operations(6 * max(matrix.shape) * min(matrix.shape) ** 2)
    try:
        u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        u, s, vt = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u, s, vt


def left_singular(matrix: Array) -> tuple[Array, Array]:
    """(u, s) of the thin SVD. A wide matrix is first reduced, in blocks that fit the cache."""
    rows, block = len(matrix), max(2**16 // len(matrix), 8 * len(matrix))
    while matrix.shape[1] > 2 * rows:
        triangles = []
        for start in range(0, matrix.shape[1], block):
            count_operations(2 * rows * matrix[:, start : start + block].size)
            triangles.append(np.linalg.qr(matrix[:, start : start + block].T, mode="r"))
        matrix = np.vstack(triangles).T
    return svd(matrix)[:2]


def qr(matrix: Array) -> tuple[Array, Array]:
    """The thin QR factorisation."""
    count_operations(4 * max(matrix.shape) * min(matrix.shape) ** 2)
    return tall_qr(matrix)


def multiply_axes(core: Array, matrices: Sequence[Array]) -> Array:
    """Apply matrices[k], of shape (m_k, n_k), to axis k of `core`. Further axes stay last."""
    for matrix in matrices:
        count_operations(2 * core.size * len(matrix))
        core = np.tensordot(core, matrix, (0, 1))
    further = core.ndim - len(matrices)
    return np.ascontiguousarray(np.moveaxis(core, range(further), range(-further, 0)))


def unfolding(core: Array, axis: int) -> Array:
    """The matrix whose rows are indexed by `axis`."""
    return np.moveaxis(core, axis, 0).reshape(core.shape[axis], -1)


def kron(left: Array, right: Array) -> Array:
    """The Kronecker product. NumPy's own doubles the axes on the way, and so runs out of them."""
    tiles = np.tile(right, left.shape)
    for axis, size in enumerate(right.shape):
        left = left.repeat(size, axis)
    return left * tiles


def scale_of(values: Array) -> float:
    """A power of two near the largest entry: squares of values / scale stay within floats."""
    return math.ldexp(1.0, math.frexp(float(np.abs(values).max(initial=0)))[1] - 1)


def frobenius(values: Array) -> float:
    """The l2 norm of all entries, safe from overflow and underflow."""
    scale = scale_of(values)
    return scale * float(np.linalg.norm(values / scale))


def point_blocks(points: int, count: int) -> Iterator[slice]:
    """Slices of range(points), so short that `count` values for each point stay in the cache."""
    step = max(2**17 // count, 32)  # 1 MiB, but enough points to pay for a call
    return (slice(start, start + step) for start in range(0, points, step))


def products_leave_floats(a: Array, b: Array) -> bool:
    """Whether an entry, or the product of one of `a` and one of `b`, may underflow or overflow."""
    least = [float(np.abs(x).min(initial=math.inf, where=x != 0)) for x in (a, b)]
    largest = math.prod(float(np.abs(x).max(initial=0)) for x in (a, b))
    return min(*least, math.prod(least)) < NEAR_UNDERFLOW or largest * NEAR_UNDERFLOW > 1
