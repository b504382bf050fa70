"""Spectral bounds of a matrix that hold in spite of rounding."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from adaptens.toolkit import Array, Bounds, reserve
from adaptens.toolkit.provisional import EPS, scale_of

from .storage import Matrix, dense, entries, is_diagonal, symmetric_lu

_MAX_DENSE = 500  # a sparse matrix up to this size is treated as a dense one
_MAX_SEARCHED = 200  # up to this size, the best disc is searched for
_MAX_ENVELOPE = 1500  # a wider sparse matrix is too costly to factorise
_SHARPNESS = 2e-3


def matrix_bounds(matrix: Matrix, symmetric: bool, roots: Array) -> Bounds:
    """Of W^(1/2) M W^(-1/2), given with `roots`, the diagonal of W^(1/2)."""
    if is_diagonal(matrix):
        values = matrix.diagonal()
        return Bounds(lower=values.min(), upper=values.max(), symmetric=True)
    scale = scale_of(entries(matrix))
    matrix = matrix / scale
    if matrix.shape[0] <= _MAX_DENSE:
        matrix = dense(matrix)
    lower, upper = _extremes(matrix if symmetric else (matrix + matrix.T) / 2, roots)
    bounds = Bounds(lower=lower, upper=upper, symmetric=symmetric)
    if not symmetric:
        center = _center(matrix, lower, upper)
        radius = _distance(matrix, center)
        bounds = replace(bounds, norm=_distance(matrix, 0.0), center=center, radius=radius)
    return bounds.scaled(scale)


def _margin(matrix: Matrix) -> float:
    """The error of LAPACK's eigenvalues and singular values, relative to the norm."""
    return 4 * math.sqrt(matrix.shape[0]) * EPS


def _extremes(matrix: Matrix, roots: Array) -> tuple[float, float]:
    """Bounds of the eigenvalues of a symmetric matrix."""
    lower, upper = _gershgorin(matrix, roots), -_gershgorin(-matrix, roots)
    if isinstance(matrix, np.ndarray):
        reserve(3 * matrix.size, "a matrix's eigenvalues", "give a sparse matrix")
        values = np.linalg.eigvalsh(matrix)
        margin = _margin(matrix) * np.abs(values).max()
        return max(lower, values[0] - margin), min(upper, values[-1] + margin)
    # The end near zero decides the condition. For the other, Gershgorin's discs will do.
    if matrix.diagonal().min() >= 0 and _affordable(matrix):
        lower = _least_eigenvalue(matrix, lower, upper)
    elif matrix.diagonal().max() <= 0 and _affordable(matrix):
        upper = -_least_eigenvalue(-matrix, -upper, -lower)
    return lower, upper


def _gershgorin(matrix: Matrix, roots: Array) -> float:
    """A lower bound from the discs, in these coordinates or the user's, where generators give 0."""
    diagonal, found = matrix.diagonal(), []
    for weights in (np.ones(len(roots)), roots):
        radii = abs(matrix) @ weights / weights - np.abs(diagonal)
        ends = diagonal - radii
        slack = 4 * EPS * (radii + np.abs(diagonal))
        if isinstance(matrix, np.ndarray):
            slack = slack * np.sqrt(np.count_nonzero(matrix, axis=1))
        else:
            slack = slack * np.sqrt(np.diff(matrix.indptr))
        # A row that sums to zero up to the rounding of its entries counts as summing to zero.
        found.append(np.where(np.abs(ends) <= slack, 0.0, ends - slack).min())
    return float(max(found))


def _affordable(matrix: Matrix) -> bool:
    """Whether a band ordering is narrow enough to promise a quick factorisation."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    position = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    rows, columns = matrix.nonzero()
    widths = np.zeros(len(position), dtype=np.int64)
    np.maximum.at(widths, rows, position[rows] - position[columns])
    return bool(widths.mean() <= _MAX_ENVELOPE)


def _certified(matrix: Matrix, shift: float) -> tuple[Any, float] | None:
    """If matrix - shift I has positive pivots: its factors, and the lower bound that they prove."""
    lu = symmetric_lu(matrix, -shift)
    if lu is None or (lu.perm_r != lu.perm_c).any():
        return None
    left, right, pivots = lu.L, lu.U, lu.U.diagonal()
    if not pivots.min() > 0:
        return None
    # They are exact for a matrix that differs by at most terms * eps * |L| |U| (Higham, 9.3).
    terms, ones = np.bincount(left.indices).max() + 2, np.ones(len(pivots))
    growth = (abs(left) @ (abs(right) @ ones) + ones @ abs(left) @ abs(right)) / 2
    # Rounding leaves U = D L^T + G. Then the symmetric part of L U is a definite matrix minus
    # G^T D^-1 G / 4.
    gap = abs(right - left.multiply(pivots).T)
    return lu, shift - (terms * EPS * growth + (gap @ ones / pivots) @ gap / 4).max()


def _least_eigenvalue(matrix: Matrix, lower: float, upper: float) -> float:
    """Raise `lower` towards the least eigenvalue: Lanczos proposes, Sylvester's inertia proves."""
    noise = 64 * EPS * max(upper, -lower)
    shift = max(lower, 0.0) - noise
    start = _certified(matrix, shift)
    if start is None:  # it is indefinite
        ceiling = shift
    else:
        lower, ceiling = max(lower, start[1]), shift + 1 / _largest_of_inverse(start[0])
    floor, trial = lower, ceiling - _SHARPNESS * abs(ceiling)
    for _ in range(12):
        if ceiling - floor <= 2 * _SHARPNESS * abs(ceiling) + noise:
            break
        proof = _certified(matrix, trial)
        if proof is None:
            ceiling = trial
        else:
            floor, lower = trial, max(lower, proof[1])
        trial = (floor + ceiling) / 2
    return lower


def _largest_of_inverse(lu: Any) -> float:
    """A Ritz value, a little below the largest eigenvalue of the inverse."""
    from scipy.linalg import eigvalsh_tridiagonal

    vector = np.random.default_rng(0).random(lu.shape[0]) - 0.4
    vector, previous = vector / np.linalg.norm(vector), np.zeros(len(vector))
    alpha, beta = [], [0.0]
    for _ in range(20):
        image = lu.solve(vector) - beta[-1] * previous
        alpha.append(image @ vector)
        image -= alpha[-1] * vector
        beta.append(float(np.linalg.norm(image)))
        if beta[-1] <= 1e-8 * alpha[0]:
            break
        previous, vector = vector, image / beta[-1]
    return float(eigvalsh_tridiagonal(np.array(alpha), np.array(beta[1:-1]))[-1])


def _distance(matrix: Matrix, center: float) -> float:
    """A bound of ||matrix - center I||."""
    if isinstance(matrix, np.ndarray):
        norm = float(np.linalg.norm(matrix - center * np.eye(len(matrix)), 2))
        return norm * (1 + _margin(matrix))
    diagonal = matrix.diagonal()
    change = np.abs(diagonal - center) - np.abs(diagonal)
    rows, columns = ((abs(matrix).sum(axis=axis) + change).max() for axis in (0, 1))
    return float(math.sqrt(rows * columns) + _margin(matrix) * (rows + columns + abs(center)))


def _center(matrix: Matrix, lower: float, upper: float) -> float:
    """The centre of the smallest disc or, if that holds zero needlessly, of one that does not."""
    if matrix.shape[0] > _MAX_SEARCHED:
        return (lower + upper) / 2
    center = _minimum(lambda c: _distance(matrix, c), lower, upper)
    if lower * upper > 0 and _distance(matrix, center) >= abs(center):
        # ||I - omega A|| is convex in omega, and at least 1 from omega = 2 / ||A|| on.
        end = math.copysign(2 / _distance(matrix, 0.0), lower)
        far = 1 / _minimum(lambda omega: abs(omega) * _distance(matrix, 1 / omega), 0.0, end)
        if _distance(matrix, far) < 2 / abs(end):  # Bounds keeps no disc wider than the norm
            center = far
    return center


def _minimum(convex: Any, a: float, b: float) -> float:
    """Golden-section search, which spares small matrices the import of scipy.optimize."""
    ratio = (math.sqrt(5) - 1) / 2
    inner = a + ratio * (b - a)
    best = convex(inner)
    for _ in range(20):
        trial = b + ratio * (a - b)
        value = convex(trial)
        if value < best:
            b, inner, best = inner, trial, value
        else:
            a, b = b, trial
    return inner
