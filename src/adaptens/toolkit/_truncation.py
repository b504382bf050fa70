"""The choice of the coefficients that a tolerance allows to drop."""

from __future__ import annotations

import math

import numpy as np

from .._linalg.dense import scale_of
from .._linalg.indices import index_range
from .._types import Array, Indices, Integers


def _largest_rows(values: Array, tol: float) -> tuple[Integers, float]:
    """The fewest rows, at least one and ascending, that leave out at most `tol`; and how much."""
    scale = scale_of(values)
    sizes = np.square(values / scale).reshape(len(values), -1).sum(axis=1)
    order = len(sizes) - 1 - np.argsort(sizes[::-1], kind="stable")  # late rows go first
    dropped = scale * np.sqrt(np.cumsum(sizes[order[:-1]]))
    count = int(np.searchsorted(dropped, max(tol, 0.0), side="right"))
    return np.sort(order[count:]), float(dropped[count - 1]) if count else 0.0


def remaining_tolerance(tol: float, spent: float) -> float:
    """What may be added in squares to `spent`, staying safely within `tol`."""
    if not tol > spent:
        return 0.0
    return tol * math.sqrt(1 - (spent / tol) ** 2) * (1 - 1e-9)


def truncated_rows(indices: Indices, values: Array, tol: float) -> tuple[Indices, Array, float]:
    """The fewest rows that leave out at most `tol`, and how much they leave out."""
    rows, dropped = _largest_rows(values, tol)
    if len(rows) == len(values):
        return indices, values, 0.0
    kept = indices[rows]
    if kept.shape[1] == 1 and kept[0, 0] == 0 and kept[-1, 0] == len(kept) - 1:
        kept = index_range(0, len(kept))
    return kept, values[rows], dropped
