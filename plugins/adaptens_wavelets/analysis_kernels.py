"""Compiled sweeps from polynomials on the leaves of a tree to wavelet coefficients.

`analyse` is the fast wavelet transform. Going up the tree, it splits the polynomials on two halves
into one polynomial on their parent and that parent's wavelet coefficients, its details. `select`
then drops the smallest coefficients, and lists the others as an index set.

`details` has the shape (blocks, order, r) for r functions. Block 0 belongs to the scaling
functions, and block (child[cell] + 1) / 2 to a split cell. `tree_kernels` describes the tree.
"""

from __future__ import annotations

import struct

import numpy as np

from adaptens.toolkit import Array, Indices, Integers, kernel

from .rows import MAX_ORDER, WORD_BITS, WORDS
from .two_scale import ROOT_WIDTHS

_BINS = 192  # they span 48 octaves below the budget; smaller squares share the first bin
_BIN_SHIFT = 50  # leaves a float's exponent and two more bits: four bins to an octave


@kernel(fastmath={"reassoc", "contract"})
def analyse(
    child: Integers, level: Integers, polys: Array, halves: Array, wavelets: Array
) -> tuple[Array, Array]:
    """The details, (blocks, order, r), and their squares summed over r. Overwrites split cells."""
    order, rank = polys.shape[1], polys.shape[2]
    details = np.empty(((len(child) + 1) // 2, order, rank))
    squares = np.empty((len(details), order))
    for cell in range(len(child) - 1, -1, -1):
        left = child[cell]
        if not left:
            continue
        block, scale = (left + 1) // 2, ROOT_WIDTHS[level[cell]] / 2
        for k in range(order):
            for c in range(rank):
                polys[cell, k, c] = details[block, k, c] = 0.0
            for i in range(order):
                # Each table's left half mirrors its right half.
                low_pass, high_pass = halves[1, i, k] / 2, wavelets[1, i, k] * scale
                low_sign = 1.0 - 2 * ((i + k) & 1)
                high_sign = 1.0 - 2 * ((i + k + order) & 1)
                for c in range(rank):
                    first, second = polys[left, i, c], polys[left + 1, i, c]
                    polys[cell, k, c] += low_pass * (second + low_sign * first)
                    details[block, k, c] += high_pass * (second + high_sign * first)
    for k in range(order):
        for c in range(rank):
            details[0, k, c] = polys[0, k, c]
    for block in range(len(details)):
        for k in range(order):
            total = 0.0
            for c in range(rank):
                total += details[block, k, c] * details[block, k, c]
            squares[block, k] = total
    return details, squares


def select(
    child: Integers,
    level: Integers,
    visits: Integers,
    details: Array,
    squares: Array,
    budget: float,
    unit: float,
) -> tuple[Indices, Array, float]:
    """Drop the smallest rows, while their squares sum to at most `budget`.

    In the place of sorting, the squares are put in bins by their leading bits. Whole bins are
    dropped from the smallest up, and of the first that does not fit, as many rows as do. `visits`
    lists the cells depth first, which is the order of an index set.

    Returns the other rows, at least one; their values times `unit`; and that sum.
    """
    # The last bin, _BINS, holds what exceeds the budget.
    lowest = (int.from_bytes(struct.pack(">d", budget), signed=True) >> _BIN_SHIFT) - _BINS + 1
    bits = squares.view(np.int64)  # here, as a view takes long to compile
    return _select(child, level, visits, details, squares, bits, lowest, budget, unit)


@kernel
def _select(
    child: Integers,
    level: Integers,
    visits: Integers,
    details: Array,
    squares: Array,
    bits: Integers,
    lowest: int,
    budget: float,
    unit: float,
) -> tuple[Indices, Array, float]:
    """`bits` are those of `squares`, and `lowest` is the leading bits of the first bin."""
    blocks, order, rank = details.shape
    bin_sums = np.empty(_BINS + 1)
    for bin_ in range(_BINS + 1):
        bin_sums[bin_] = 0.0
    for block in range(blocks):
        for k in range(order):
            bin_ = min(max((bits[block, k] >> _BIN_SHIFT) - lowest, 0), _BINS)
            bin_sums[bin_] += squares[block, k]
    last_bin, dropped = 0, 0.0
    while last_bin < _BINS and dropped + bin_sums[last_bin] <= budget:
        dropped += bin_sums[last_bin]
        last_bin += 1

    keep, count = np.empty((blocks, order), np.bool_), 0
    for block in range(blocks - 1, -1, -1):
        for k in range(order):
            square = squares[block, k]
            bin_ = max((bits[block, k] >> _BIN_SHIFT) - lowest, 0)
            kept = bin_ >= last_bin
            if bin_ == last_bin and dropped + square <= budget:
                kept, dropped = False, dropped + square
            if square == 0 and budget == 0:  # the square of a tiny column underflows
                kept = False
                for c in range(rank):
                    kept |= details[block, k, c] != 0
            keep[block, k] = kept
            count += kept
    if count == 0:
        keep[0, 0], count = True, 1

    rows, values = np.empty((count, WORDS + 1), np.int64), np.empty((count, rank))
    left_end = np.empty(WORDS, np.int64)
    for word in range(WORDS):
        left_end[word] = 0
    n = 0
    # -1 stands for the scaling functions
    for visit in range(-1, len(visits)):
        block, depth = 0, -1
        if visit >= 0:
            cell = visits[visit]
            block, depth = (child[cell] + 1) // 2, level[cell]
            if cell and not cell & 1:  # a right half: its last digit is 1, and zeros follow
                word, shift = (depth - 1) // WORD_BITS, WORD_BITS - 1 - (depth - 1) % WORD_BITS
                left_end[word] = (left_end[word] >> shift | 1) << shift
                for later in range(word + 1, WORDS):
                    left_end[later] = 0
            if not block:
                continue
        for k in range(order):
            if keep[block, k]:
                for word in range(WORDS):
                    rows[n, word] = left_end[word]
                rows[n, WORDS] = (depth + 1) * MAX_ORDER + k
                for c in range(rank):
                    values[n, c] = unit * details[block, k, c]
                n += 1
    return rows, values, dropped
