"""Tensor arithmetic on networks of any shape, in plain NumPy.

These are the defaults of `TensorFormat`, and what compiled formats are tested against. A
network is *orthogonal* if every array but the root's has orthonormal columns, taking its last
axis as the columns.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .._resources import count_operations, reserve
from .._types import Array, Integers
from .dense import kron, left_singular, multiply_axes, qr, unfolding
from .long_sums import long_product
from .network import Network
from .scale import Scale
from .tree import Tree

Placement = tuple[int, Sequence[Integers | None]]
"""One mode of a sum: its number of rows, and the rows of each term (None: all, in order)."""

_NO_EXPONENT = -(2**40)  # of a zero entry: below any other, and sums of a few still fit 64 bits
WIDE_CORE_REMEDY = 'loosen the tolerance, or use format="ht", whose cores have three axes'


def orthogonalise(network: Network) -> Network:
    """The same tensor, orthogonal, with a root core of norm in [1/2, 1) unless it is zero.

    Each column carries its own exponent up the tree, so the weight of a term may sit anywhere.
    """
    tree, arrays = network.tree, []
    triangles: list[Array] = []  # a node's columns in its new, orthonormal ones
    exponents: list[Integers] = []
    for node, array in enumerate(network.arrays):
        children = tree.children[node - tree.modes] if node >= tree.modes else ()
        array, shift = _balance(array, [exponents[child] for child in children])
        array = multiply_axes(array, [triangles[child] for child in children])
        q, r = qr(array.reshape(-1, array.shape[-1]))
        r, more = _balance(r, [])
        arrays.append(q.reshape(*array.shape[:-1], -1))
        triangles.append(r)
        exponents.append(np.where(r.any(axis=0), shift + more, _NO_EXPONENT))
    arrays[-1] = arrays[-1] * triangles[-1].item()
    exponent = network.exponent + int(exponents[-1][0]) if triangles[-1].any() else 0
    return Network(tree, arrays, exponent)


def _balance(array: Array, exponents: Sequence[Integers]) -> tuple[Array, Integers]:
    """Scale axis k by 2^exponents[k], then take out of each column its largest exponent."""
    mantissa, entry_exponents = np.frexp(array)
    total = entry_exponents.astype(np.int64)
    for axis, shift in enumerate(exponents):
        total += shift.reshape(-1, *[1] * (array.ndim - axis - 1))
    total[mantissa == 0] = _NO_EXPONENT
    largest = total.reshape(-1, array.shape[-1]).max(axis=0)
    return np.ldexp(mantissa, np.maximum(total - largest, -1100).astype(np.int32)), largest


def outer(tree: Tree, columns: Iterable[Array]) -> Network:
    """The product of one vector a mode."""
    cores = [np.ones([1] * (len(children) + 1)) for children in tree.children]
    return Network(tree, [*(column.reshape(-1, 1) for column in columns), *cores])


def combine(
    terms: Sequence[Network], weights: Sequence[float], placements: Iterable[Placement]
) -> Network:
    """The sum of weights[k] * terms[k], with block-diagonal cores."""
    tree, arrays = terms[0].tree, []
    for mode, (size, rows) in enumerate(placements):
        reserve(size * sum(term.arrays[mode].shape[1] for term in terms), "a frame of a sum")
        blocks = [np.zeros((size, term.arrays[mode].shape[1])) for term in terms]
        for block, term, term_rows in zip(blocks, terms, rows, strict=True):
            block[slice(None) if term_rows is None else term_rows] = term.arrays[mode]
        arrays.append(np.hstack(blocks))
    for node in range(tree.modes, tree.root + 1):
        shape = np.sum([term.arrays[node].shape for term in terms], axis=0)
        reserve(4 * math.prod(shape.tolist()), "a core of a sum", WIDE_CORE_REMEDY)
        core, corner = np.zeros(shape), np.zeros_like(shape)
        for term in terms:
            core[tuple(map(slice, corner, corner + term.arrays[node].shape))] = term.arrays[node]
            corner += term.arrays[node].shape
        arrays.append(core)
    arrays[-1] = (arrays[-1] @ np.asarray(weights))[..., None]
    return Network(tree, arrays)


def apply_core(core: Network, network: Network, images: Iterable[Array]) -> Network:
    """Sum over n of core[n] * (network, with the frame images[i][:, n_i, :] in mode i)."""
    arrays = [
        np.einsum("xnk,na->xak", image, frame).reshape(len(image), -1)
        for image, frame in zip(images, core.frames, strict=True)
    ]
    for left, right in zip(core.cores, network.cores, strict=True):
        reserve(4 * left.size * right.size, "a core of an operator's image", WIDE_CORE_REMEDY)
        arrays.append(kron(left, right))
    return Network(network.tree, arrays, core.exponent + network.exponent)


def inner(x: Network, y: Network) -> Scale:
    """The inner product of two orthogonal networks whose frames have the same rows."""
    overlaps = [long_product(a.T, b) for a, b in zip(x.frames, y.frames, strict=True)]
    exponent = x.exponent + y.exponent
    for children, a, b in zip(x.tree.children, x.cores, y.cores, strict=True):
        b = multiply_axes(b, [overlaps[child] for child in children])
        count_operations(2 * b.size * a.shape[-1])
        overlap = long_product(a.reshape(-1, a.shape[-1]).T, b.reshape(-1, b.shape[-1]))
        shift = math.frexp(np.abs(overlap).max())[1]
        overlaps.append(np.ldexp(overlap, -shift))
        exponent += shift
    return Scale.of(overlaps[-1].item(), exponent)


def edge_svds(network: Network) -> dict[int, tuple[Array, Array]]:
    """For each node below the root of an orthogonal network, (u, s) of the unfolding there.

    The left singular vectors are the node's columns times u.
    """
    tree = network.tree
    svds = {tree.root: (np.ones((1, 1)), np.ones(1))}
    for node in range(tree.root, tree.modes - 1, -1):
        u, s = svds[node]
        core = network.arrays[node] @ (u * s)
        for axis, child in enumerate(tree.children[node - tree.modes]):
            svds[child] = left_singular(unfolding(core, axis))
    del svds[tree.root]
    return svds


def project(network: Network, directions: dict[int, Array]) -> Network:
    """Keep, at each listed node, the combinations `directions[node]` of its columns."""
    tree, arrays = network.tree, list(network.arrays)
    for node, u in directions.items():
        arrays[node] = arrays[node] @ u
    for node, children in enumerate(tree.children, tree.modes):
        sizes = arrays[node].shape
        kept = [directions.get(c, np.eye(n)).T for c, n in zip(children, sizes, strict=False)]
        arrays[node] = multiply_axes(arrays[node], kept)
    return Network(tree, arrays, network.exponent)


def truncate(
    network: Network, tol: float, max_rank: int | None, *, floor: float = -1.0
) -> tuple[Network, float]:
    """The truncated higher-order SVD of an orthogonal network, and a bound of its error.

    Singular values up to `floor` go whatever the tolerance.
    """
    svds = edge_svds(network)
    # Two children of the root are the two sides of one edge.
    top = network.tree.children[-1]
    twin = top[1] if len(top) == 2 else None
    values = {node: s for node, (_, s) in svds.items() if node != twin}
    ranks = {node: min(len(s), max_rank or len(s)) for node, s in values.items()}
    dropped = math.fsum(s[ranks[node] :] @ s[ranks[node] :] for node, s in values.items())
    candidates = [(s[k], -k, node) for node, s in values.items() for k in range(1, ranks[node])]
    for value, _, node in sorted(candidates):
        if value > floor and dropped + value**2 > tol**2:
            break
        dropped += value**2
        ranks[node] -= 1
    directions = {node: svds[node][0][:, :rank] for node, rank in ranks.items()}
    if twin is not None:
        # Taken from the same SVD, as equal singular values leave the vectors open.
        directions[twin] = qr(network.arrays[-1][:, :, 0].T @ directions[top[0]])[0]
    return project(network, directions), math.sqrt(dropped)
