"""Lanczos's iteration for the largest eigenvalue of a symmetric map. It proves nothing."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from .._resources import count_operations, reserve
from .._types import Array
from .dense import scale_of


def largest_ritz_pair(
    apply: Callable[[Array], Array], size: int, steps: int, start: Array | None = None
) -> tuple[float, Array]:
    """A value a little below the largest eigenvalue, and its vector. `start` defaults to random.

    The three-term recurrence loses orthogonality only to vectors that have converged, which does
    no harm to the extreme pair.
    """
    steps = min(steps, size)
    reserve(steps * size, "a Lanczos basis")
    basis, diagonal, beside = np.empty((steps, size)), np.empty(steps), np.empty(steps)
    vector = np.random.default_rng(0).uniform(-1, 1, size) if start is None else start
    vector = vector / np.linalg.norm(vector)
    for k in range(steps):
        count_operations(8 * size)
        basis[k], image = vector, apply(vector)
        if k:
            image -= beside[k - 1] * basis[k - 1]
        diagonal[k] = image @ vector
        image -= diagonal[k] * vector
        beside[k] = scipy.linalg.blas.dnrm2(image)
        if beside[k] <= 1e-10 * abs(diagonal[0]) + 1e-140:  # the space is invariant
            break
        vector = image / beside[k]
    unit = scale_of(np.append(diagonal[: k + 1], beside[:k]))  # LAPACK squares the entries
    values, vectors = scipy.linalg.eigh_tridiagonal(
        diagonal[: k + 1] / unit, beside[:k] / unit, select="i", select_range=(k, k)
    )
    return unit * float(values[0]), vectors[:, 0] @ basis[: k + 1]
