"""Modes of several variables, whose rows are those of their parts, side by side.

Statistics need each variable at a leaf of its own. So such a mode's frame is split by QR
factorisations into a small tensor train, which takes the place of its leaf.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from .._interfaces.basis import Basis
from .._interfaces.tensors.tensor import Tensor
from .._linalg.dense import multiply_axes, qr, unfolding
from .._linalg.network import Network
from .._linalg.tree import Tree
from .._resources import reserve
from .._types import Array, Indices, Integers
from .networks import Mode, modes_of, unit_network


def distinct_rows(basis: Basis, indices: Indices, parts: Iterable[int]) -> tuple[Indices, Integers]:
    """The index set that some parts of `basis` see, and the place in it of each row."""
    if len(basis.parts) == 1:
        return indices, np.arange(len(indices))
    owner = np.repeat(np.arange(len(basis.parts)), [part.width for part in basis.parts])
    rows, places = np.unique(indices[:, np.isin(owner, list(parts))], axis=0, return_inverse=True)
    return np.ascontiguousarray(rows), places.ravel()


def separated(
    modes: Sequence[Mode], network: Network, which: Collection[int]
) -> tuple[list[Mode], Network]:
    """The same function, with a mode for each variable of the modes in `which`."""
    if not which:
        return list(modes), network
    result: list[Mode] = []
    nodes: list[Any] = []  # a new mode's number, or a pair (core, children)
    for mode, original in enumerate(modes):
        leaves, cores = _train(original) if mode in which else ([original], [])
        node: Any = len(result)
        for leaf, core in enumerate(cores, len(result) + 1):
            node = core, [node, leaf]
        nodes.append(node)
        result.extend(leaves)
    for children, core in zip(network.tree.children, network.cores, strict=True):
        nodes.append((core, [nodes[child] for child in children]))
    tree, inner = Tree.grown(nodes[-1], lambda node: node if isinstance(node, int) else node[1])
    arrays = [*(frame for _, _, frame in result), *(core for core, _ in inner)]
    return result, Network(tree, arrays, network.exponent)


def _train(mode: Mode) -> tuple[list[Mode], list[Array]]:
    """A frame as a train over its variables: the leaves, and the cores from the bottom up."""
    basis, indices, frame = mode
    leaves, cores = [], []
    for part in reversed(basis.parts[1:]):
        heads, head = np.unique(indices[:, : -part.width], axis=0, return_inverse=True)
        tails, tail = np.unique(indices[:, -part.width :], axis=0, return_inverse=True)
        shape = len(heads), len(tails), frame.shape[1]
        reserve(4 * shape[0] * shape[1] * shape[2], "separating a mode's variables", "coarsen it")
        full = np.zeros(shape)
        full[head.ravel(), tail.ravel()] = frame
        frame, last = qr(unfolding(full, 0))[0], qr(unfolding(full, 1))[0]
        leaves.append((part, np.ascontiguousarray(tails), last))
        cores.append(multiply_axes(full, [frame.T, last.T]))
        indices = np.ascontiguousarray(heads)
    leaves.append((basis.parts[0], indices, frame))
    return leaves[::-1], cores[::-1]


def with_single_variables(u: Tensor, wanted: Iterable[int]) -> tuple[list[Mode], Network]:
    """The modes and the network of u, with each of the wanted modes split into its variables."""
    network = unit_network(u)
    several = {mode for mode in wanted if len(u.bases[mode].parts) > 1}
    return separated(list(modes_of(u, network)), network, several)
