"""A core on a binary tree, by reshaping alone, so that no coefficient changes."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence

import numpy as np

from adaptens.toolkit import ArgumentError, Array, Network, Tree, reserve

_Part = int | tuple[Array, Sequence["_Part"]]  # a mode, or a core with its children


def binarised(core: Network) -> Network:
    """The same core on a binary tree.

    A node with more than two children groups them in pairs, under new nodes that hold an identity.
    A node with a single child is multiplied into that child.
    """
    tree = core.tree
    if all(len(children) == 2 for children in tree.children):
        return core
    frames = list(core.frames)
    parts: list[_Part] = list(range(tree.modes))
    for children, array in zip(tree.children, core.cores, strict=True):
        below = [parts[child] for child in children]
        while len(below) > 2:
            sizes = array.shape[:-1]
            pairs = [slice(k, k + 2) for k in range(0, len(below), 2)]
            below = [_paired(below[pair], sizes[pair]) for pair in pairs]
            array = array.reshape(*(math.prod(sizes[pair]) for pair in pairs), -1)
        if len(below) == 2 or (tree.modes == 1 and len(parts) == tree.root):
            parts.append((array, below))
        elif isinstance(only := below[0], int):
            frames[only] = _product(frames[only], array)
            parts.append(only)
        else:
            parts.append((_product(only[0], array), only[1]))
    binary, nodes = Tree.grown(parts[-1], lambda part: part if isinstance(part, int) else part[1])
    return Network(binary, [*frames, *(node[0] for node in nodes)], core.exponent)


def _product(below: Array, above: Array) -> Array:
    with np.errstate(over="ignore"):
        sizes = (np.abs(below) @ np.abs(above))[(below != 0) @ (above != 0)]
    if not np.all((sizes >= sys.float_info.min) & (sizes < math.inf)):
        raise ArgumentError(
            "core has a node with one child, and the product of their arrays leaves the range of "
            "floats: move those scales to other nodes or to the factors"
        )
    return below @ above


def _paired(parts: list[_Part], sizes: tuple[int, ...]) -> _Part:
    if len(parts) == 1:
        return parts[0]
    reserve(math.prod(sizes) ** 2, "an operator's core", "give it as a hierarchical core")
    return np.eye(math.prod(sizes)).reshape(*sizes, -1), parts
