"""Random trees and networks, and a dense reference that shares no code with the library."""

import numpy as np

from adaptens.toolkit import Network, Tree


def random_tree(rng, modes, binary=True):
    """Any order of modes; unless binary, also wide nodes and nodes with one child."""
    nodes = rng.permutation(modes).tolist()
    while len(nodes) > 1:
        width = 2 if binary else int(rng.integers(1, 5))
        start = int(rng.integers(max(len(nodes) - width, 0) + 1))
        nodes[start : start + width] = [tuple(nodes[start : start + width])]
    return Tree.nested(nodes[0] if binary or rng.random() < 0.7 else (nodes[0],))


def random_network(rng, tree, sizes, max_rank=3, shared=False, decay=1.0):
    """If shared, leaves of one size are one array, and so are nodes over the same arrays."""
    arrays, known = [], {}
    for node in range(tree.root + 1):
        below = [arrays[c] for c in tree.children[node - tree.modes]] if node >= tree.modes else []
        shape = [array.shape[-1] for array in below] or [sizes[node]]
        key = (*shape, *map(id, below)) if shared else node
        if key not in known:
            rank = 1 if node == tree.root else int(rng.integers(1, max_rank + 1))
            known[key] = rng.standard_normal((*shape, rank)) * decay ** np.arange(rank)
        arrays.append(known[key])
    return Network(tree, arrays)


def sum_of_products(tree, frames, weights):
    """The sum over k of weights[k] times the product of the k-th columns, with diagonal cores."""
    rank = len(weights)
    diagonal = np.zeros((rank,) * 3)
    diagonal[(np.arange(rank),) * 3] = 1.0
    root = np.diag(weights) if tree.modes > 1 else np.asarray(weights)
    return Network(tree, [*frames, *[diagonal] * (len(tree.children) - 1), root[..., None]])


def dense(network, exponent=0):
    """The full array, times 2^exponent."""
    tree = network.tree
    parts = [(frame, [mode]) for mode, frame in enumerate(network.frames)]
    for children, core in zip(tree.children, network.cores, strict=True):
        modes = []
        for child in reversed(children):
            columns, own = parts[child]
            core = np.tensordot(columns, core, (-1, core.ndim - 2))
            modes = own + modes
        parts.append((core, modes))
    full, modes = parts[-1]
    return np.ldexp(full[..., 0].transpose(np.argsort(modes)), network.exponent + exponent)


def modes_below(tree):
    """For each node, the modes of its subtree."""
    below = [[mode] for mode in range(tree.modes)]
    for children in tree.children:
        below.append([mode for child in children for mode in below[child]])
    return below


def singular_values(full, modes):
    """Of the unfolding whose rows are these modes."""
    rows = np.prod([full.shape[mode] for mode in modes])
    matrix = np.moveaxis(full, modes, range(len(modes))).reshape(rows, -1)
    return np.linalg.svd(matrix, compute_uv=False)


def assert_close(found, expected, tol=1e-13):
    assert found.shape == expected.shape
    assert np.linalg.norm(found - expected) <= tol * np.linalg.norm(expected)


def assert_orthogonal(network):
    for array in network.arrays[:-1]:
        matrix = array.reshape(-1, array.shape[-1])
        assert np.abs(matrix.T @ matrix - np.eye(matrix.shape[1])).max() < 1e-13
