"""One step of GMRES."""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, kernel


@kernel
def arnoldi_step(basis: Array, j: int, triangle: Array, rotations: Array, rhs: Array) -> None:
    """Orthonormalise row j + 1 of `basis` against those before it, and extend the small problem.

    The Givens `rotations`, (steps, 2), turn the Hessenberg matrix into `triangle`, and have been
    applied to `rhs` too. Afterwards abs(rhs[j + 1]) is the norm of the residual.
    """
    known, new = basis[: j + 1], basis[j + 1]
    column = np.dot(known, new)
    projection = np.dot(column, known)
    for k in range(len(new)):
        new[k] -= projection[k]
    below = math.sqrt(np.dot(new, new))
    if below > 0:
        for k in range(len(new)):
            new[k] /= below
    for i in range(j):
        cosine, sine = rotations[i, 0], rotations[i, 1]
        triangle[i, j] = cosine * column[i] + sine * column[i + 1]
        column[i + 1] = cosine * column[i + 1] - sine * column[i]
    triangle[j, j] = math.hypot(column[j], below)
    cosine, sine = (
        (column[j] / triangle[j, j], below / triangle[j, j]) if triangle[j, j] else (0.0, 1.0)
    )
    rotations[j, 0], rotations[j, 1] = cosine, sine
    rhs[j], rhs[j + 1] = cosine * rhs[j], -sine * rhs[j]
