"""The cores that a sweep solves for, and the order in which it visits them.

A *site* is a core with three axes. Each axis is an edge to a neighbouring site, a mode, or a
padding of length 1. An inner node of the tree is a site with the axes (child, child, parent). It
takes in one leaf among its children, if that mode is small: on the linear tree this gives the
cores (r, n, r') of a train. Any other leaf is a site of its own, with the axes (1, mode, parent).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, final

import numpy as np

from adaptens.toolkit import Array, Integers, Network, Tree, reserve

from .legs import Coupling, Leg, unit_leg
from .system import GalerkinSystem

# A larger mode has far fewer directions in its frame than members, and so is cheaper on its own.
_LARGEST_MERGED = 64


@final
@dataclass(frozen=True, eq=False)
class View:
    """A site with its axes in `order`: the mode in the middle, and the way out last.

    Attributes:
        blocks: `coupling.blocks` of the mode's matrices; None if the middle axis is an edge.
        widths: `coupling.widths`.
        identity: The channel of the last axis that holds the identity, or NO_IDENTITY.
    """

    order: tuple[int, int, int]
    coupling: Coupling
    rhs: Array
    blocks: Any
    widths: Integers
    identity: int


@final
@dataclass(eq=False)
class Site:
    """The cores of the operator, of the right-hand side and of the iterate x at one node.

    Where several iterates share all other cores, x has a fourth axis that numbers them.

    Attributes:
        mode_axis: The axis that is a mode, if one is.
        legs: For each axis, what lies beyond it.
        neighbours: For each axis that is an edge, the site and the axis at its other end.
    """

    operator: Array
    rhs: Array
    x: Array
    mode_axis: int | None
    legs: list[Leg]
    neighbours: dict[int, tuple[Site, int]] = field(default_factory=dict)
    _views: dict[int, View] = field(default_factory=dict)

    def view(self, out: int) -> View:
        """The view in which axis `out` is last."""
        if out not in self._views:
            first, middle = (axis for axis in range(3) if axis != out)
            order = (middle, first, out) if first == self.mode_axis else (first, middle, out)
            coupling, blocks = Coupling.of(self.operator.transpose(order)), None
            if self.mode_axis is not None:
                blocks = coupling.blocks(self.legs[self.mode_axis].matrices.galerkin)
            rhs = np.ascontiguousarray(self.rhs.transpose(order))
            left, middle = (self.legs[axis].matrices.identity for axis in order[:2])
            widths = coupling.widths(self.legs[order[1]].matrices)
            identity = coupling.identity_channel(left, middle)
            self._views[out] = View(order, coupling, rhs, blocks, widths, identity)
        return self._views[out]


Move = tuple[Site, int]
"""A site, and the axis by which a sweep leaves it."""


@final
class Sites:
    """The sites of a system, by their nodes in the tree. They start with the cores of `start`."""

    def __init__(self, system: GalerkinSystem, start: Network) -> None:
        self.tree = tree = system.core.tree
        self.by_node: dict[int, Site] = {}
        networks = system.core, system.rhs, start
        for node, children in enumerate(tree.children, tree.modes):
            arrays = [network.arrays[node] for network in networks]
            if len(children) == 1:  # the root of a single mode
                arrays = [array[None] for array in arrays]
            placed = dict(enumerate(children, 2 - len(children)))
            merged = _merged_axis(system, placed, node == tree.root)
            legs = [unit_leg() for _ in range(3)]
            if merged is not None:
                mode = placed.pop(merged)
                legs[merged] = Leg(system.modes[mode], system.rhs.frames[mode])
                reserve(arrays[2].size * legs[merged].matrices.size, "a core of the iterate")
                for k in (0, 2):  # the frame of f stays in the leg
                    arrays[k] = _times_axis(networks[k].frames[mode], arrays[k], merged)
            site = self.by_node[node] = Site(arrays[0], arrays[1], arrays[2], merged, legs)
            for axis, child in placed.items():
                if child < tree.modes:
                    self.by_node[child] = _leaf_site(system, start, child)
                site.neighbours[axis] = self.by_node[child], 2
                self.by_node[child].neighbours[2] = site, axis

    def tour(self) -> list[Move]:
        """A closed walk that crosses each edge once in each direction. It starts at an end."""
        ends = (
            self.by_node[node]
            for node in self.tree.preorder
            if node < self.tree.modes and node in self.by_node
        )
        site = next(ends, self.by_node[self.tree.root])
        moves, out = [], 2
        for _ in range(2 * len(self.by_node) - 2):
            moves.append((site, out))
            site, arrival = site.neighbours[out]
            out = next(axis % 3 for axis in range(arrival + 1, 6) if axis % 3 in site.neighbours)
        return moves or [(site, 2)]

    def is_chain(self) -> bool:
        """Whether half a tour visits all sites."""
        return all(len(site.neighbours) < 3 for site in self.by_node.values())

    def entries(self) -> int:
        """Of all the iterate's cores."""
        return sum(site.x.size for site in self.by_node.values())

    def network(self, number: int = 0) -> Network:
        """The iterate; of several, the one with this number."""
        tree: Tree = self.tree
        arrays: dict[int, Array] = {}
        for node, site in self.by_node.items():
            core = site.x if site.x.ndim == 3 else site.x[..., number]
            if node < tree.modes:
                arrays[node] = core[0]
                continue
            children = tree.children[node - tree.modes]
            if site.mode_axis is not None:
                leaf = children[site.mode_axis - 2 + len(children)]
                arrays[leaf], core = _split_off(core, site.mode_axis)
            arrays[node] = core if len(children) == 2 else core[0]
        return Network(tree, [arrays[node] for node in range(tree.root + 1)])


def returning(tour: list[Move]) -> Iterator[Move]:
    """The moves that lead back towards the start. Each comes after all that lie beyond it."""
    crossed = set()
    for site, out in tour:
        if out in site.neighbours and site.neighbours[out] in crossed:
            yield site, out
        crossed.add((site, out))


def _merged_axis(system: GalerkinSystem, children: dict[int, int], is_root: bool) -> int | None:
    """The axis of the leaf that a node takes in. The root has room for a mode of any size."""
    for axis, child in reversed(children.items()):
        if child < len(system.modes) and (is_root or system.modes[child].size <= _LARGEST_MERGED):
            return axis
    return None


def _leaf_site(system: GalerkinSystem, start: Network, mode: int) -> Site:
    rhs = system.rhs.frames[mode]
    legs = [unit_leg(), Leg(system.modes[mode], rhs), unit_leg()]
    operator, x = system.core.frames[mode], start.frames[mode]
    return Site(operator[None], np.eye(rhs.shape[1])[None], x[None], 1, legs)


def _times_axis(matrix: Array, core: Array, axis: int) -> Array:
    return (matrix @ core.swapaxes(axis, 1)).swapaxes(axis, 1)


def _split_off(core: Array, axis: int) -> tuple[Array, Array]:
    """A frame for this axis, and the rest. The smaller of the two is an identity."""
    moved = core.swapaxes(axis, 0)
    size, others = len(moved), moved[0].size
    if size <= others:
        return np.eye(size), core
    return moved.reshape(size, others), np.eye(others).reshape(-1, *moved.shape[1:]).swapaxes(
        axis, 0
    )
