"""Networks whose arrays are kept near 1, so that products over many modes stay in range.

The size of the tensor is held in the network's binary exponent. This module also takes modes out of
a network, once a functional has reduced their frames to single rows: such modes are called closed,
and the others open.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from .._interfaces.basis import Basis
from .._interfaces.format import TensorFormat
from .._interfaces.tensors.conversion import network_of, tensor_from_network
from .._interfaces.tensors.tensor import Tensor
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._linalg.scale import Scale
from .._linalg.tree import Tree
from .._types import Array, Indices

Mode = tuple[Basis, Indices, Array]
"""A basis, an index set of n rows, and a frame, (n, r)."""


def normalised(array: Array) -> tuple[Array, int]:
    """`array` over a power of two near its largest entry, and that power's exponent."""
    exponent = math.frexp(np.abs(array).max(initial=0.0))[1]
    return np.ldexp(array, -exponent), exponent


def unit_network(u: Tensor) -> Network:
    """The network of u, with columns of norm 1 below the root, and the root's entries near 1."""
    network = network_of(u)
    if u._stored.source is not None and not all(map(_has_unit_columns, network.arrays[:-1])):
        network = network_of(u.scaled(Scale.of(1.0)))  # a multiple forgets the arrays taken in
    root, exponent = normalised(network.arrays[-1])
    return Network(network.tree, [*network.arrays[:-1], root], network.exponent + exponent)


def _has_unit_columns(array: Array) -> bool:
    columns = array.reshape(-1, array.shape[-1])
    return bool(np.abs(columns).max() < 2 and np.allclose(np.square(columns).sum(axis=0), 1))


def modes_of(u: Tensor, network: Network) -> PerMode[Mode]:
    """Each mode's basis, indices and frame."""
    return PerMode.zip(PerMode.of(u.bases), u._stored.indices, PerMode.of(network.frames))


def contracted(network: Network, closed: Collection[int]) -> Network | float:
    """Take out the `closed` modes, whose frames have one row, and all nodes of a single child.

    The other modes keep their order. If there are none, the result is a number.
    """
    tree, exponent = network.tree, network.exponent
    kept = [mode for mode in range(tree.modes) if mode not in closed]
    arrays = [network.arrays[mode] for mode in kept]
    rows: list[tuple[int, ...]] = []
    vectors: dict[int, Array] = {}  # of the nodes with no open mode below them
    # The others' columns are those of a node of the result, times a matrix (None: the identity).
    links: dict[int, tuple[int, Array | None]] = {old: (new, None) for new, old in enumerate(kept)}
    for mode in closed:
        vectors[mode], shift = normalised(network.arrays[mode][0])
        exponent += shift
    for node, children in enumerate(tree.children, tree.modes):
        core = network.arrays[node]
        below: list[int] = []
        for child in children:
            axis = len(below)
            if child in vectors:
                core = np.tensordot(vectors.pop(child), core, (0, axis))
            else:
                target, matrix = links.pop(child)
                below.append(target)
                if matrix is not None:
                    core = np.moveaxis(np.tensordot(matrix, core, (1, axis)), 0, axis)
            core, shift = normalised(core)
            exponent += shift
        if not below:
            vectors[node] = core
        elif len(below) == 1:
            links[node] = below[0], core
        else:
            links[node] = len(arrays), None
            arrays.append(np.ascontiguousarray(core))
            rows.append(tuple(below))
    if not kept:
        return float(Scale.of(vectors[tree.root].item(), exponent))
    if not rows:
        return Network(Tree.flat(1), [*arrays, np.ascontiguousarray(core)], exponent)
    if len(below) == 1:
        arrays[-1] = arrays[-1] @ core
    return Network(Tree(len(kept), tuple(rows)), arrays, exponent)


def assembled(
    modes: Sequence[Mode], network: Network, closed: Iterable[int], format: TensorFormat[Any]
) -> Tensor | float:
    """The tensor of the modes that are not `closed`, on the tree that they induce."""
    closed_modes = frozenset(closed)
    result = contracted(network.with_frames(frame for _, _, frame in modes), closed_modes)
    if not isinstance(result, Network):
        return result
    open_modes = [mode for k, mode in enumerate(modes) if k not in closed_modes]
    bases, indices, _ = zip(*open_modes, strict=True)
    return tensor_from_network(bases, indices, result, format.with_tree(result.tree))
