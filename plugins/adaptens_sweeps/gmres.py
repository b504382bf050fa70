"""GMRES for the local systems, preconditioned from the right."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from adaptens.toolkit import Array, count_operations, reserve

from .kernels.arnoldi import arnoldi_step

Map = Callable[[Array], Array]


def gmres(apply: Map, inverse: Map, rhs: Array, tol: float, steps: int) -> tuple[Array, float]:
    """x with ||rhs - apply(x)|| <= tol, or the best after that many steps; and that norm."""
    norm = float(np.linalg.norm(rhs))
    reserve(steps * rhs.size, "the Krylov basis of a local solve")
    basis, triangle = np.empty((steps + 1, rhs.size)), np.zeros((steps, steps))
    rotations, small_rhs = np.empty((steps, 2)), np.zeros(steps + 1)
    basis[0], small_rhs[0] = rhs.ravel() / norm, norm
    directions: list[Array] = []
    for j in range(steps):
        direction = inverse(basis[j].reshape(rhs.shape))
        basis[j + 1] = apply(direction).ravel()
        count_operations(4 * (j + 2) * rhs.size)
        arnoldi_step(basis, j, triangle, rotations, small_rhs)
        if not 0 < triangle[j, j] < np.inf:  # the system is singular, or has overflowed
            break
        directions.append(direction)
        norm = abs(small_rhs[j + 1])
        if norm <= tol:
            break
    solution, count = np.zeros(rhs.shape), len(directions)
    if count:
        weights = lapack.dtrtrs(triangle[:count, :count], small_rhs[:count])[0]
        for weight, direction in zip(weights, directions, strict=True):
            solution += weight * direction
    return solution, norm
