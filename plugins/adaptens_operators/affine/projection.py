"""A low-rank projection of a matrix whose error is measured, in matrix products alone."""

from __future__ import annotations

import math

import numpy as np
import scipy

from adaptens.toolkit import Array, Integers, count_operations, svd

_SHARE_FOR_ROWS = 0.4
_SHARE_FOR_SEARCH = 0.8
_SMALL = 48  # up to this rank, one QR factorisation is quicker than a search
_ROUNDING = 1e-15
_GRAM_RESOLUTION = 2e-7  # a Gram matrix cannot tell smaller singular values apart


def project(matrix: Array, starts: Integers, tol: float) -> tuple[Integers, Array, Array, float]:
    """(rows, Q, B, error) with matrix[rows] close to Q B; the other rows are dropped.

    Q has orthonormal columns, and B = Q^T matrix[rows]. The columns fall into groups that begin at
    `starts`. `error` is the sum over the groups of the Frobenius norm of what is lost. It is at
    most `tol`, unless that lies below the rounding.
    """
    energies = _energies(matrix, starts)
    tol = max(tol, _ROUNDING * _error(energies.sum(axis=0)))
    order = np.argsort(-energies.sum(axis=1), kind="stable")
    count, lost = _cut(energies[order], np.zeros(len(starts)), _SHARE_FOR_ROWS * tol)
    rows = np.sort(order[:count])
    rest = matrix[rows]

    if min(rest.shape) <= _SMALL:
        count_operations(4 * rest.size * min(rest.shape))
        q, b = np.linalg.qr(rest)
    else:
        q, b, lost = _search(rest, starts, lost, _SHARE_FOR_SEARCH * tol)

    # The Gram matrix only suggests a rotation: what is dropped after it is measured.
    rough = tol > _GRAM_RESOLUTION * np.linalg.norm(b)
    turn = np.linalg.eigh(b @ b.T)[1][:, ::-1] if rough else svd(b)[0]
    b = turn.T @ b
    count, lost = _cut(_energies(b, starts), lost, tol)
    count_operations(len(b) * (3 * b.size + 9 * len(b) ** 2 + 2 * len(q) * count))
    return rows, q @ turn[:, :count], b[:count], _error(lost)


def _energies(matrix: Array, starts: Integers) -> Array:
    """The squared norm of each group in each row, (rows, groups)."""
    return np.stack([np.vecdot(g, g) for g in np.split(matrix, starts[1:], axis=1)], axis=1)


def _error(lost: Array) -> float:
    return float(np.sqrt(lost).sum())


def _cut(energies: Array, lost: Array, tol: float) -> tuple[int, Array]:
    """The fewest leading rows, at least one, that keep the error within `tol`; and the loss."""
    tails = np.cumsum(np.vstack([lost, energies[:0:-1]]), axis=0)  # after dropping 0, 1, ... rows
    dropped = max(int(np.count_nonzero(np.sqrt(tails).sum(axis=1) <= tol)) - 1, 0)
    return len(energies) - dropped, tails[dropped]


def _search(rest: Array, starts: Integers, lost: Array, tol: float) -> tuple[Array, Array, Array]:
    """Take blocks of random combinations out of `rest`, in place, until little is left."""
    random = np.random.default_rng(0)
    q, blocks, left = np.empty((len(rest), 0)), [], lost + math.inf
    while q.shape[1] < min(rest.shape) and _error(left) > tol:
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
        keep = values > (0.25 if second else 1e-12 * values.max(initial=0.0))
        block = block @ (vectors[:, keep] / np.sqrt(values[keep]))
    return block
