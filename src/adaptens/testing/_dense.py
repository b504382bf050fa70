"""Dense references, which share no arithmetic with any format, and random test data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._interfaces.basis import Basis
from .._interfaces.format import TensorFormat
from .._interfaces.tensors.conversion import network_of, supports, tensor_from_network
from .._interfaces.tensors.tensor import Tensor
from .._linalg.network import Network
from .._linalg.tree import Tree
from .._types import Array, Indices


def full(network: Network, exponent: int = 0) -> Array:
    """2^exponent times the network's tensor, with one axis a mode."""
    tree = network.tree
    parts = [(frame, [mode]) for mode, frame in enumerate(network.frames)]
    for children, core in zip(tree.children, network.cores, strict=True):
        modes: list[int] = []
        for child in reversed(children):
            core = np.tensordot(parts[child][0], core, (-1, core.ndim - 2))
            modes = parts[child][1] + modes
        parts.append((core, modes))
    array, modes = parts[-1]
    return np.ldexp(array[..., 0].transpose(np.argsort(modes)), network.exponent + exponent)


def on_rows(indices: Indices, values: Array, wanted: Indices) -> Array:
    """The rows of `values` that belong to `wanted`, and zero where `indices` has none."""
    position = {row: k for k, row in enumerate(map(tuple, indices.tolist()))}
    rows = [position.get(row, len(indices)) for row in map(tuple, wanted.tolist())]
    return np.concatenate([values, np.zeros((1, *values.shape[1:]))])[rows]


def merged(sets: Sequence[Indices]) -> Indices:
    return np.unique(np.concatenate(sets), axis=0)


def block(v: Tensor, wanted: Sequence[Indices]) -> Array:
    """The coefficients of v on the product of these index sets."""
    network = network_of(v)
    return full(network.with_frames(map(on_rows, supports(v), network.frames, wanted)))


def corner(bases: Sequence[Basis], entries: int) -> list[Indices]:
    """The first members of each mode, so that their product has at most this many entries."""
    count = min(max(math.floor(entries ** (1 / len(bases))), 1), 32)
    return [basis.first(count) for basis in bases]


def contents(v: Tensor) -> list[Any]:
    """Arrays that identify v in practice, however many modes it has."""
    small = [
        indices[: len(first)]
        for indices, first in zip(supports(v), corner(v.bases, 4096), strict=True)
    ]
    return [v.norm(), *supports(v), *([block(v, small)] if len(small) <= 12 else [])]


def along(array: Array, matrices: Sequence[Array]) -> Array:
    """matrices[i], of shape (m_i, n_i), applied to axis i."""
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


def unfolding(array: Array, modes: Sequence[int]) -> Array:
    """The matrix whose rows are indexed by these modes."""
    rows = math.prod(array.shape[mode] for mode in modes)
    return np.moveaxis(array, modes, range(len(modes))).reshape(rows, -1)


def modes_below(tree: Tree) -> list[list[int]]:
    """For each node, the modes of its subtree."""
    below = [[mode] for mode in range(tree.modes)]
    for children in tree.children:
        below.append([mode for child in children for mode in below[child]])
    return below


def random_network(
    rng: np.random.Generator, tree: Tree, sizes: Sequence[int], rank: int, decay: float = 1.0
) -> Network:
    """Not orthogonal. Column k of each node has the weight decay^k."""
    shapes: list[tuple[int, ...]] = [(size, rank) for size in sizes]
    shapes += [(rank,) * (len(children) + 1) for children in tree.children]
    shapes[-1] = (*shapes[-1][:-1], 1)
    return Network(tree, [rng.standard_normal(s) * decay ** np.arange(s[-1]) for s in shapes])


def random_tensor(
    rng: np.random.Generator, bases: Sequence[Basis], format: TensorFormat[Any], count: int = 6
) -> Tensor:
    """A random tensor of norm 1 and rank 2, on the first members.

    With many modes it is close to a product of coarsest members, which most operators change
    visibly; a product of many random vectors is orthogonal to nearly everything.
    """
    indices = [basis.first(count) for basis in bases]
    spread = min(1.0, 2 / math.sqrt(len(bases)))

    def product() -> Tensor:
        columns = [spread * rng.standard_normal((len(rows), 1)) / 2 for rows in indices]
        for column in columns:
            column[0] += 1
            column /= np.linalg.norm(column)
        tree = format.tree(len(bases))
        cores = [np.ones((1,) * (len(children) + 1)) for children in tree.children]
        return tensor_from_network(bases, indices, Network(tree, [*columns, *cores]), format)

    v: Tensor = product() + 0.3 * product()
    return v / v.norm()  # type: ignore[no-any-return]
