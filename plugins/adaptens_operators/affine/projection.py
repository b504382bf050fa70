"""A low-rank projection of a matrix, with an error that is measured and not estimated.

It does the work of a truncated SVD, mostly by matrix products, in three steps. The smallest rows
are dropped. A randomised range finder gives an orthonormal basis for what is left. That basis is
rotated to approximate singular vectors, of which the least are dropped. The columns come in groups,
and `lost`, (groups,), holds the squared error of each so far.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from adaptens.toolkit import Array, Integers, count_operations, svd

# The error after the first and the second step, relative to the tolerance. Larger shares save work
# there, but leave less to the last step, which lowers the rank best.
_SHARE_FOR_ROWS = 0.4
_SHARE_FOR_SEARCH = 0.8
_SMALL = 48  # up to this rank, one QR factorisation is quicker than a search
_ROUNDING = 1e-15  # relative; a smaller tolerance would only keep rounding errors
_GRAM_RESOLUTION = 2e-7  # a Gram matrix cannot tell smaller singular values apart


def project(matrix: Array, starts: Integers, tol: float) -> tuple[Integers, Array, Array, float]:
    """(rows, Q, B, error) with matrix[rows] close to Q B; the other rows are dropped.

    Q has orthonormal columns, and B = Q^T matrix[rows]. The columns fall into groups that begin at
    `starts`. `error` is the sum over the groups of the Frobenius norm of what is lost. It is at
    most `tol`, unless that lies below the rounding.
    """
    squares = _squared_norms(matrix, starts)
    tol = max(tol, _ROUNDING * _error(squares.sum(axis=0)))
    order = np.argsort(-squares.sum(axis=1), kind="stable")
    count, lost = _cut(squares[order], np.zeros(len(starts)), _SHARE_FOR_ROWS * tol)
    rows = np.sort(order[:count])
    rest = matrix[rows]

    if min(rest.shape) <= _SMALL:
        count_operations(4 * rest.size * min(rest.shape))
        q, b = np.linalg.qr(rest)
    else:
        q, b, lost = _search(rest, starts, lost, _SHARE_FOR_SEARCH * tol)

    # The Gram matrix only suggests a rotation: what is dropped after it is measured.
    gram_suffices = tol > _GRAM_RESOLUTION * np.linalg.norm(b)
    rotation = np.linalg.eigh(b @ b.T)[1][:, ::-1] if gram_suffices else svd(b)[0]
    b = rotation.T @ b
    count, lost = _cut(_squared_norms(b, starts), lost, tol)
    count_operations(len(b) * (3 * b.size + 9 * len(b) ** 2 + 2 * len(q) * count))
    return rows, q @ rotation[:, :count], b[:count], _error(lost)


def _squared_norms(matrix: Array, starts: Integers) -> Array:
    """The squared norm of each group in each row, (rows, groups)."""
    return np.stack([np.vecdot(g, g) for g in np.split(matrix, starts[1:], axis=1)], axis=1)


def _error(lost: Array) -> float:
    return float(np.sqrt(lost).sum())


def _cut(squares: Array, lost: Array, tol: float) -> tuple[int, Array]:
    """The fewest leading rows, at least one, that keep the error within `tol`; and the loss."""
    tails = np.cumsum(np.vstack([lost, squares[:0:-1]]), axis=0)  # after dropping 0, 1, ... rows
    dropped = max(int(np.count_nonzero(np.sqrt(tails).sum(axis=1) <= tol)) - 1, 0)
    return len(squares) - dropped, tails[dropped]


def _search(rest: Array, starts: Integers, lost: Array, tol: float) -> tuple[Array, Array, Array]:
    """(Q, B, squared errors) by a randomised range finder, which overwrites `rest`.

    Each round takes random combinations of the columns, and subtracts the projection on them.
    """
    random = np.random.default_rng(0)
    q, blocks, left = np.empty((len(rest), 0)), [], lost + math.inf
    while q.shape[1] < min(rest.shape) and _error(left) > tol:
        # Wide blocks make the products efficient, and a quarter limits the excess in rank.
        width = min(max(32, q.shape[1] // 4), min(rest.shape) - q.shape[1])
        new = _orthonormal(rest @ random.uniform(-1, 1, (rest.shape[1], width)), q)
        if not new.size:
            break
        blocks.append(new.T @ rest)
        rest = scipy.linalg.blas.dgemm(-1.0, blocks[-1].T, new.T, 1.0, rest.T, overwrite_c=True).T
        q = np.hstack([q, new])
        left = lost + np.add.reduceat(np.einsum("ij,ij->j", rest, rest), starts)
        count_operations(6 * width * (rest.size + 2 * q.size))
    return q, np.vstack(blocks), left


def _orthonormal(block: Array, known: Array) -> Array:
    """Orthonormal columns, orthogonal to `known`, for the well-determined part of `block`."""
    block = block / (np.abs(block).max() or 1.0)
    # The second round repairs the first, and drops what turns out to lie within `known`.
    for second in (False, True):
        block = block - known @ (known.T @ block)
        values, vectors = np.linalg.eigh(block.T @ block)
        # First drop what the Gram matrix cannot resolve, then what has lost half its length.
        keep = values > (0.25 if second else 1e-12 * values.max(initial=0.0))
        block = block @ (vectors[:, keep] / np.sqrt(values[keep]))
    return block
