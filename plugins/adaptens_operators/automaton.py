"""The exact core of a sum of Kronecker products, built on a given tree without any SVD.

The operator is the sum over n of core[n] times the Kronecker product of lists[i][n_i], where
lists[i] holds the distinct factors of mode i. The core is a tree network. A leaf's array has the
shape (factors, r), and an inner node's has the shape (r_child, ..., r_child, r).

Each of the r indices on an edge is called a *channel*, and stands for one operator on the modes
below that edge. As in a finite automaton, there is one channel for the identity, one for the sum of
the terms that lie wholly below, and one for each distinct lower part of the terms that cross the
edge. So a Kronecker sum has rank 2, and a sum of nearest-neighbour terms at most 4, whatever the
number of modes. A *path* is a choice of one channel on each edge into a node.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from adaptens import Basis, Factor
from adaptens.toolkit import Array, Identity, Network, Tree, reserve

from .products import Term

_IDENTITY, _COMPLETE = "identity", "complete"


@dataclass
class _Edge:
    """The edge from a subtree to its parent.

    Attributes:
        channels: The index of each channel.
        crossing: For each term with modes on both sides, its channel and its number of modes below.
        completed: The number of terms that lie wholly below.
    """

    channels: dict[Hashable, int] = field(default_factory=dict)
    crossing: dict[int, tuple[int, int]] = field(default_factory=dict)
    completed: int = 0


def factor_lists(bases: Sequence[Basis], terms: Sequence[Term]) -> list[tuple[Factor, ...]]:
    """For each mode its distinct factors; the identity is last, if some term has none there."""
    lists: list[dict[Factor, None]] = [{} for _ in bases]
    uses = [0] * len(bases)
    for _, product in terms:
        for mode, factor in zip(product.modes, product.factors, strict=True):
            lists[mode][factor] = None
            uses[mode] += 1
    return [
        (*factors, Identity(basis)) if count < len(terms) else tuple(factors)
        for factors, count, basis in zip(lists, uses, bases, strict=True)
    ]


def core_network(terms: Sequence[Term], lists: Sequence[tuple[Factor, ...]], tree: Tree) -> Network:
    """The coefficients of the terms over `lists`. Equal arrays are one object."""
    at_mode: list[dict[int, tuple[tuple[int, ...], int]]] = [{} for _ in lists]
    for number, (_, product) in enumerate(terms):
        for mode, factor in zip(product.modes, product.factors, strict=True):
            at_mode[mode][number] = (lists[mode].index(factor),), 1
    constant = sum(weight for weight, product in terms if not product.modes)
    edges: list[_Edge] = []
    arrays: list[Array] = []
    interned: dict[Hashable, Array] = {}
    first_with: dict[Hashable, int] = {}  # equal subtrees are worked out once
    for node in range(tree.root + 1):
        if node < tree.modes:
            key: Hashable = len(lists[node]), tuple(at_mode[node].items())
        else:
            key = tuple(id(edges[child]) for child in tree.children[node - tree.modes])
        if (equal_node := first_with.setdefault(key, node)) != node:
            edges.append(edges[equal_node])
            arrays.append(arrays[equal_node])
            continue
        entries: dict[tuple[tuple[int, ...], Hashable], float] = defaultdict(float)
        edge = _Edge()
        if node < tree.modes:
            sizes, identity_path, arriving = (
                [len(lists[node])],
                [len(lists[node]) - 1],
                at_mode[node],
            )
        else:
            below = [edges[child] for child in tree.children[node - tree.modes]]
            sizes = [len(child_edge.channels) for child_edge in below]
            identity_path = [child_edge.channels.get(_IDENTITY, -1) for child_edge in below]
            arriving = _arriving(below, identity_path)
            for axis, child_edge in enumerate(below):
                edge.completed += child_edge.completed
                if child_edge.completed:
                    path = (
                        *identity_path[:axis],
                        child_edge.channels[_COMPLETE],
                        *identity_path[axis + 1 :],
                    )
                    entries[path, _COMPLETE] = 1.0
        for number, (path, modes_below) in arriving.items():
            weight, product = terms[number]
            if modes_below == len(product.modes):
                entries[path, _COMPLETE] += weight
                edge.completed += 1
            else:
                entries[path, path] = 1.0
                edge.crossing[number] = (
                    edge.channels.setdefault(path, len(edge.channels)),
                    modes_below,
                )
        if edge.completed + len(edge.crossing) < len(terms):
            at_root = node == tree.root
            entries[tuple(identity_path), _COMPLETE if at_root else _IDENTITY] += (
                constant if at_root else 1
            )
        for _, channel in entries:
            edge.channels.setdefault(channel, len(edge.channels))
        reserve(math.prod(sizes) * len(edge.channels), "an operator's core", 'use format="ht"')
        array = np.zeros((*sizes, len(edge.channels)))
        for (path, channel), value in entries.items():
            array[(*path, edge.channels[channel])] = value
        edges.append(edge)
        arrays.append(interned.setdefault((array.shape, array.tobytes()), array))
    return Network(tree, arrays)


def _arriving(
    below: list[_Edge], identity_path: list[int]
) -> dict[int, tuple[tuple[int, ...], int]]:
    """For each term that enters a node from below: its path, and its number of modes below."""
    arriving = {}
    for number in sorted({number for edge in below for number in edge.crossing}):
        states = [
            edge.crossing.get(number, (identity, 0))
            for edge, identity in zip(below, identity_path, strict=True)
        ]
        arriving[number] = (
            tuple(channel for channel, _ in states),
            sum(count for _, count in states),
        )
    return arriving
