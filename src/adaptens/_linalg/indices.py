"""Set operations on index sets, whose rows mean nothing here.

An index set is an int64 array, (n, width), with distinct rows in lexicographic order. So two sets
are merged or matched in one pass over both.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._compile import kernel, kernel_part
from .._resources import reserve
from .._types import Array, Indices, Integers

_MOST_IN_A_ROW = 16  # arrays that are added; the rounding of more could exceed the allowance


def union(sets: Sequence[Indices]) -> tuple[Indices, list[Integers | None]]:
    """The union, and where each set's rows lie in it. None stands for all rows, in order."""
    merged = sets[0]
    for other in sets[1:]:
        if other is not merged:
            wider = _merge(_plain(merged), _plain(other))
            # An equal set is kept as the same object, so that later work on it is shared.
            if len(wider) > len(merged):
                merged = other if len(wider) == len(other) else wider
    return merged, [None if len(rows) == len(merged) else locate(rows, merged) for rows in sets]


def locate(wanted: Indices, indices: Indices) -> Integers:
    """For each row of `wanted`, its position in `indices`, or -1. Both are index sets."""
    return _locate(_plain(wanted), _plain(indices))


def gather(indices: Indices, values: Array, wanted: Indices) -> Array:
    """The rows of `values` that belong to `wanted`, and zero where `indices` has none."""
    if wanted is indices:
        return values
    position = locate(wanted, indices)
    result = np.zeros((len(wanted), *values.shape[1:]))
    result[position >= 0] = values[position[position >= 0]]
    return result


def add_blocks(blocks: Sequence[tuple[Indices, Array]]) -> tuple[Indices, Array]:
    """The sum of arrays whose rows belong to different index sets."""
    if len(blocks) > _MOST_IN_A_ROW:
        half = len(blocks) // 2
        blocks = [add_blocks(blocks[:half]), add_blocks(blocks[half:])]
    indices, rows = union([block_rows for block_rows, _ in blocks])
    total = np.zeros((len(indices), *blocks[0][1].shape[1:]))
    for (_, values), block_indices in zip(blocks, rows, strict=True):
        total[slice(None) if block_indices is None else block_indices] += values
    return indices, total


@lru_cache(maxsize=256)
def index_range(start: int, stop: int) -> Indices:
    """The index set start, ..., stop - 1, of width 1.

    Equal ranges are one object, which `union` need not merge: do not write to it.
    """
    return np.arange(start, stop, dtype=np.int64).reshape(-1, 1)


def filled(indices: Indices, frame: Array, start: int, stop: int) -> Array:
    """`frame`, (len(indices), r), on all the rows start, ..., stop - 1, with zeros in the gaps.

    The result may be `frame` itself: do not write to it.
    """
    if len(indices) == stop - start:
        return frame
    reserve((stop - start) * frame.shape[1], "a frame on all members up to its last")
    result = np.zeros((stop - start, frame.shape[1]))
    result[indices[:, 0] - start] = frame
    return result


def is_index_set(rows: Indices) -> bool:
    """Whether the rows are distinct and in lexicographic order."""
    first_change = (rows[1:] != rows[:-1]).argmax(axis=1)[:, None]
    return bool(np.take_along_axis(rows[1:] > rows[:-1], first_change, axis=1).all())


def _plain(indices: Indices) -> Indices:
    """The one array type that the kernels are compiled for."""
    if indices.flags.carray and indices.dtype == np.int64:
        return indices
    return np.array(indices, dtype=np.int64, order="C")


@kernel_part(_nrt=False, forceinline=True)
def _compare(a: Indices, i: int, b: Indices, j: int) -> int:
    for column in range(min(a.shape[1], b.shape[1])):
        if a[i, column] != b[j, column]:
            return -1 if a[i, column] < b[j, column] else 1
    return 0


@kernel
def _merge(a: Indices, b: Indices) -> Indices:
    merged = np.empty((len(a) + len(b), min(a.shape[1], b.shape[1])), dtype=np.int64)
    i = j = count = 0
    while i < len(a) or j < len(b):
        order = 1 if i == len(a) else -1 if j == len(b) else _compare(a, i, b, j)
        for column in range(merged.shape[1]):
            merged[count, column] = a[i, column] if order <= 0 else b[j, column]
        i += order <= 0
        j += order >= 0
        count += 1
    return merged[:count]


@kernel
def _locate(wanted: Indices, indices: Indices) -> Integers:
    position = np.empty(len(wanted), dtype=np.int64)
    j = 0
    for i in range(len(wanted)):
        while j < len(indices) and _compare(indices, j, wanted, i) < 0:
            j += 1
        is_present = j < len(indices) and _compare(indices, j, wanted, i) == 0
        position[i] = j if is_present else -1
    return position
