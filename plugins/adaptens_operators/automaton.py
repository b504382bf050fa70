"""The smallest exact core that a sum of products plainly has on a given tree.

Each edge carries one channel for "identity so far", one for "the sum of the terms that are
complete", and one for each distinct beginning of the terms that cross it. So a Kronecker sum has
rank 2, and a sum of nearest-neighbour terms at most 4, whatever the number of modes.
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
    """What a subtree hands to its parent."""

    channels: dict[Hashable, int] = field(default_factory=dict)
    crossing: dict[int, tuple[int, int]] = field(default_factory=dict)  # term: channel, modes seen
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
        (*own, Identity(basis)) if count < len(terms) else tuple(own)
        for own, count, basis in zip(lists, uses, bases, strict=True)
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
        if (twin := first_with.setdefault(key, node)) != node:
            edges.append(edges[twin])
            arrays.append(arrays[twin])
            continue
        entries: dict[tuple[tuple[int, ...], Hashable], float] = defaultdict(float)
        edge = _Edge()
        if node < tree.modes:
            sizes, blank, arriving = [len(lists[node])], [len(lists[node]) - 1], at_mode[node]
        else:
            below = [edges[child] for child in tree.children[node - tree.modes]]
            sizes = [len(own.channels) for own in below]
            blank = [own.channels.get(_IDENTITY, -1) for own in below]
            arriving = _arriving(below, blank)
            for axis, own in enumerate(below):
                edge.completed += own.completed
                if own.completed:
                    path = (*blank[:axis], own.channels[_COMPLETE], *blank[axis + 1 :])
                    entries[path, _COMPLETE] = 1.0
        for number, (path, seen) in arriving.items():
            weight, product = terms[number]
            if seen == len(product.modes):
                entries[path, _COMPLETE] += weight
                edge.completed += 1
            else:
                entries[path, path] = 1.0
                edge.crossing[number] = edge.channels.setdefault(path, len(edge.channels)), seen
        if edge.completed + len(edge.crossing) < len(terms):
            at_root = node == tree.root
            entries[tuple(blank), _COMPLETE if at_root else _IDENTITY] += constant if at_root else 1
        for _, channel in entries:
            edge.channels.setdefault(channel, len(edge.channels))
        reserve(math.prod(sizes) * len(edge.channels), "an operator's core", 'use format="ht"')
        array = np.zeros((*sizes, len(edge.channels)))
        for (path, channel), value in entries.items():
            array[(*path, edge.channels[channel])] = value
        edges.append(edge)
        arrays.append(interned.setdefault((array.shape, array.tobytes()), array))
    return Network(tree, arrays)


def _arriving(below: list[_Edge], blank: list[int]) -> dict[int, tuple[tuple[int, ...], int]]:
    """For each term that crosses an edge below: its channel on every such edge, and its modes."""
    arriving = {}
    for number in sorted({number for own in below for number in own.crossing}):
        found = [own.crossing.get(number, (b, 0)) for own, b in zip(below, blank, strict=True)]
        arriving[number] = tuple(channel for channel, _ in found), sum(seen for _, seen in found)
    return arriving
