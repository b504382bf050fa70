"""The coordinates in which the energy norm of a sparse matrix is l2."""

from __future__ import annotations

from typing import final

import numpy as np

from .._interfaces.metric import Coordinates
from .._linalg.cholesky import Cholesky
from .._linalg.indices import filled, index_range
from .._resources import reserve
from .._types import Array, Indices


@final
class CholeskyCoordinates(Coordinates):
    """For the matrix S C C^T S, with S = diag(`scales`): C^T S v, and C^-1 S^-1 r for residuals."""

    def __init__(self, factor: Cholesky, scales: Array | None = None) -> None:
        self._factor, self._points = factor, index_range(0, len(factor.order))
        self._scales = np.ones((1, 1)) if scales is None else scales[:, None]

    def _filled(self, indices: Indices, frame: Array) -> Array:
        reserve(4 * len(self._points) * frame.shape[1], "a frame over all nodes")
        return filled(indices, frame, 0, len(self._points))

    def from_solution(self, indices: Indices, frame: Array) -> tuple[Indices, Array]:
        return self._points, self._factor.transposed_times(
            self._scales * self._filled(indices, frame)
        )

    def to_solution(self, indices: Indices, frame: Array) -> tuple[Indices, Array]:
        return self._points, self._factor.transposed_solve(
            self._filled(indices, frame)
        ) / self._scales

    def from_residual(self, indices: Indices, frame: Array) -> tuple[Indices, Array]:
        return self._points, self._factor.solve(self._filled(indices, frame) / self._scales)

    def to_residual(self, indices: Indices, frame: Array) -> tuple[Indices, Array]:
        """The inverse of `from_residual`."""
        return self._points, self._scales * self._factor.times(self._filled(indices, frame))
