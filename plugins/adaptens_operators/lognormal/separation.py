"""exp(y @ modes) as a short sum of products of one function of each parameter.

At a cell with the column psi of `modes`, the field is exp(y . psi): a product already, and a smooth
function of psi. So it is interpolated from the field at a few cells, the *pivots*:

    exp(y . psi) = the sum over the pivots q of weights[q](psi) exp(y . psi_q), nearly.

The correlation of the field at two cells is the Gaussian kernel k = exp(-|psi - psi'|^2 / 2). Its
Cholesky factorisation with pivoting chooses the cells, and shows the error. The weights with the
least mean square of the relative error are those of interpolation by k, times k(psi, psi_q)^2.
"""

from __future__ import annotations

import numpy as np
import scipy

from adaptens.toolkit import Array, Integers, count_operations, reserve

_MOST_PIVOTS = 1000  # each is a matrix to assemble, and a term in every product of a sweep
_FINEST = 1e-7  # the kernel holds the squares of the errors


def separated(modes: Array, tol: float) -> tuple[Integers, Array]:
    """The pivots, and the weights, (pivots, cells), for about this relative error at each cell."""
    cells = modes.shape[1]
    lower, squared_errors = np.empty((16, cells)), np.ones(cells)
    pivots = [int(np.square(modes).sum(axis=0).argmin())]
    while True:
        k, pivot = len(pivots) - 1, pivots[-1]
        if k == len(lower):
            reserve(
                4 * lower.size, "the separated field", "loosen the tolerance, or use fewer modes"
            )
            lower = np.vstack([lower, np.empty_like(lower)])
        count_operations(cells * (2 * k + 3 * len(modes)))
        kernel = np.exp(-np.square(modes - modes[:, [pivot]]).sum(axis=0) / 2)
        lower[k] = (kernel - lower[:k, pivot] @ lower[:k]) / np.sqrt(squared_errors[pivot])
        squared_errors -= np.square(lower[k])
        if squared_errors.max() <= max(tol, _FINEST) ** 2 or len(pivots) == _MOST_PIVOTS:
            break
        pivots.append(int(squared_errors.argmax()))
    lower = lower[: len(pivots)]
    interpolation = scipy.linalg.solve_triangular(lower[:, pivots], lower)
    interpolation[:, pivots] = np.eye(len(pivots))  # the exponentials would magnify its rounding
    distances = scipy.spatial.distance.cdist(modes.T[pivots], modes.T, "sqeuclidean")
    return np.array(pivots), interpolation * np.exp(-distances)
