"""Ritz pairs of any bounded symmetric factor, for those that cannot diagonalise themselves."""

from __future__ import annotations

import numpy as np

from adaptens import Factor
from adaptens.toolkit import Array, Eigenspace, Indices, count_operations
from adaptens.toolkit.provisional import dense

_MAX_ROWS = 1024


def galerkin_space(factor: Factor, indices: Indices, frame: Array, tol: float) -> Eigenspace:
    """On the frame's own indices, or its largest rows, with the matrix accurate to `tol`.

    An iteration reaches further indices through its next residual.
    """
    if len(indices) > _MAX_ROWS:
        indices = indices[np.sort(np.argsort(-np.linalg.norm(frame, axis=1))[:_MAX_ROWS])]
    matrix = dense(factor.galerkin_matrix(indices, tol).matrix)
    count_operations(9 * len(indices) ** 3)
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return Eigenspace(indices, vectors, values.clip(factor.bounds().lower, factor.bounds().upper))
