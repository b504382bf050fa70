"""Spectral bounds of a matrix that hold in spite of rounding.

The range of <M v, v> is that of the eigenvalues of M's symmetric part. Without symmetry, a disc
||M - c I|| <= r is wanted too: it gives the best fixed step, and it passes through products.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from adaptens.toolkit import Array, Bounds
from adaptens.toolkit.provisional import (
    EPS,
    Matrix,
    dense,
    diagonal,
    eigenvalue_range,
    entries,
    is_diagonal,
    lapack_margin,
    least_eigenvalue,
    row_sum_norm,
    scale_of,
    singular_value_range,
    two_sum,
    widened,
)

from .enclosure import Enclosure, leading_bits

_MAX_DENSE = 500  # up to this size, all eigenvalues cost less than sparse factorisations
_MAX_SEARCHED = 200  # up to this size, the best disc is worth a few eigenvalue problems
_DISC_SHARPNESS = 1e-2  # relative, in the squared radius; more steps would hardly shrink the disc


def matrix_bounds(matrix: Matrix, symmetric: bool, roots: Array, factorise: bool) -> Bounds:
    """The bounds of `matrix` = W^(1/2) M W^(-1/2), where `roots` is the diagonal of W^(1/2).

    Unless it may `factorise`, a large sparse matrix gets Gershgorin's bounds alone.
    """
    if is_diagonal(matrix):
        return diagonal_bounds(matrix.diagonal())
    scale = scale_of(entries(matrix))
    matrix = matrix / scale
    if matrix.shape[0] <= _MAX_DENSE:
        matrix = dense(matrix)
    if symmetric:
        lower, upper = _extremes(matrix, roots, factorise)
        bounds = Bounds(lower=lower, upper=upper, symmetric=True)
    else:
        twice_symmetric = Enclosure(matrix).plus(Enclosure(matrix).transposed())
        lower, upper = (end / 2 for end in _extremes(twice_symmetric.high, roots, factorise))
        error = 0.0 if twice_symmetric.low is None else row_sum_norm(twice_symmetric.low)
        bounds = widened(Bounds(lower=lower, upper=upper), error)
        norm = _distance(matrix, 0.0)
        center = _center(matrix, lower, upper, norm)
        radius = _distance(matrix, center) if center else norm
        bounds = replace(bounds, norm=norm, center=center, radius=radius)
    return bounds.scaled(scale)


def diagonal_bounds(values: Array, errors: Array | None = None) -> Bounds:
    """The bounds of a diagonal matrix whose entries lie within `errors` of `values`."""
    low = high = values
    if errors is not None:
        low = np.where(errors > 0, np.nextafter(values - errors, -math.inf), values)
        high = np.where(errors > 0, np.nextafter(values + errors, math.inf), values)
    return Bounds(lower=low.min(), upper=high.max(), symmetric=True)


def _extremes(matrix: Matrix, roots: Array, factorise: bool) -> tuple[float, float]:
    """Bounds of the eigenvalues of a symmetric matrix."""
    lower, upper = _gershgorin(matrix, roots), -_gershgorin(-matrix, roots)
    if isinstance(matrix, np.ndarray):
        lowest, highest = eigenvalue_range(matrix)
        return max(lower, lowest), min(upper, highest)
    # The end near zero decides the condition. For the other, Gershgorin's discs will do.
    if factorise and matrix.diagonal().min() >= 0:
        lower = least_eigenvalue(matrix, lower)
    elif factorise and matrix.diagonal().max() <= 0:
        upper = -least_eigenvalue(-matrix, -upper)
    return lower, upper


def _gershgorin(matrix: Matrix, roots: Array) -> float:
    """A lower bound of the eigenvalues, from Gershgorin's discs.

    The discs are taken both for this matrix and for the user's M, which is similar to it. If M is
    the generator of a Markov chain, its rows sum to zero, and its discs end at 0.
    """
    centers = diagonal(matrix.diagonal())
    comparison = centers - abs(matrix - centers)  # each of its rows sums to the end of a disc
    bound = float(_row_sums_from_below(comparison).min())
    if np.ptp(roots):
        scaled = comparison @ diagonal(roots)
        ends = (_row_sums_from_below(scaled) - EPS * abs(scaled).sum(axis=1)) / roots
        bound = max(bound, float((ends - EPS * abs(ends)).min()))
    return bound


def _row_sums_from_below(matrix: Matrix) -> Array:
    """They are exact where a row's entries cancel, unless these differ widely in size."""
    size, sums = matrix.shape[0], []
    bits = 53 - size.bit_length()  # so few that each row's parts add up without rounding
    rest, part = matrix.copy(), matrix.copy()
    for _ in range(3):
        entries(part)[:] = leading_bits(rest, bits)
        entries(rest)[:] -= entries(part)
        sums.append(part.sum(axis=1))
        if not entries(rest).any():
            break
    total, slack = sums[0], 2 * abs(rest).sum(axis=1)
    for term in sums[1:]:
        total, lost = two_sum(total, term)
        slack += 2 * abs(lost)
    ends: Array = np.where(slack > 0, np.nextafter(total - slack, -math.inf), total)
    return ends


def _distance(matrix: Matrix, center: float) -> float:
    """A bound of ||matrix - center I||."""
    if isinstance(matrix, np.ndarray):
        return singular_value_range(matrix - center * np.eye(len(matrix)))[1]
    values = matrix.diagonal()
    change = np.abs(values - center) - np.abs(values)
    rows, columns = ((abs(matrix).sum(axis=axis) + change).max() for axis in (0, 1))
    margin = lapack_margin(len(values)) * (rows + columns + abs(center))
    return float(math.sqrt(rows * columns) + margin)


def _center(matrix: Matrix, lower: float, upper: float, norm: float) -> float:
    """The centre of the smallest disc or, if that holds zero needlessly, of one that does not."""
    if matrix.shape[0] > _MAX_SEARCHED or lower == upper:
        return (lower + upper) / 2
    gram, twice_symmetric = matrix.T @ matrix, matrix + matrix.T
    center, square = _smallest_disc(gram, twice_symmetric, lower, upper)
    if lower * upper > 0 and square >= center**2:
        # ||I - omega M|| is at least 1 from omega = 2 / ||M|| on.
        far = _far_center(matrix, math.copysign(2 / norm, lower))
        if _distance(matrix, far) < norm:  # Bounds keeps no disc wider than the norm
            center = far
    return center


def _smallest_disc(
    gram: Array, twice_symmetric: Array, low: float, high: float
) -> tuple[float, float]:
    """The c in [low, high] with the least ||M - c I||^2, and that square.

    The square is c^2 plus the largest eigenvalue of M^T M - c (M + M^T), which is convex in c. Each
    eigenvector gives a tangent to it, and the next c is the best that the tangents still allow.
    """
    # The tangents are compared on a grid, which costs little beside an eigenvalue problem. Any
    # centre gives a valid disc, so the grid and the limit on the steps affect only its size.
    trials, floor = np.linspace(low, high, 2001), np.full(2001, -math.inf)
    center, best = (low + high) / 2, (math.inf, 0.0)
    for _ in range(20):
        values, vectors = np.linalg.eigh(gram - center * twice_symmetric)
        best = min(best, (values[-1] + center**2, center))
        slope = vectors[:, -1] @ twice_symmetric @ vectors[:, -1]
        floor = np.maximum(floor, values[-1] - slope * (trials - center) + trials**2)
        center = float(trials[floor.argmin()])
        if floor.min() >= (1 - _DISC_SHARPNESS) * best[0]:
            break
    return best[1], best[0]


def _far_center(matrix: Array, end: float) -> float:
    """1 / omega for the omega between 0 and `end` with the least ||I - omega M||, which is convex.

    Golden-section search spares small matrices the import of scipy.optimize.
    """

    def contraction(omega: float) -> float:
        return abs(omega) * _distance(matrix, 1 / omega)

    ratio, a, b = (math.sqrt(5) - 1) / 2, 0.0, end
    inner = ratio * end
    best = contraction(inner)
    for _ in range(20):  # these shrink the interval to less than 1e-4 of its length
        trial = b + ratio * (a - b)
        if (value := contraction(trial)) < best:
            b, inner, best = inner, trial, value
        else:
            a, b = b, trial
    return 1 / inner
