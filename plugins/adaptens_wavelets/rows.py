"""How a row of an index set names a wavelet.

A wavelet of level l lives on a dyadic cell of width 2^-l, and k tells the wavelets of one cell
apart. The scaling functions, which are the polynomials on the whole domain, have the level -1.

A row has five words. The first four are the binary digits of the left end of the cell, 63 to a
word. The last is (level + 1) * 64 + k. Lexicographic order is then the depth-first order of the
tree of cells.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from adaptens.toolkit import ArgumentError, Array, Indices, Integers

# A jump's L2 tail falls by sqrt(2) a level, so rounding is 104 levels down. A singularity needs
# more, and each word costs memory in every index set.
WORDS = 4
WORD_BITS = 63  # the sign bit stays clear, so that words compare as their digits do
DEPTH = WORDS * WORD_BITS  # the level of the smallest cell, which is half of a wavelet's
MAX_ORDER = 64  # the last word leaves k six bits

Label = tuple[int, int, int]

_FULL_WORD = 2**WORD_BITS - 1
_WORD_SHIFTS = tuple(WORD_BITS * word for word in reversed(range(WORDS)))


def rows_of(labels: Iterable[Label]) -> Indices:
    """The row of each valid label."""
    rows = []
    for level, shift, k in labels:
        left = shift << (DEPTH - level)
        rows.append([*(left >> s & _FULL_WORD for s in _WORD_SHIFTS), (level + 1) * MAX_ORDER + k])
    return np.array(rows, dtype=np.int64).reshape(-1, WORDS + 1)


def rows_split_at(edges: Iterable[int]) -> Indices:
    """For each edge, counted in the smallest cells, a row of the cell whose midpoint it is."""
    lowest_digits = [(edge, (edge & -edge).bit_length()) for edge in edges]
    return rows_of((DEPTH - n, edge >> n, 0) for edge, n in lowest_digits)


def labels_of(rows: Indices) -> list[Label]:
    """(level, shift, k) of each row."""
    labels = []
    for *words, tag in np.asarray(rows).tolist():
        left = 0
        for word in words:
            left = left << WORD_BITS | word
        level = tag // MAX_ORDER - 1
        labels.append((level, left >> (DEPTH - level), tag % MAX_ORDER))
    return labels


def checked_label(label: Any, order: int) -> Label:
    """`label` in Python ints, if it names a member."""
    parts = list(label) if isinstance(label, Iterable) else []
    if len(parts) == 3 and all(_is_integer(part) for part in parts):
        level, shift, k = map(int, parts)
        if -1 <= level < DEPTH and 0 <= shift < 1 << max(level, 0) and 0 <= k < order:
            return level, shift, k
    raise ArgumentError(
        f"labels holds {label!r:.80}: a label is (-1, 0, k) or (level, shift, k), integers with "
        f"0 <= level < {DEPTH}, 0 <= shift < 2**level and 0 <= k < {order}"
    )


def _is_integer(value: Any) -> bool:
    return type(value) is int or (
        isinstance(value, numbers.Integral) and not isinstance(value, bool)
    )


def levels(rows: Indices) -> Integers:
    """The level of each row, -1 for a scaling function."""
    return rows[:, WORDS] // MAX_ORDER - 1


def left_ends(rows: Indices) -> Array:
    """Where in [0, 1] each row's cell starts, rounded."""
    return rows[:, :WORDS] @ 2.0 ** (-WORD_BITS * np.arange(1, WORDS + 1))


def coarsest(start: int, stop: int, order: int) -> Indices:
    """The index set of the members from `start` to `stop`, counted level by level."""
    cell, k = np.divmod(np.arange(start, stop), order)  # cell 0 holds the scaling functions
    level = np.frexp(cell)[1].astype(np.int64) - 1
    rows = np.zeros((len(cell), WORDS + 1), dtype=np.int64)
    fine = level > 0
    rows[fine, 0] = (cell[fine] - (1 << level[fine])) << (WORD_BITS - level[fine])
    rows[:, WORDS] = (level + 1) * MAX_ORDER + k
    return rows[np.lexsort((rows[:, WORDS], rows[:, 0]))]
