"""Matrices that depend affinely on random parameters, from any finite element code."""

from __future__ import annotations

from typing import Any

import adaptens as at
from adaptens.toolkit.provisional import operator

from .arguments import checked_intervals, checked_load, checked_matrices
from .load import affine_load


def affine(matrices: Any, load: Any, intervals: Any = None) -> tuple[at.Operator, at.RightHandSide]:
    """(A0 + sum of y_j A_j) u = b, where each y_j is uniform on its interval.

    Variable 0 is the node's number, and variable j is y_j. The bound is in the energy norm of
    the matrix at the midpoint of the intervals, against this discrete problem.

    Args:
        matrices: [A0, ..., Am], symmetric, sparse or dense. Their sum must be positive definite
            for all y; a single one need not be.
        load: The vector b, or [b0, ..., bm] for b0 + sum of y_j b_j.
        intervals: A pair (low, high) for each parameter, or one for all. The default is (-1, 1).
    """
    given = checked_matrices(matrices)
    vectors = checked_load(load, given[0].shape[0], len(given))
    A = operator(
        "affine_matrices", matrices=given, intervals=checked_intervals(intervals, len(given) - 1)
    )
    return A, affine_load(vectors, A.bases)
