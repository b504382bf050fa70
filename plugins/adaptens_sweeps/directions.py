"""The directions by which a frame is enriched."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from adaptens import Tensor
from adaptens.toolkit import Array, count_operations, largest_rank, recompressed

from .pieces import product

_GRAM_RESOLUTION = 1e-8  # eigenvectors of a Gram matrix below this are not orthogonal enough


def leading_directions(
    residual: Array, frame: Array, most: int, least: float, tail: float = 0.0
) -> Array:
    """Orthonormal columns outside `frame`: the residual's singular vectors above `least`.

    The last ones are left out as long as their singular values have a norm of at most `tail`.
    """
    if most <= 0 or not residual.size:
        return frame[:, :0]
    count_operations(2 * residual.size * (2 * frame.shape[1] + residual.shape[1] + most))
    outside = residual - product(frame, product(frame.T, residual))
    squares, vectors, _ = lapack.dsyevd(outside.T @ outside)
    # The Gram matrix's rounding, and that of the projection, would leave columns that are askew.
    floor = max(least**2, _GRAM_RESOLUTION * squares[-1], 1e-24 * np.vdot(residual, residual))
    is_wanted = (squares > floor) & (np.cumsum(squares) > tail**2)
    kept = len(squares) - min(most, int(np.count_nonzero(is_wanted)))
    directions = outside @ (vectors[:, kept:] / np.sqrt(squares[kept:]))
    return np.asarray(directions - frame @ (frame.T @ directions))


def enrichment(residual: Tensor, u: Tensor) -> Tensor:
    """The leading directions of the whole residual, for u to gain with a negligible weight.

    A sweep's own enrichment may miss couplings between distant modes.
    """
    return recompressed(residual, 0.0, 4 + largest_rank(u) // 4).tensor
