"""Polynomials of the time within a step, which runs over [0, 1], in Legendre's members."""

from __future__ import annotations

import numpy as np

from ..._fitting.legendre import gauss, legendre_values
from ..._types import Array


def values_at(s: float, count: int) -> Array:
    """Those of the first `count` members, (count,). Their norm is at most `count`."""
    if s in (0.0, 1.0):
        return np.asarray(np.sqrt(2.0 * np.arange(count) + 1) * (2 * s - 1) ** np.arange(count))
    return np.asarray(legendre_values(np.array([s]), count)[0])


def upwind_derivative(count: int) -> Array:
    """The matrix of w -> w' + w(0) * l, where l is the polynomial with <l, v> = v(0) for all v."""
    n = np.arange(count)
    signs = np.where(n[:, None] <= n, 1.0, (-1.0) ** (n[:, None] - n))
    return np.asarray(signs * np.sqrt(np.outer(2.0 * n + 1, 2.0 * n + 1)))


def restriction(count: int, share: float, new_count: int) -> Array:
    """The matrix, (new_count, count), to a step that is the first `share` of this one."""
    nodes, weights = gauss(max(count, new_count))
    tests = legendre_values(nodes, new_count).T * weights
    return np.asarray(tests @ legendre_values(share * nodes, count))
