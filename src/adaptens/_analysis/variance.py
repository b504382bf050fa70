"""The variance over all variables, or over some as a function of the others.

The variables that are averaged over enter only through their moments (see `moments`). If none
remains, the variance is read off at the root. Otherwise u - E u is written as a sum of functions of
the remaining variables, times orthonormal functions of the averaged ones. The variance is the sum
of the squares of the former: a tensor whose ranks are squared, and whose frames hold all pointwise
products of two columns.

E[u^2] - (E u)^2 is never formed, since it would lose a small variance to cancellation.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._interfaces.format import TensorFormat
from .._interfaces.tensors.tensor import Tensor
from .._linalg.dense import qr
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._linalg.scale import Scale
from .._linalg.tree import Tree
from .._resources import reserve
from .._types import Array
from .moments import ONE, Moments, inside, joined, of_mode, outside
from .multi_indices import separated
from .networks import Mode, assembled, modes_of, normalised, unit_network
from .variables import chosen, spans, variable_bases

_REMEDY = "recompress the tensor first, or fix more of its variables with restrict()"


@np.errstate(under="ignore")
def variance(u: Tensor, variables: Any = None) -> Tensor | float:
    """The variance over `variables`, with their measures scaled to 1."""
    count = len(variable_bases(u.bases))
    random = set(range(count) if variables is None else chosen(variables, count))
    if not random:
        return u.scaled(Scale.of(0.0))
    network = unit_network(u)
    mixed = {k for k, span in enumerate(spans(u.bases)) if len({v in random for v in span}) == 2}
    modes, network = separated(list(modes_of(u, network)), network, mixed)
    averaged = [k for k, span in enumerate(spans(mode[0] for mode in modes)) if span[0] in random]
    leaves = PerMode.of(modes[k] for k in averaged).map(of_mode)
    below = inside(network, dict(zip(averaged, leaves, strict=True)))
    tree = network.tree
    if tree.root in below:
        root = below[tree.root]
        deviation = Scale.of(math.hypot(*root.centred.ravel()), root.exponent + network.exponent)
        return float(deviation**2)
    # Go down to the lowest node that has all the remaining modes below it.
    top, above = tree.root, Moments(ONE.rows, network.exponent)
    while top >= tree.modes:
        children = tree.children[top - tree.modes]
        first, *others = (child for child in children if child not in below)
        if others:
            return _of_several_modes(modes, network, top, below, above, u.format)
        top, above = first, outside(network.arrays[top], children, first, below, above)
    return _of_one_mode(modes[top], above, u.format)


def _of_one_mode(mode: Mode, above: Moments, format: TensorFormat[Any]) -> Tensor | float:
    """u - E u is a sum of r functions of this mode times orthonormal ones: add their squares."""
    basis, indices, frame = mode
    terms, shift = normalised(frame @ above.centred.T)
    basis, indices, squares = basis.products(indices, terms, terms)
    total = squares.sum(axis=1, keepdims=True)
    network = Network(Tree.flat(1), [total, np.ones((1, 1))], 2 * (above.exponent + shift))
    return assembled([(basis, indices, total)], network, [], format)


def _of_several_modes(
    modes: Sequence[Mode],
    network: Network,
    top: int,
    below: Mapping[int, Moments],
    above: Moments,
    format: TensorFormat[Any],
) -> Tensor | float:
    """Form u - E u, orthogonalise it so that its small size shows, and only then square it.

    `top` is the lowest node with all remaining modes below it. `below` holds the moments of the
    nodes whose variables are all averaged, and `above` those of what multiplies the columns of
    `top`.
    """
    tree = network.tree
    kept = [mode for mode in range(tree.modes) if mode not in below]
    number = {old: new for new, old in enumerate(kept)}
    # A node's columns in its orthonormal ones: their means and, if they vary, their deviations.
    parts = {mode: [np.eye(network.arrays[mode].shape[1])] for mode in kept}
    cores: list[Array] = []
    rows: list[tuple[int, ...]] = []
    exponent = 0
    for node in (node for node in range(tree.modes, top + 1) if node not in below):
        core, children = network.arrays[node], tree.children[node - tree.modes]
        factors = {axis: below[child] for axis, child in enumerate(children) if child in below}
        if node == top:
            factors[len(children)] = above
        remaining = [child for child in children if child not in below]
        moments = joined(core, factors)
        shape = (len(moments.rows), *(network.arrays[child].shape[-1] for child in remaining), -1)
        split = _mean_and_deviation(moments.rows.reshape(shape), [parts.pop(c) for c in remaining])
        columns, shift = normalised(split[1] if node == top else np.concatenate(split, axis=-1))
        exponent += moments.exponent + shift
        if node != top:
            varies = split[1].any()
            columns = columns if varies else columns[..., : core.shape[-1]]
            q, triangle = qr(columns.reshape(-1, columns.shape[-1]))
            parts[node] = np.hsplit(triangle, 2) if varies else [triangle]
            columns = q.reshape(*columns.shape[:-1], -1)
        number[node] = len(kept) + len(cores)
        cores.append(_sum_of_squares(columns))
        rows.append(tuple(number[child] for child in remaining))
    leaves = list(PerMode.of(modes[mode] for mode in kept).map(_all_products))
    arrays = [*(frame for _, _, frame in leaves), *cores]
    result = assembled(
        leaves, Network(Tree(len(kept), tuple(rows)), arrays, 2 * exponent), [], format
    )
    assert isinstance(result, Tensor)
    return result.recompress(rtol=1e-14)  # each product a b stands twice, as b a too


def _mean_and_deviation(core: Array, children: Sequence[Sequence[Array]]) -> tuple[Array, Array]:
    """Split a node's columns in two, given that split of its children's.

    Axis 0 of `core` runs over orthonormal functions of the averaged variables, the constant first.
    """
    size = len(core) * core.shape[-1] * math.prod(max(child[0].shape) for child in children)
    reserve(8 * size, "a core of the variance", _REMEDY)
    mean, deviation = np.moveaxis(core, 0, -1).copy(), np.moveaxis(core, 0, -1).copy()
    mean[..., 1:], deviation[..., 0] = 0, 0
    for child in children:  # each product takes the first axis, and puts its new one last
        deviation = np.tensordot(deviation, sum(child[1:], child[0]), (0, 1))
        if len(child) == 2:
            deviation += np.tensordot(mean, child[1], (0, 1))
        mean = np.tensordot(mean, child[0], (0, 1))
    return np.moveaxis(mean, 0, -1), np.moveaxis(deviation, 0, -1)


def _sum_of_squares(cores: Array) -> Array:
    """The sum over z of the Kronecker product of cores[z] with itself."""
    flat = cores.reshape(len(cores), -1)
    reserve(4 * flat.shape[1] ** 2, "a core of the variance, whose ranks are squares,", _REMEDY)
    sizes = [size for size in cores.shape[1:] if size > 1]  # NumPy limits the number of axes
    paired = np.arange(2 * len(sizes)).reshape(2, -1).T.ravel()
    squares = (flat.T @ flat).reshape(sizes * 2).transpose(paired)
    return squares.reshape([size**2 for size in cores.shape[1:]])


def _all_products(mode: Mode) -> Mode:
    """The frame whose column a r + b is the pointwise product of the columns a and b."""
    basis, indices, frame = mode
    rank = frame.shape[1]
    reserve(6 * len(frame) * rank**2, "a frame of the variance", _REMEDY)
    a, b = np.triu_indices(rank)
    pair = np.empty((rank, rank), dtype=np.int64)
    pair[a, b] = pair[b, a] = np.arange(len(a))
    basis, indices, products = basis.products(indices, frame.take(a, 1), frame.take(b, 1))
    return basis, indices, products.take(pair.ravel(), 1)
