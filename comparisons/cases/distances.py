"""The distance of a tensor network from a sum of products, in plain NumPy.

Both are carried up the tree in common orthonormal coordinates, so no digits cancel.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Array = np.ndarray
Pair = tuple[Array, Array]  # the network's columns and the sum's, in the same coordinates


def reduced(own: Array, exact: Array) -> Pair:
    """The same columns in as few orthonormal coordinates as they need."""
    triangle = np.linalg.qr(np.hstack([own, exact]), mode="r")
    return triangle[:, : own.shape[1]], triangle[:, own.shape[1] :]


def _products(left: Array, right: Array) -> Array:
    return (left[:, None] * right).reshape(-1, left.shape[1])


def tree_distance(root: Any, weights: Array, leaf: Callable[[Any], Pair]) -> float:
    """An inner node has two `children` and a `core`, (r1, r2, r). `leaf` reads the others."""
    nodes, pairs = [root], {}
    for node in nodes:
        nodes.extend(getattr(node, "children", ()))
    for node in reversed(nodes):
        if not hasattr(node, "core"):
            pairs[id(node)] = leaf(node)
            continue
        (left, left_exact), (right, right_exact) = (pairs.pop(id(c)) for c in node.children)
        own = right @ np.tensordot(left, node.core, 1)
        pairs[id(node)] = reduced(own.reshape(-1, own.shape[2]), _products(left_exact, right_exact))
    own, exact = pairs[id(root)]
    return float(
        np.linalg.norm(np.ldexp(own[:, 0], getattr(root, "exponent", 0)) - exact @ weights)
    )


def train_distance(cores: Iterable[Array], weights: Array, columns: Array) -> float:
    """Of cores, (r, n, r'), from the sum of weights[k] * columns[:, k] x ... x columns[:, k]."""
    own, exact = np.ones((1, 1)), np.ones((1, len(weights)))
    for core in cores:
        own = np.tensordot(own, core, 1).reshape(-1, core.shape[2])
        own, exact = reduced(own, _products(exact, columns))
    return float(np.linalg.norm(own[:, 0] - exact @ weights))
