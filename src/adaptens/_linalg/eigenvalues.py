"""Bounds of eigenvalues and singular values of matrices, which hold in spite of rounding.

For a dense matrix they are LAPACK's values with a margin. For a sparse one, Lanczos's iteration
proposes a number t, and a Cholesky factor of matrix - t I proves that no eigenvalue lies below it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy

from .._resources import count_operations, interruptibly, reserve
from .._types import Array
from .cholesky import Cholesky
from .factorisation import is_affordable
from .lanczos import largest_ritz_pair
from .matrices import Matrix, dense, diagonal, row_sum_norm, sparse
from .rounding import EPS

_SHARPNESS = 2e-3  # relative; an error bound that is larger by this costs nothing
_INVERSE_STEPS = 20  # of Lanczos on the inverse, whose largest eigenvalue stands well apart
_BISECTIONS = 12


def lapack_margin(size: int) -> float:
    """The error of LAPACK's eigenvalues and singular values, relative to the matrix's norm."""
    return 4 * math.sqrt(size) * EPS


def eigenvalue_range(matrix: Array) -> tuple[float, float]:
    """Bounds of all eigenvalues of a dense symmetric matrix."""
    values, margin = _eigenvalues(matrix)
    return float(values[0]) - margin, float(values[-1]) + margin


def matrix_floors(matrix: Array, count: int) -> Array:
    """Bounds from below of its `count` lowest eigenvalues. Those that it lacks are inf."""
    values, margin = _eigenvalues(matrix)
    return np.concatenate([values - margin, np.full(count, math.inf)])[:count]


def _eigenvalues(matrix: Array) -> tuple[Array, float]:
    """Ascending, and a bound of their errors."""
    reserve(3 * matrix.size, "a matrix's eigenvalues", "give a sparse matrix")
    count_operations(2 * len(matrix) ** 3)
    values: Any = interruptibly(lambda: np.linalg.eigvalsh(matrix), 2 * len(matrix) ** 3)
    return values, lapack_margin(len(matrix)) * float(max(-values[0], values[-1]))


def singular_value_range(matrix: Array) -> tuple[float, float]:
    """Bounds of all singular values of a dense matrix."""
    reserve(3 * matrix.size, "a matrix's singular values", "give a sparse matrix")
    count_operations(3 * len(matrix) ** 3)
    values = interruptibly(lambda: np.linalg.svd(matrix, compute_uv=False), 3 * len(matrix) ** 3)
    largest, least = values[[0, -1]].tolist()
    margin = lapack_margin(len(matrix)) * largest
    return max(least - margin, 0.0), largest + margin


def least_eigenvalue(matrix: Matrix, floor: float = -math.inf) -> float:
    """A bound from below for a symmetric matrix. `floor` is one that is known already."""
    if isinstance(matrix, np.ndarray):
        return max(floor, eigenvalue_range(matrix)[0])
    norm = row_sum_norm(matrix)
    floor = max(floor, -norm * (1 + 1e-12))
    if not norm or not is_affordable(matrix):
        return floor
    rounding = 64 * EPS * norm
    # Near 0 the inverse tells small eigenvalues apart best. If that fails, one lies below 0.
    for shift in sorted({max(floor, 0.0) - rounding, floor - rounding}, reverse=True):
        if factor := Cholesky.of(_shifted(matrix, shift)):
            break
    else:
        return floor
    largest = largest_ritz_pair(factor.inverse_times, matrix.shape[0], _INVERSE_STEPS)[0]
    floor, ceiling = max(floor, shift - factor.error), shift + 1 / largest
    passed, trial = floor, ceiling - _SHARPNESS * abs(ceiling)
    for _ in range(_BISECTIONS):
        if ceiling - passed <= 2 * _SHARPNESS * abs(ceiling) + rounding:
            break
        if (proved := proved_floor(matrix, trial)) is not None:
            passed, floor = trial, max(floor, proved)
        else:
            ceiling = trial
        trial = (passed + ceiling) / 2
    return floor


def proved_floor(matrix: Matrix, trial: float) -> float | None:
    """About `trial`, if no eigenvalue of the sparse symmetric matrix is found to lie below it."""
    factor = Cholesky.of(_shifted(matrix, trial), to_solve=False)
    return trial - factor.error if factor else None


def _shifted(matrix: Matrix, shift: float) -> Matrix:
    return sparse(matrix - diagonal(np.full(matrix.shape[0], shift)))


def least_pencil_eigenvalue(matrix: Matrix, mass: Matrix, least_of_mass: float) -> float:
    """A mu with matrix - mu * mass semidefinite. Both are symmetric, and least_of_mass > 0."""
    if isinstance(matrix, np.ndarray) or isinstance(mass, np.ndarray):
        count_operations(4 * matrix.shape[0] ** 3)
        matrix, mass = dense(matrix), dense(mass)
        estimate = float(
            interruptibly(lambda: scipy.linalg.eigvalsh(matrix, mass), 4 * len(matrix) ** 3)[0]
        )
    else:
        below = min(least_eigenvalue(matrix), 0.0) - 64 * EPS * row_sum_norm(matrix)
        estimate = shift = 2 * below / least_of_mass
        if factor := Cholesky.of(sparse(matrix - shift * mass)):
            estimate += 0.99 / factor.largest_quotient(mass, _INVERSE_STEPS)[0]
    # What the estimate lacks shows as a negative eigenvalue of the difference.
    deficit = least_eigenvalue(matrix - estimate * mass)
    deficit -= 2 * EPS * (row_sum_norm(matrix) + abs(estimate) * row_sum_norm(mass))
    return estimate + min(deficit, 0.0) / least_of_mass
