"""z = x + x + 1e-10 y to a relative 1e-8, where x and y are sums of random products.

Each library gets x and 1e-10 y in its own format. The time covers the sum and its rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from .distances import Array, reduced, tree_distance
from .timing import Figures, timed

RTOL, SMALL = 1e-8, 1e-10


def _measure(
    size: list[int],
    build: Callable[[Array, float], Any],
    rounded: Callable[[Any], Any],
    network: Callable[[Any], Any],
    copy: bool = True,
) -> Figures:
    d, n, rank = size
    frames = np.random.default_rng(0).standard_normal((2, d, n, rank // 3))
    frames /= np.linalg.norm(frames, axis=2, keepdims=True)
    x, y = build(frames[0], 1.0), build(frames[1], SMALL)
    again = build(frames[0].copy(), 1.0) if copy else x
    little = build(frames[0, :4, :8, :2], 1.0)
    rounded(little + little)
    root = network(timed(lambda: rounded(x + again + y)))

    weights = np.repeat([2.0, SMALL], rank // 3)
    error = tree_distance(
        root, weights, lambda leaf: reduced(leaf.frame, np.hstack(frames[:, leaf.mode]))
    )
    norm = 2 * math.sqrt(np.prod(frames[0].mT @ frames[0], axis=0).sum())
    nodes = [root]
    for node in nodes:
        nodes.extend(getattr(node, "children", ()))
    largest = max(max(node.core.shape) for node in nodes if hasattr(node, "core"))
    return {"error": error / norm, "tolerance": RTOL, "rank": largest}


def _diagonal(rank: int) -> Array:
    return np.einsum("ab,bc->abc", np.eye(rank), np.eye(rank))


def adaptens(size: list[int], format: str, copy: bool) -> Figures:
    """Without `copy`, the two x are one object, which the sum merges before any arithmetic."""
    import adaptens as at
    from adaptens.toolkit import Network, tensor_from_network

    def build(frames: Array, weight: float) -> at.Tensor:
        (d, n, rank), chosen = frames.shape, at.format(format)
        basis, root = at.basis("finite", size=n), weight * np.eye(rank)[..., None]
        network = Network(chosen.tree(d), [*frames, *[_diagonal(rank)] * (d - 2), root])
        return tensor_from_network([basis] * d, [basis.first(n)] * d, network, chosen)

    return _measure(size, build, lambda z: z.recompress(rtol=RTOL), at.Tensor.network, copy)


def t3toolbox(size: list[int]) -> Figures:
    """On its NumPy backend. With JAX, ranks that depend on a tolerance cannot be compiled."""
    from t3toolbox.tucker_tensor_train import TuckerTensorTrain

    def build(frames: Array, weight: float) -> Any:
        factors = [np.ascontiguousarray(frame.T) for frame in frames]
        return TuckerTensorTrain.from_canonical([weight * factors[0], *factors[1:]])

    def network(z: Any) -> Any:
        frames, cores = z.data
        leaves = [SimpleNamespace(mode=i, frame=frame.T) for i, frame in enumerate(frames)]
        node, leaves[0].frame = leaves[0], leaves[0].frame @ cores[0].sum(axis=0)
        for leaf, core in zip(leaves[1:], cores[1:], strict=True):
            node = SimpleNamespace(core=core, children=[node, leaf])
        node.core = node.core.sum(axis=2, keepdims=True)
        return node

    each_step = RTOL / math.sqrt(2 * size[0] - 1)
    return _measure(size, build, lambda z: z.t3svd(rtol=each_step)[0], network)


def tensap(size: list[int]) -> Figures:
    """On its balanced tree."""
    import tensap

    def build(frames: Array, weight: float) -> Any:
        (d, _, rank), tree = frames.shape, tensap.DimensionTree.balanced(len(frames))
        arrays = [_diagonal(rank)] * (2 * d - 1)
        arrays[tree.root - 1] = weight * np.eye(rank)
        for mode, node in enumerate(tree.dim2ind):
            arrays[node - 1] = frames[mode]
        return tensap.TreeBasedTensor(arrays, tree)

    def network(z: Any) -> Any:
        modes = {node: mode for mode, node in enumerate(z.tree.dim2ind)}

        def subtree(node: int) -> Any:
            array = z.tensors[node - 1].numpy()
            if node in modes:
                return SimpleNamespace(mode=modes[node], frame=array)
            children = [subtree(child) for child in z.tree.children(node)]
            return SimpleNamespace(core=np.atleast_3d(array), children=children)

        return subtree(z.tree.root)

    return _measure(size, build, lambda z: tensap.Truncator(tolerance=RTOL).hsvd(z), network)
