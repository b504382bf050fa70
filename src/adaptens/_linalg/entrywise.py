"""The cores of the pointwise product of two networks on one binary tree.

Column (a, b) of a node of the product is the product of column a of one factor with column b of the
other. So its cores are Kronecker products, of r^6 entries. These are never formed: from the leaves
up, each node is reduced to the directions that matter above rounding, before its parent is built.

What matters is judged by a weight for each column: the size of what multiplies it in the whole
product, with terms added in squares as if nothing cancelled. Rounding is relative to that size too.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._resources import count_operations, reserve
from .._types import Array
from . import plain
from .dense import left_singular, scale_of
from .network import Network
from .scale import Scale
from .truncation import truncation

PRODUCT_REMEDY = "recompress() both factors first, as their ranks multiply"
_ROUNDING = 1e-15  # of one node, relative to its weighted columns


def graded(network: Network) -> Network:
    """An orthogonal network with singular vectors as its columns, so that few pairs matter."""
    return plain.project(network, {node: u for node, (u, _) in plain.edge_svds(network).items()})


def product_network(x: Network, y: Network, frames: Sequence[Array]) -> Network:
    """The product, given each mode's products of columns, (n, r_x * r_y)."""
    tree, weights = x.tree, _weights(x, y, frames)
    arrays: list[Array] = []
    links: dict[int, Array] = {}  # a node's pairs of columns in its new ones, (p, r_x, r_y)
    exponent = x.exponent + y.exponent
    for node, (a, b) in enumerate(zip(x.arrays, y.arrays, strict=True)):
        if node < tree.modes:
            pairs = frames[node]
        else:
            pairs = _pairs(a, b, [links.pop(child) for child in tree.children[node - tree.modes]])
        unit = scale_of(pairs)
        exponent += Scale.of(unit).exponent - 1
        columns = pairs.reshape(-1, pairs.shape[-1]) / unit
        if node != tree.root:
            u, s = left_singular(columns * weights[node].ravel())
            kept = u[:, : truncation(s, _ROUNDING * s[0])[0]]
            links[node], columns = (kept.T @ columns).reshape(-1, *weights[node].shape), kept
        arrays.append(np.ascontiguousarray(columns).reshape(*pairs.shape[:-1], -1))
    return Network(tree, arrays, exponent)


def _pairs(a: Array, b: Array, links: Sequence[Array]) -> Array:
    """The Kronecker product of two cores in the children's new columns, (p, q, r_x * r_y)."""
    if len(links) == 1:
        single: Array = np.einsum("pij,ie,jf->pef", links[0], a, b)
        return single.reshape(len(single), -1)
    first, second = links
    shape = len(first), len(second), a.shape[2] * b.shape[2]
    reserve(
        4 * shape[2] * (shape[0] * shape[1] + second[0].size), "a core of u * v", PRODUCT_REMEDY
    )
    pairs = np.empty(shape)
    for row, link in zip(pairs, first, strict=True):
        both = np.tensordot(np.tensordot(link, a, (0, 0)), b, (0, 0))  # (k, e, l, f)
        count_operations(2 * both.size * (len(b) + len(second)))
        row[:] = np.tensordot(second, both, ((1, 2), (0, 2))).reshape(row.shape)
    return pairs


def _weights(x: Network, y: Network, frames: Sequence[Array]) -> dict[int, Array]:
    """Each node's weights, (r_x, r_y), up to a factor. All work is on their squares."""
    tree = x.tree
    inside = [
        np.square(frame / scale_of(frame)).sum(axis=0).reshape(a.shape[1], b.shape[1])
        for frame, a, b in zip(frames, x.frames, y.frames, strict=True)
    ]
    for children, a, b in zip(tree.children, x.cores, y.cores, strict=True):
        inside.append(_passed(a, b, [*(inside[child] for child in children), None]))
    outside = {tree.root: np.ones((1, 1))}
    for node in range(tree.root, tree.modes - 1, -1):
        children = tree.children[node - tree.modes]
        for child in children:
            others = [None if other == child else inside[other] for other in children]
            outside[child] = _passed(x.arrays[node], y.arrays[node], [*others, outside[node]])
    return {node: np.sqrt(squares) for node, squares in outside.items()}


def _passed(a: Array, b: Array, squares: Sequence[Array | None]) -> Array:
    """The squared sizes on the one axis of two cores that has None, from those on the others."""
    left, right = np.square(a / scale_of(a)), np.square(b / scale_of(b))
    given = [axis for axis, matrix in enumerate(squares) if matrix is not None]
    for axis, matrix in enumerate(squares):
        if matrix is not None:
            left = np.moveaxis(np.tensordot(left, matrix, (axis, 0)), -1, axis)
    result: Array = np.tensordot(left, right, (given, given))
    return result / scale_of(result)
