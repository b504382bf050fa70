"""Gauss rules and Legendre polynomials on [0, 1].

The polynomials are orthonormal there, so the first coefficient of a function is its mean, and the
l2 norm of all coefficients is its root mean square.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
import scipy
from numpy.polynomial import legendre

from .._types import Array

MAX_ORDER = 48
"""The most nodes at which the error of interpolation is bounded."""
GAUSS_CONSTANTS = np.array([1 / math.comb(2 * n, n) for n in range(MAX_ORDER + 1)])
"""n!^2 / (2n)!: that error at n Gauss nodes, over the largest n-th Taylor coefficient."""


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """The Gauss-Legendre nodes and weights of [0, 1]. The arrays are shared: do not write."""
    if count <= 100:  # spares a new process the import
        x: Any = legendre.leggauss(count)[0].astype(np.longdouble)
    else:
        x = scipy.special.roots_legendre(count)[0].astype(np.longdouble)
    for _ in range(2):  # Newton steps in extended precision give the weights their last digits
        previous, value = np.ones_like(x), x
        for n in range(1, count):
            previous, value = value, ((2 * n + 1) * x * value - n * previous) / (n + 1)
        slope = count * (previous - x * value) / (1 - x * x)
        weights = 1 / ((1 - x * x) * slope * slope)
        x = x - value / slope
    return ((x + 1) / 2).astype(np.float64), weights.astype(np.float64)


def legendre_values(t: Array, count: int) -> Array:
    """The first `count` orthonormal Legendre polynomials of [0, 1] at t, on a new last axis."""
    return legendre.legvander(2 * t - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1.0)  # type: ignore[no-any-return]


@cache
def at_nodes(nodes: int, count: int) -> Array:
    """The first `count` Legendre polynomials at Gauss nodes, (nodes, count)."""
    return legendre_values(gauss(nodes)[0].astype(np.longdouble), count).astype(np.float64)


def interpolate(values: Array) -> Array:
    """From values at the Gauss nodes to coefficients, (pieces, count)."""
    count = values.shape[1]
    phi = at_nodes(count, count)
    transform = phi * gauss(count)[1][:, None]
    middle = values[:, count // 2]  # taken out first, so that a constant stays exact
    varying = values - middle[:, None]
    coefficients = varying @ transform
    coefficients += (varying - coefficients @ phi.T) @ transform  # the nodes are rounded
    coefficients[:, 0] += middle
    return coefficients
