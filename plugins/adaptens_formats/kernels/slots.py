"""The table of a packed tensor, which has one row, or *slot*, for each distinct subtree.

Slots are sorted by height, so leaves come first and the root last. Each slot has an array: the
frame at a leaf, and the core (the paper's transfer tensor) at an inner node. Its shape is (RANK,
N1, N2), so that each of its RANK columns is contiguous. N1 and N2 are the ranks of the two
children. At a leaf, N1 counts the frame's rows and N2 is 1.
"""

from __future__ import annotations

import numpy as np

from adaptens.toolkit import Array, Integers, kernel
from adaptens.toolkit.provisional import kernel_part

from .blas import copy

# The columns of the table.
LEFT, RIGHT = 0, 1  # the children's slots; -1 at a leaf
N1, N2, RANK = 2, 3, 4
AT = 5  # where the array starts, among the frames or the cores
HEIGHT, MODES = 6, 7  # of the subtree
NODE = 8  # one node of the tree that has this slot
COLUMNS = 9  # during a sweep: how many columns there are before orthogonalising
FACTOR = 10  # during a sweep: where the small matrix that it passes on starts
WIDTH = 11


@kernel
def match(keys: Integers, kind: Integers, nodes: Integers) -> tuple[Integers, Integers, int]:
    """Give nodes one slot if their subtrees agree in all of keys[:, node], and in kind[mode].

    `keys` has the shape (operands, nodes), and `nodes` lists (node, left, right) by height. Going
    up, each node is looked up by its keys and its children's slots, in a hash table with linear
    probing. Returns each node's slot, the table without shapes, and the number of leaves in it.
    """
    modes, total = len(kind), keys.shape[1]
    slots, table = np.empty(total, np.int64), np.empty((total, WIDTH), np.int64)
    mask = 15
    while mask < 2 * total:  # at most half full, so that probes are short
        mask = 2 * mask + 1
    buckets = np.empty(mask + 1, np.int32)
    for i in range(mask + 1):
        buckets[i] = -1
    count = leaves = 0
    for position in range(total):
        leaf, row = position < modes, position - modes
        node = position if leaf else nodes[row, 0]
        left = -1 if leaf else slots[nodes[row, 1]]
        # At a leaf, RIGHT holds the mode's kind until the end.
        right = kind[position] if leaf else slots[nodes[row, 2]]
        code = left * 1_000_003 + right
        for k in range(len(keys)):
            code = (code * 1_000_003 + keys[k, node]) & 0xFFFFFFFFFF
        # Knuth's multiplicative hash. The masks keep the products within 64 bits.
        bucket = ((code & 0x7FFFFFFF) * 2_654_435_761 >> 20) & mask
        while buckets[bucket] >= 0:
            slot = int(buckets[bucket])
            same = table[slot, LEFT] == left and table[slot, RIGHT] == right
            for k in range(len(keys)):
                same = same and keys[k, node] == keys[k, table[slot, NODE]]
            if same:
                break
            bucket = (bucket + 1) & mask
        if buckets[bucket] < 0:
            buckets[bucket] = count
            for column in range(WIDTH):
                table[count, column] = 0
            table[count, LEFT], table[count, RIGHT], table[count, NODE] = left, right, node
            if left < 0:
                table[count, N2] = table[count, MODES] = 1
                leaves += 1
            else:
                table[count, HEIGHT] = 1 + max(table[left, HEIGHT], table[right, HEIGHT])
                table[count, MODES] = table[left, MODES] + table[right, MODES]
            count += 1
        slots[node] = buckets[bucket]
    used = np.empty((count, WIDTH), np.int64)
    for slot in range(count):
        copy_row(table, slot, used, slot)
        if slot < leaves:
            used[slot, RIGHT] = -1
    return slots, used, leaves


@kernel_part(_nrt=False)
def copy_row(source: Integers, i: int, target: Integers, j: int) -> None:
    """target[j] = source[i]."""
    for column in range(WIDTH):
        target[j, column] = source[i, column]


@kernel_part(_nrt=False)
def size_of(table: Integers, slot: int) -> int:
    """The number of entries in a slot's array."""
    return table[slot, RANK] * table[slot, N1] * table[slot, N2]  # type: ignore[no-any-return]


@kernel(_nrt=False)
def close_gaps(table: Integers, start: int, stop: int, column: int, values: Array, end: int) -> int:
    """Move the arrays that `column` points to, AT or FACTOR, down to `end`. Returns their end."""
    for slot in range(start, stop):
        factor = table[slot, COLUMNS] * (1 + table[slot, RANK])
        size = size_of(table, slot) if column == AT else factor
        if table[slot, column] != end:
            copy(size, values, table[slot, column], values, end)
            table[slot, column] = end
        end += size
    return end
