"""A network on a binary tree in two flat arrays, with equal subtrees stored once.

Each distinct subtree is a slot: a row of a table, which gives its children, its shape and the place
of its array. `kernels.slots` describes the table. A tensor whose d modes are all alike has about
log d slots on a balanced tree, and every sweep works on each slot once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, final

import numpy as np

from adaptens.toolkit import ArgumentError, Array, Integers, Network, PerMode, Tree
from adaptens.toolkit.provisional import cached_property

from .kernels.slots import AT, COLUMNS, N1, N2, NODE, RANK, match


@final
@dataclass(frozen=True, eq=False, repr=False)
class Packed:
    """A tensor on a binary tree.

    Attributes:
        tree: The dimension tree.
        slots: For each node of `tree`, its row of `table`.
        table: One row for each distinct subtree, (slots, WIDTH).
        leaves: How many of the first rows of `table` are leaves.
        frames: The leaves' arrays, end to end.
        cores: The inner nodes' arrays, end to end.
        cancellation: How much larger than the tensor the terms were that it has been summed from,
            and so how much more rounding it holds. It only decides which subtrees still count as
            equal.
    """

    tree: Tree
    slots: Integers
    table: Integers
    leaves: int
    frames: Array
    cores: Array
    cancellation: float = 1.0

    @cached_property
    def norm(self) -> float:
        """The norm of an orthogonalised tensor, which is that of its root's core."""
        root = self.cores[self.table[-1, AT] :]
        return math.sqrt(root @ root)

    @cached_property
    def ranks(self) -> Integers:
        """The rank of each node."""
        ranks: Integers = self.table[:, RANK].take(self.slots)
        ranks.flags.writeable = False
        return ranks

    def mode_frames(self) -> PerMode[Array]:
        """Each mode's frame, (n, r)."""
        shapes = self.table[: self.leaves, N1 : AT + 1].tolist()
        frames = [self.frames[at : at + r * n].reshape(r, n).T.copy() for n, _, r, at in shapes]
        return PerMode(frames, self.slots[: self.tree.modes])

    def network(self, *, copy: bool = True) -> Network:
        """The same tensor as a `Network`, in which the nodes of one slot hold one array."""
        arrays = list(self.mode_frames().distinct)
        for r1, r2, r, at in self.table[self.leaves :, N1 : AT + 1].tolist():
            core = self.cores[at : at + r * r1 * r2].reshape(r, r1, r2).transpose(1, 2, 0)
            core = core.copy() if copy else core
            arrays.append(core if self.tree.modes > 1 else core[:, 0])
        return Network(self.tree, [arrays[slot] for slot in self.slots.tolist()])

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, tuple(getattr(self, field.name) for field in fields(self))


def _unpickle(*values: Any) -> Packed:
    """Arrays may arrive read-only, for which the kernels are not compiled."""
    writable: list[Any] = [
        np.require(x, None, ["C", "A", "W"]) if isinstance(x, np.ndarray) else x for x in values
    ]
    return Packed(*writable)


@lru_cache(maxsize=64)
def nodes_by_height(tree: Tree) -> Integers:
    """(node, left child, right child) of the inner nodes, low ones first."""
    heights = [0] * tree.modes
    for children in tree.children:
        heights.append(1 + max(heights[children[0]], heights[children[-1]]))
    rows = [
        (node, children[0], children[-1]) for node, children in enumerate(tree.children, tree.modes)
    ]
    return np.array(sorted(rows, key=lambda row: heights[row[0]]), dtype=np.int64)


def pack(network: Network) -> Packed:
    """Store a network as it is. Subtrees are equal where they hold the same array objects."""
    tree, keys = network.tree, PerMode.of(network.arrays).kind
    slots, table, leaves = match(keys[None], keys[: tree.modes], nodes_by_height(tree))
    arrays = [network.arrays[node] for node in table[:, NODE].tolist()]
    frames = store_frames(table, [frame.T for frame in arrays[:leaves]])
    cores = [core if core.ndim == 3 else core[:, None] for core in arrays[leaves:]]
    table[:leaves, RANK] = table[:leaves, COLUMNS]
    table[leaves:, N1 : RANK + 1] = [core.shape for core in cores]
    sizes = table[leaves:, N1] * table[leaves:, N2] * table[leaves:, RANK]
    table[leaves:, AT] = sizes.cumsum() - sizes
    values = _flat([core.transpose(2, 0, 1) for core in cores])
    return Packed(tree, slots, table, leaves, frames, values)


def store_frames(table: Integers, frames: Sequence[Array]) -> Array:
    """Join frames, each (..., n), in a new array, and note their places in the table."""
    end = 0
    for slot, frame in enumerate(frames):
        n = frame.shape[-1]
        table[slot, N1], table[slot, COLUMNS], table[slot, AT] = n, frame.size // max(n, 1), end
        end += frame.size
    return _flat(frames)


def _flat(arrays: Sequence[Array]) -> Array:
    return np.concatenate(arrays, axis=None, dtype=np.float64)


def aligned(operands: Sequence[Packed], kind: Integers) -> tuple[Integers, Integers, int, Integers]:
    """The slots of a result that is made from these operands.

    Two nodes share a slot if they do in every operand, and if their modes have the same `kind`.
    Returns each node's slot, the table without shapes, its number of leaves, and `parts`, of shape
    (operands, slots, WIDTH): parts[k, slot] is the row of operand k that goes into that slot.
    """
    tree = operands[0].tree
    if len(kind) != tree.modes or any(len(x.slots) != tree.root + 1 for x in operands):
        raise ArgumentError("the operands have different numbers of modes")
    keys = np.array([operand.slots for operand in operands])
    slots, table, leaves = match(keys, np.array(kind, dtype=np.int64), nodes_by_height(tree))
    rows = keys.take(table[:, NODE], axis=1)
    parts = np.array([x.table.take(rows[k], axis=0) for k, x in enumerate(operands)])
    return slots, table, leaves, parts
