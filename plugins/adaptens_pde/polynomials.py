"""Calculus on orthonormal Legendre coefficients over [0, 1].

An array (degrees, r) holds r polynomials, and its row n is the coefficient of L_n. The primitive of
L_k involves only L_(k-1) and L_(k+1). So the inverse of -d^2/dx^2 couples degrees that are two
apart, and its eigenpairs come from two tridiagonal problems, one for each parity.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import scipy

from adaptens.toolkit import Array, Indices, count_operations, svd

MAX_DEGREE = 2560  # of an eigenspace, whose dense vectors then take 50 MiB
_EPS = 2.0**-52


@lru_cache(maxsize=256)
def degrees(count: int) -> Indices:
    """The index set 0, ..., count - 1. Equal sets are one object, which saves merging them."""
    return np.arange(count, dtype=np.int64).reshape(-1, 1)


def filled(indices: Indices, frame: Array, count: int = 0) -> Array:
    """The frame with a row for every degree, and at least `count` rows."""
    full = np.zeros((max(int(indices[-1, 0]) + 1, count), frame.shape[1]))
    full[indices[:, 0]] = frame
    return full


def rounded_degree(degree: float) -> int:
    """The degree, raised to the next of a geometric sequence, so that eigenpairs are reused.

    A larger ratio than 1.15 would reuse them more often, but carry more needless degrees.
    """
    return math.ceil(1.15 ** math.ceil(math.log(max(degree, 4), 1.15) - 1e-9))


def _roots(count: int) -> Array:
    """sqrt(2 n + 1) for n < count, which is the value of L_n at x = 1."""
    return np.sqrt(np.arange(1, 2 * count, 2), dtype=np.float64)


def derivative(full: Array) -> Array:
    """d/dx, with one row fewer, but at least one."""
    count_operations(3 * full.size)
    roots = _roots(len(full))[:, None]
    sums = np.zeros((len(full) + 1, full.shape[1]))  # row n sums the degrees n, n + 2, ...
    for parity in (0, 1):
        terms = (full * roots)[parity::2]
        sums[parity : len(full) : 2] = np.cumsum(terms[::-1], axis=0)[::-1]
    return (2 * roots * sums[1:])[: max(len(full) - 1, 1)]


def primitive(slopes: Array) -> Array:
    """The function that vanishes at both ends and has these slopes, less their mean."""
    c = _primitive_coefficients(len(slopes) + 1)[:, None]
    full = np.zeros((len(slopes) + 1, slopes.shape[1]))
    full[2:] = c[2:] * slopes[1:]
    full[:-2] -= c[1:-1] * slopes[1:]
    return full


def boundary_part(full: Array) -> Array:
    """What the L2 projection on the polynomials that vanish at both ends takes away."""
    part = np.zeros_like(full)
    for parity in range(min(2, len(full))):
        values = _roots(len(full))[parity::2]  # of these members at x = 1
        part[parity::2] = np.outer(values, values @ full[parity::2] / (values @ values))
    return part


def derivative_norm_squared(degree: int) -> float:
    """A bound of ||v'||^2 / ||v||^2 up to this degree: the Frobenius norm of d/dx, squared."""
    return float(degree * (degree + 1) ** 2 * (degree + 2))


def _primitive_coefficients(count: int) -> Array:
    """c, such that the primitive of L_k is c[k + 1] L_(k+1) - c[k] L_(k-1) for k >= 1."""
    k = np.arange(count, dtype=np.float64)
    return np.where(k > 0, 0.5 / np.sqrt(np.abs(4 * k * k - 1)), 0.0)


def _eigenpairs(diagonal: Array, second: Array) -> tuple[Array, Array]:
    """(vectors, values) of a symmetric matrix with a diagonal and a second off-diagonal."""
    count_operations(30 * len(diagonal) ** 2)
    vectors, values = np.zeros((len(diagonal), len(diagonal))), np.zeros(len(diagonal))
    for parity in (0, 1):
        eigenpairs = scipy.linalg.eigh_tridiagonal(
            diagonal[parity::2], second[parity::2], lapack_driver="stemr"
        )
        values[parity::2], vectors[parity::2, parity::2] = eigenpairs
    return vectors, values


def dirichlet_eigenpairs(degree: int, form: Array | None = None) -> tuple[Array, Array]:
    """Ritz pairs of -(a v')' among the polynomials of this degree that vanish at both ends.

    `form` holds the integrals of a L_j L_k for j, k = 1, ..., degree - 1; None stands for a = 1.
    The vectors, (degree + 1, degree - 1), are orthonormal. They come from the inverse operator,
    which keeps the digits of the small eigenvalues.
    """
    if form is None:
        c = _primitive_coefficients(degree + 1)
        slopes, squares = _eigenpairs(c[1:-1] ** 2 + c[2:] ** 2, -c[2:-2] * c[3:-1])
        return primitive(np.vstack([np.zeros(degree - 1), slopes / np.sqrt(squares)])), 1 / squares
    members = primitive(np.eye(degree)[:, 1:])
    vectors, values, _ = svd(
        scipy.linalg.solve_triangular(np.linalg.cholesky(form), members.T, lower=True).T
    )
    return vectors - boundary_part(vectors), values**-2


@lru_cache(maxsize=8)
def dual_eigenpairs(degree: int) -> tuple[Array, Array]:
    """Orthonormal vectors V and values m with ||g||^2 in H^-1 <= sum of (V^T g)^2 / m.

    It holds for all g up to this degree, and is an equality but for the rounding margin. That
    norm squared is the sum over k >= 1 of <g, the primitive of L_k>^2.
    """
    c = _primitive_coefficients(degree + 2)
    diagonal = c[1:] ** 2 + np.where(np.arange(degree + 1) > 1, c[:-1] ** 2, 0.0)
    vectors, values = _eigenpairs(diagonal, -c[1:-2] * c[2:-1])
    return vectors, 1 / (values + degree * _EPS * values.max())
