"""Ritz pairs of any bounded symmetric factor, for those that cannot diagonalise themselves."""

from __future__ import annotations

import numpy as np

from adaptens import Factor
from adaptens.toolkit import Array, Eigenspace, Indices, count_operations
from adaptens.toolkit.provisional import dense

_MAX_ROWS = 1024  # the dense eigenvalue problem costs the cube of this


def galerkin_space(factor: Factor, indices: Indices, frame: Array, tol: float) -> Eigenspace:
    """The eigenpairs of the factor's Galerkin matrix, which is computed to `tol`.

    The space is that of the frame's indices, or of its largest rows if there are too many. An
    iteration reaches further indices through its next residual.
    """
    if len(indices) > _MAX_ROWS:
        indices = indices[np.sort(np.argsort(-np.linalg.norm(frame, axis=1))[:_MAX_ROWS])]
    matrix = dense(factor.galerkin_matrix(indices, tol).matrix)
    count_operations(9 * len(indices) ** 3)
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return Eigenspace(indices, vectors, values.clip(factor.bounds().lower, factor.bounds().upper))
