"""Choosing ranks from the spectra, and keeping the leading singular vectors at every node.

The squared error of a truncated hierarchical SVD is at most the sum of the squares of the singular
values dropped at all edges of the tree. So values are dropped from the smallest up, while that sum
fits the tolerance. A slot's value counts once for each node that has the slot.

Here the column FACTOR of `table` points to each slot's spectrum, as `descent` leaves it.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, Integers, kernel

from .blas import AS_IS, TRANSPOSED, multiply
from .slots import AT, COLUMNS, FACTOR, LEFT, N1, N2, RANK, RIGHT, WIDTH, copy_row, size_of


@kernel
def candidates(table: Integers, spectra: Array, tol: float) -> tuple[Array, Integers]:
    """The singular values up to `tol`, save each slot's first, and their slots."""
    total = 0
    for slot in range(len(table)):
        total += table[slot, RANK]
    values, value_slots, count = np.empty(total), np.empty(total, np.int64), 0
    for slot in range(len(table)):
        for i in range(table[slot, FACTOR] + 1, table[slot, FACTOR] + table[slot, RANK]):
            if spectra[i] <= tol:
                values[count], value_slots[count] = spectra[i], slot
                count += 1
    return values[:count], value_slots[:count]


@kernel
def choose_ranks(
    table: Integers,
    spectra: Array,
    counts: Integers,
    value_slots: Integers,
    loss: float,
    tol: float,
    max_rank: int,
) -> tuple[Integers, float, bool]:
    """Lower the ranks to `max_rank`, then by one for each of `value_slots` that `tol` can pay for.

    `value_slots` lists the slots of the candidates by ascending singular value, and `counts` tells
    how many nodes have each slot. `loss` is how much of the squared error the spectra may
    fail to show. Returns the ranks, a bound of the error, and whether any rank fell.
    """
    # The root's children are the two sides of one edge. The twin follows the other for free.
    leader, twin = table[len(table) - 1, LEFT], table[len(table) - 1, RIGHT]
    if counts[twin] > 1:
        leader, twin = twin, leader
    ranks, square = np.empty(len(table), np.int64), loss
    for slot in range(len(table)):
        ranks[slot] = min(table[slot, RANK], max_rank)
        for i in range(table[slot, FACTOR] + ranks[slot], table[slot, FACTOR] + table[slot, RANK]):
            square += (counts[slot] - (slot == twin)) * spectra[i] * spectra[i]
    for position in range(len(value_slots)):
        slot = value_slots[position]
        value = spectra[table[slot, FACTOR] + ranks[slot] - 1]
        new_square = square + (counts[slot] - (slot == twin)) * value * value
        if ranks[slot] > 1 and value <= tol and math.sqrt(new_square) <= tol:
            ranks[slot], square = ranks[slot] - 1, new_square
    ranks[twin] = min(table[twin, RANK], ranks[leader])
    any_lower = False
    for slot in range(len(table)):
        any_lower = any_lower or ranks[slot] < table[slot, RANK]
    return ranks, math.sqrt(square), any_lower


@kernel
def resized(table: Integers, ranks: Integers) -> tuple[Integers, int, int, int, Array]:
    """The table with these ranks; its leaves, the sizes of its frames and cores, and the work."""
    new, work = np.empty((len(table), WIDTH), np.int64), np.empty(len(table))
    leaves = frames = cores = 0
    for slot in range(len(table)):
        copy_row(table, slot, new, slot)
        new[slot, RANK] = new[slot, COLUMNS] = ranks[slot]
        work[slot] = 2.0 * size_of(table, slot) * ranks[slot]
        if table[slot, LEFT] < 0:
            new[slot, AT] = frames
            leaves, frames = leaves + 1, frames + size_of(new, slot)
        else:
            new[slot, N1], new[slot, N2] = ranks[table[slot, LEFT]], ranks[table[slot, RIGHT]]
            new[slot, AT] = cores
            cores += size_of(new, slot)
            work[slot] += 2.0 * size_of(new, slot) * (table[slot, N1] + table[slot, N2])
    return new, leaves, frames, cores, work


@kernel
def project(
    table: Integers,
    frames: Array,
    cores: Array,
    spectra: Array,
    new: Integers,
    new_frames: Array,
    new_cores: Array,
    start: int,
    stop: int,
) -> None:
    """Write these slots in terms of the leading singular vectors at them and their children."""
    for slot in range(start, stop):
        r1, r2, r = table[slot, N1], table[slot, N2], table[slot, RANK]
        k1, k2, k = new[slot, N1], new[slot, N2], new[slot, RANK]
        rotation, at, to = (spectra, table[slot, FACTOR] + r, r), table[slot, AT], new[slot, AT]
        n = r1 * r2
        if table[slot, LEFT] < 0:
            out = (new_frames, to, n)
            multiply((k, r, n), 1.0, rotation, AS_IS, (frames, at, n), AS_IS, 0.0, out)
            continue
        left = (spectra, table[table[slot, LEFT], FACTOR] + r1, r1)
        right = (spectra, table[table[slot, RIGHT], FACTOR] + r2, r2)
        once, twice = np.empty(k * n), np.empty(k * r1 * k2)
        multiply((k, r, n), 1.0, rotation, AS_IS, (cores, at, n), AS_IS, 0.0, (once, 0, n))
        multiply(
            (k * r1, r2, k2), 1.0, (once, 0, r2), AS_IS, right, TRANSPOSED, 0.0, (twice, 0, k2)
        )
        for j in range(k):
            column, out = (twice, j * r1 * k2, k2), (new_cores, to + j * k1 * k2, k2)
            multiply((k1, r1, k2), 1.0, left, AS_IS, column, AS_IS, 0.0, out)
