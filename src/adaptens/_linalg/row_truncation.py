"""The choice of the coefficients that a tolerance allows to drop.

In an orthonormal basis, dropping rows of an array changes it by their l2 norm, and that error adds
in squares to a tail outside the array. So the best choice is to drop the smallest rows first.
"""

from __future__ import annotations

import math

import numpy as np

from .._types import Array, Indices, Integers
from .dense import scale_of
from .indices import index_range


def _largest_rows(values: Array, tol: float) -> tuple[Integers, float]:
    """The fewest rows, at least one and ascending, that leave out at most `tol`; and how much."""
    scale = scale_of(values)
    squares = np.square(values / scale).reshape(len(values), -1).sum(axis=1)
    order = len(squares) - 1 - np.argsort(squares[::-1], kind="stable")  # late rows go first
    dropped = scale * np.sqrt(np.cumsum(squares[order[:-1]]))
    count = int(np.searchsorted(dropped, max(tol, 0.0), side="right"))
    return np.sort(order[count:]), float(dropped[count - 1]) if count else 0.0


def remaining_tolerance(tol: float, spent: float) -> float:
    """What may be added in squares to the error `spent`, so that the sum stays within `tol`."""
    if not tol > spent:
        return 0.0
    return tol * math.sqrt(1 - (spent / tol) ** 2) * (1 - 1e-9)  # a margin for rounding


def truncated_rows(indices: Indices, values: Array, tol: float) -> tuple[Indices, Array, float]:
    """The fewest rows of `values`, (n,) or (n, r), that leave out at most `tol`.

    Returns their indices, their values, and the norm of what is left out. One row always stays.
    """
    rows, dropped = _largest_rows(values, tol)
    if len(rows) == len(values):
        return indices, values, 0.0
    kept = indices[rows]
    if kept.shape[1] == 1 and kept[0, 0] == 0 and kept[-1, 0] == len(kept) - 1:
        kept = index_range(0, len(kept))
    return kept, values[rows], dropped
