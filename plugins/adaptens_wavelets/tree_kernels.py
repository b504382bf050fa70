"""Compiled sweeps over a tree of dyadic cells: building it, synthesis, integration and evaluation.

Cell 0 is [0, 1]. `child[cell]` is its left half, the right half follows it, and 0 marks a leaf.
Halves come after their parent, so a forward loop goes down the tree and a backward loop goes up. A
cell that has halves is called split. A wavelet's cell is always split, since the wavelet is a
different polynomial on each half.

`polys[cell]`, (count, r), holds the Legendre coefficients of r functions on that cell, scaled so
that the first is the mean. The tables `halves`, `wavelets`, `primitive` and `jacobi` are those of
`two_scale`.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, Indices, Integers, kernel
from adaptens.toolkit.provisional import kernel_part

from .rows import DEPTH, MAX_ORDER, WORD_BITS, WORDS
from .two_scale import ROOT_WIDTHS, WIDTHS


@kernel
def grow_tree(rows: Indices, order: int) -> tuple[Integers, Integers, Integers]:
    """The least tree that splits each row's cell: child, level, and the cell of each row.

    A row's digits are the path from the root to its cell. The first pass finds how much of that
    path each row shares with the row before it, which bounds the size of the tree. The second walks
    the rest of each path. The tree is empty if a row names no member.
    """
    cell_of_row = np.empty(len(rows), np.int64)
    capacity, previous_depth = 1, 0
    for i in range(len(rows)):
        depth = rows[i, WORDS] // MAX_ORDER - 1
        if depth < -1 or depth >= DEPTH or rows[i, WORDS] % MAX_ORDER >= order:
            return cell_of_row[:0], cell_of_row[:0], cell_of_row
        depth = max(depth, 0)
        shared_depth = min(depth, previous_depth)
        for word in range(WORDS if i else 0):
            difference = rows[i, word] ^ rows[i - 1, word]
            if difference:  # rounding to a float can only shorten the common path
                bits = min(math.frexp(float(difference))[1], WORD_BITS)
                shared_depth = min(shared_depth, (word + 1) * WORD_BITS - bits)
                break
        # Until the second pass, this array holds the shared depths.
        cell_of_row[i], previous_depth = shared_depth, depth
        capacity += 2 * (depth - shared_depth + 1)

    child, level = np.empty(capacity, np.int64), np.empty(capacity, np.int64)
    path = np.empty(DEPTH + 1, np.int64)
    child[0] = level[0] = path[0] = 0
    size = 1
    for i in range(len(rows)):
        depth = rows[i, WORDS] // MAX_ORDER - 1
        for step in range(cell_of_row[i], depth + 1):
            cell = path[step]
            if child[cell] == 0:
                child[cell] = size
                child[size] = child[size + 1] = 0
                level[size] = level[size + 1] = step + 1
                size += 2
            digit = rows[i, step // WORD_BITS] >> (WORD_BITS - 1 - step % WORD_BITS) & 1
            path[step + 1] = child[cell] + digit
        cell_of_row[i] = path[max(depth, 0)]
    return child[:size], level[:size], cell_of_row


@kernel
def depth_first(child: Integers) -> Integers:
    """The cells, each before its halves, and left before right."""
    order, stack = np.empty(len(child), np.int64), np.empty(DEPTH + 2, np.int64)
    stack[0] = top = 0
    for i in range(len(child)):
        cell = order[i] = stack[top]
        if child[cell]:
            stack[top], stack[top + 1] = child[cell] + 1, child[cell]
            top += 1
        else:
            top -= 1
    return order


@kernel_part(_nrt=False)
def restrict(polys: Array, cell: int, left: int, halves: Array) -> None:
    """Add the polynomials of `cell` to those of its halves, `left` and `left + 1`."""
    for i in range(polys.shape[1]):
        for j in range(i, polys.shape[1]):
            to_left, to_right = halves[0, i, j], halves[1, i, j]
            for c in range(polys.shape[2]):
                value = polys[cell, j, c]
                polys[left, i, c] += to_left * value
                polys[left + 1, i, c] += to_right * value


@kernel(_nrt=False)
def synthesise(
    child: Integers,
    cell_of_row: Integers,
    rows: Indices,
    frame: Array,
    halves: Array,
    wavelets: Array,
    polys: Array,
) -> float:
    """Fill the zero `polys` with the functions in `frame`, in the unit that is returned.

    Each wavelet is added to the two halves of its cell. Then each cell's polynomial is handed down
    to its halves, so that the leaves hold the whole sum.
    """
    largest = 0.0
    for n in range(len(frame)):
        for c in range(frame.shape[1]):
            largest = max(largest, abs(frame[n, c]))
    # The lower limit keeps `height` finite on the deepest level.
    unit = math.ldexp(1.0, max(math.frexp(largest)[1] - 1, -800))
    for n in range(len(rows)):
        level, k = rows[n, WORDS] // MAX_ORDER - 1, rows[n, WORDS] % MAX_ORDER
        if level < 0:
            for c in range(frame.shape[1]):
                polys[0, k, c] += frame[n, c] / unit
            continue
        left, height = child[cell_of_row[n]], 1 / (ROOT_WIDTHS[level] * unit)
        for i in range(polys.shape[1]):
            to_left, to_right = wavelets[0, i, k], wavelets[1, i, k]
            for c in range(frame.shape[1]):
                value = height * frame[n, c]
                polys[left, i, c] += to_left * value
                polys[left + 1, i, c] += to_right * value
    for cell in range(len(child)):
        if child[cell]:
            restrict(polys, cell, child[cell], halves)
    return unit


@kernel(_nrt=False)
def integrate(
    child: Integers, level: Integers, polys: Array, primitive: Array, side: int, result: Array
) -> None:
    """Fill the leaves of the zero `result` with integrals from the left (side 0) or right end.

    `result` has one more coefficient than `polys`, whose split cells must hold their means.
    """
    count, sign = polys.shape[1], 1.0 - 2 * side
    for cell in range(len(child)):  # result[cell, 0] starts as the integral up to the cell
        width = WIDTHS[level[cell]]
        if child[cell]:
            near, far = child[cell] + side, child[cell] + 1 - side
            for c in range(polys.shape[2]):
                result[near, 0, c] = result[cell, 0, c]
                result[far, 0, c] = result[cell, 0, c] + width / 2 * polys[near, 0, c]
            continue
        for c in range(polys.shape[2]):
            result[cell, 0, c] += width / 2 * polys[cell, 0, c]
            for j in range(count):
                value = sign * width * polys[cell, j, c]
                result[cell, j + 1, c] += primitive[j + 1, j] * value
                if j:
                    result[cell, j - 1, c] += primitive[j - 1, j] * value


@kernel
def values_at(child: Integers, polys: Array, jacobi: Array, t: Array, values: Array) -> None:
    """Add to `values`, (len(t), r), the leaves' polynomials at those t that lie in [0, 1]."""
    count = polys.shape[1]
    inverse = np.empty(count)
    for j in range(count):
        inverse[j] = 1 / jacobi[j + 1]
    for n in range(len(t)):
        local, cell = t[n], 0
        if not 0 <= local <= 1:
            continue
        while child[cell]:
            right = local >= 0.5
            local, cell = 2 * local - right, child[cell] + right
        previous, phi = 0.0, 1.0
        for j in range(count):
            for c in range(polys.shape[2]):
                values[n, c] += phi * polys[cell, j, c]
            previous, phi = phi, ((2 * local - 1) * phi - jacobi[j] * previous) * inverse[j]
