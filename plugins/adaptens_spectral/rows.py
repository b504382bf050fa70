"""Ranges of members, and the choice of rows that a tolerance allows."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from adaptens.toolkit import Array, Indices, Integers, reserve

EPS = 2.0**-52


@lru_cache(maxsize=256)
def index_range(start: int, stop: int) -> Indices:
    """The labels start, ..., stop - 1. Equal ranges are one object, which skips merges."""
    return np.arange(start, stop, dtype=np.int64).reshape(-1, 1)


def filled(indices: Indices, frame: Array, start: int, stop: int) -> Array:
    """`frame` on all the labels start, ..., stop - 1. It may be `frame` itself: do not write."""
    if len(indices) == stop - start:
        return frame
    reserve((stop - start) * frame.shape[1], "a frame on all members up to its last")
    result = np.zeros((stop - start, frame.shape[1]))
    result[indices[:, 0] - start] = frame
    return result


def scale_of(values: Array) -> float:
    """A power of two near the largest entry: squares of values / scale stay within floats."""
    return math.ldexp(1.0, math.frexp(float(np.abs(values).max(initial=0)))[1] - 1)


def frobenius(values: Array) -> float:
    """The l2 norm of all entries, safe from overflow and underflow."""
    scale = scale_of(values)
    return scale * float(np.linalg.norm(values / scale))


def _largest_rows(values: Array, tol: float) -> tuple[Integers, float]:
    """The fewest rows, at least one and ascending, that leave out at most `tol`; and how much."""
    scale = scale_of(values)
    sizes = np.square(values / scale).reshape(len(values), -1).sum(axis=1)
    order = len(sizes) - 1 - np.argsort(sizes[::-1], kind="stable")  # late rows go first
    dropped = scale * np.sqrt(np.cumsum(sizes[order[:-1]]))
    count = int(np.searchsorted(dropped, max(tol, 0.0), side="right"))
    return np.sort(order[count:]), float(dropped[count - 1]) if count else 0.0


def room(tol: float, spent: float) -> float:
    """What may be added in squares to `spent`, staying safely within `tol`."""
    if not tol > spent:
        return 0.0
    return tol * math.sqrt(1 - (spent / tol) ** 2) * (1 - 1e-9)


def truncated(indices: Indices, values: Array, tol: float) -> tuple[Indices, Array, float]:
    """The fewest rows that leave out at most `tol`, and how much they leave out."""
    rows, dropped = _largest_rows(values, tol)
    if len(rows) == len(values):
        return indices, values, 0.0
    kept = indices[rows]
    if kept.shape[1] == 1 and kept[0, 0] == 0 and kept[-1, 0] == len(kept) - 1:
        kept = index_range(0, len(kept))
    return kept, values[rows], dropped
