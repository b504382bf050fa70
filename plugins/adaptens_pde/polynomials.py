"""Calculus on orthonormal Legendre coefficients over [0, 1].

An array (count, r) holds r polynomials, and its row n is the coefficient of L_n. The primitive of
L_k involves only L_(k-1) and L_(k+1). So the inverse of -d^2/dx^2 couples degrees that are two
apart, and its eigenpairs come from tridiagonal problems. `free` says of each end whether it is a
Neumann end.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import scipy

from adaptens.toolkit import Array, count_operations
from adaptens.toolkit.provisional import EPS


def rounded_count(count: float) -> int:
    """The count, raised to the next of a geometric sequence, so that eigenpairs are reused.

    A larger ratio than 1.15 would reuse them more often, but carry more needless degrees.
    """
    return math.ceil(1.15 ** math.ceil(math.log(max(count - 1, 4), 1.15) - 1e-9)) + 1


def derivative(full: Array) -> Array:
    """d/dx, with one row fewer, but at least one."""
    count_operations(3 * full.size)
    roots = np.sqrt(np.arange(1.0, 2 * len(full), 2))[:, None]  # the values of L_n at x = 1
    sums = np.zeros((len(full) + 1, full.shape[1]))  # row n sums the degrees n, n + 2, ...
    for parity in (0, 1):
        terms = (full * roots)[parity::2]
        sums[parity : len(full) : 2] = np.cumsum(terms[::-1], axis=0)[::-1]
    return (2 * roots * sums[1:])[: max(len(full) - 1, 1)]  # type: ignore[no-any-return]


def primitive(slopes: Array, free: tuple[bool, bool]) -> Array:
    """The function with these slopes that vanishes at the Dirichlet ends.

    Between two such ends the slopes lose their mean, and without any the function has the mean 0.
    """
    c = _primitive_coefficients(len(slopes) + 1)[:, None]
    full = np.zeros((len(slopes) + 1, slopes.shape[1]))
    full[2:] = c[2:] * slopes[1:]
    full[:-2] -= c[1:-1] * slopes[1:]
    if any(free):  # the primitive of L_0 is x, or x - 1
        full[1] += c[1] * slopes[0]
        full[0] = 0.0 if all(free) else full[0] + (0.5 if free[1] else -0.5) * slopes[0]
    return full


def derivative_norm_squared(degree: int) -> float:
    """A bound of ||v'||^2 / ||v||^2 up to this degree: the Frobenius norm of d/dx, squared."""
    return float(degree * (degree + 1) ** 2 * (degree + 2))


def _primitive_coefficients(count: int) -> Array:
    """c, such that the primitive of L_k is c[k + 1] L_(k+1) - c[k] L_(k-1) for k >= 1."""
    k = np.arange(count, dtype=np.float64)
    return np.where(k > 0, 0.5 / np.sqrt(np.abs(4 * k * k - 1)), 0.0)


def eigenpairs(diagonal: Array, second: Array, corner: float = 0.0) -> tuple[Array, Array]:
    """(vectors, values) of a symmetric matrix with a diagonal and a second off-diagonal.

    `corner` is the entry (0, 1). It joins the two parities into one chain, ..., 2, 0, 1, 3, ...
    """
    count_operations(30 * len(diagonal) ** 2)
    even, odd = np.arange(0, len(diagonal), 2), np.arange(1, len(diagonal), 2)
    chains = [(even, second[::2]), (odd, second[1::2])]
    if corner:
        chains = [(np.r_[even[::-1], odd], np.r_[second[::2][::-1], corner, second[1::2]])]
    vectors, values = np.zeros((len(diagonal), len(diagonal))), np.zeros(len(diagonal))
    for rows, beside in chains:
        pairs = scipy.linalg.eigh_tridiagonal(diagonal[rows], beside, lapack_driver="stemr")
        block = np.ix_(rows, rows) if corner else (slice(rows[0], None, 2),) * 2
        values[rows], vectors[block] = pairs
    return vectors, values


def dirichlet_eigenpairs(count: int) -> tuple[Array, Array]:
    """Ritz pairs of -v'' among the first members' sums that vanish at both ends.

    The vectors, (count, count - 2), are orthonormal. They come from the inverse operator, which
    keeps the digits of the small eigenvalues.
    """
    c = _primitive_coefficients(count)
    slopes, squares = eigenpairs(c[1:-1] ** 2 + c[2:] ** 2, -c[2:-2] * c[3:-1])
    slopes = np.vstack([np.zeros(count - 2), slopes / np.sqrt(squares)])
    return primitive(slopes, (False, False)), 1 / squares


@lru_cache(maxsize=8)
def below_energy(count: int, free: tuple[bool, bool]) -> tuple[Array, Array]:
    """Orthonormal vectors and values of a matrix M on the first members that lies below -d^2/dx^2.

    That is, <M h, h> + energy_beyond(count) ||t||^2 <= ||v'||^2 for every v that vanishes at the
    Dirichlet ends, with the head h and the tail t. Equivalently, M^-1 lies above the inverse of
    -d^2/dx^2. The form of that inverse at g is the squared norm of a primitive of g: of the one
    that vanishes at the Neumann ends, or else has the mean 0. Two of that primitive's coefficients
    join head and tail, and are split by (a + b)^2 <= 2 a^2 + 2 b^2.
    """
    c = _primitive_coefficients(count + 1)
    diagonal = c[1:] ** 2 + np.where(np.arange(count) > 1, c[:-1] ** 2, 0.0)
    diagonal[-2:] += c[-2:] ** 2
    second, corner = -c[1:-2] * c[2:-1], 0.0
    if any(free):  # the primitive's mean is g_0 / 2 +- c_1 g_1
        diagonal[:2] += 0.25, c[1] ** 2
        corner = c[1] / 2 * (free[1] - free[0])
    first = int(all(free))  # the constant then has no energy, and stands apart
    vectors, values = np.eye(count), np.zeros(count)
    vectors[first:, first:], inverses = eigenpairs(diagonal[first:], second[first:], corner)
    values[first:] = 1 / (inverses + (count + 8) * EPS * inverses.max())  # for LAPACK's rounding
    return vectors, values


def energy_beyond(count: int) -> float:
    """The number that goes with `below_energy` for all later members: 1 / (4 c[count]^2)."""
    return 4.0 * count**2 - 1
