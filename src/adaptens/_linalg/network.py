"""The neutral view of any format: flat for formats and algorithms, linked for users."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, final

import numpy as np
from numpy.typing import NDArray

from .._types import Array, Indices
from .tree import Tree

A = TypeVar("A", bound=NDArray[Any])


@final
@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """2^exponent times the contraction of `arrays`, one for each node of `tree`.

    A leaf's array is its frame, (n, r). An inner node's is its core, (r_child_1, ..., r_child_q,
    r), and the root has r = 1. Nodes may hold one and the same array; nobody writes to any.
    """

    tree: Tree
    arrays: Sequence[Array]
    exponent: int = 0

    @property
    def frames(self) -> Sequence[Array]:
        """The leaves' arrays, by mode."""
        return self.arrays[: self.tree.modes]

    @property
    def cores(self) -> Sequence[Array]:
        """The inner nodes' arrays, in the order of `tree.children`."""
        return self.arrays[self.tree.modes :]

    def with_frames(self, frames: Iterable[Array]) -> Network:
        """The same cores over other frames."""
        return Network(self.tree, [*frames, *self.cores], self.exponent)

    def extended(self, frames: Sequence[Array]) -> Network:
        """The product with one further mode for each frame, (n, 1), joined above the root."""
        cores, tree = list(self.cores), self.tree.extended(len(frames))
        if len(self.tree.children[-1]) == 1:  # such a root has gained a second child
            cores[-1] = cores[-1][:, None]
        cores += [np.ones((1, 1, 1)) for _ in range(len(tree.children) - len(cores))]
        return Network(tree, [*self.frames, *frames, *cores], self.exponent)

    def as_two_trains(self) -> Network:
        """The same contraction on `Tree.two_trains`, for a train of at least four modes."""
        split = self.tree.modes // 2 - 1  # core k takes in mode k + 1
        *right, before_last, last = self.cores[split:]
        turned = [core.transpose(1, 2, 0) for core in (*right, before_last @ last[..., 0])]
        root = np.eye(turned[0].shape[2])[..., None]
        cores = [*self.cores[:split], *map(np.ascontiguousarray, reversed(turned)), root]
        return Network(Tree.two_trains(self.tree.modes), [*self.frames, *cores], self.exponent)

    def without_last(self, rows: Array) -> Network:
        """The inverse of `extended` by one mode, which is contracted with each of `rows`, (m, n).

        The new root has the rank m.
        """
        modes = self.tree.modes - 1
        top = self.cores[-1][..., 0] @ (rows @ self.frames[-1]).T  # (r, m)
        if modes == 1:
            return Network(Tree.flat(1), [self.frames[0], top], self.exponent)
        children = tuple(tuple(c - (c > modes) for c in row) for row in self.tree.children[:-1])
        arrays = [*self.frames[:-1], *self.cores[:-2], self.cores[-2] @ top]
        return Network(Tree(modes, children), arrays, self.exponent)


@final
@dataclass(frozen=True, eq=False)
class Leaf:
    """One mode of a tensor: `frame` has shape (len(indices), r)."""

    mode: int
    indices: Indices
    frame: Array


@final
@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """An inner node: `core` has shape (r_child_1, ..., r_child_q, r).

    At the root r = 1, and the tensor is 2^exponent times the contraction.
    """

    children: tuple[Leaf | Node, ...]
    core: Array
    exponent: int = 0

    def __repr__(self) -> str:
        return f"<Node with core {self.core.shape} and exponent {self.exponent}>"


def linked(network: Network, indices: Iterable[Indices]) -> Node:
    """The network as linked nodes, whose arrays cannot be written."""
    nodes: list[Leaf | Node] = [
        Leaf(mode, read_only(rows), read_only(frame))
        for mode, (rows, frame) in enumerate(zip(indices, network.frames, strict=True))
    ]
    for children, core in zip(network.tree.children, network.cores, strict=True):
        root = Node(tuple(nodes[child] for child in children), read_only(core))
        nodes.append(root)
    return Node(root.children, root.core, network.exponent)


def read_only(array: A) -> A:
    """A view that cannot be written."""
    view = array.view()
    view.flags.writeable = False
    return view
