"""Lowering the ranks of a network without an SVD.

An SVD drops small coefficients, though in an operator's core they may weigh huge factors. Here a
*channel*, one index of an edge, goes only if it is zero or a multiple of another. So every
coefficient of the network keeps its relative accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from .._types import Array
from .dense import products_leave_floats, unfolding
from .network import Network
from .rounding import NEAR_UNDERFLOW


def without_parallel_channels(network: Network) -> Network:
    """The same tensor. One pass goes up the tree and one down, and equal arrays stay one object."""
    tree, arrays = network.tree, list(network.arrays)
    edges = [
        (child, node, axis)
        for node, children in enumerate(tree.children, tree.modes)
        for axis, child in enumerate(children)
    ]
    merger = _Merger()
    for child, parent, axis in edges:
        arrays[child], arrays[parent] = merger.merged(arrays[child], -1, arrays[parent], axis)
    for child, parent, axis in reversed(edges):
        arrays[parent], arrays[child] = merger.merged(arrays[parent], axis, arrays[child], -1)
    return Network(tree, arrays, network.exponent)


def additions_in_a_row(core: Network) -> int:
    """The most additions that one product passes through, if each axis is summed in turn."""
    total = 0
    for array in core.arrays:
        is_used = array != 0
        while is_used.ndim > 1:
            total += max(int(is_used.sum(axis=0).max()) - 1, 0)
            is_used = is_used.any(axis=0)
    return total


class _Merger:
    """Remembers its results, since the edges of a long chain are mostly alike."""

    def __init__(self) -> None:
        self._results: dict[Hashable, tuple[Array, Array]] = {}

    def merged(self, source: Array, axis: int, target: Array, far: int) -> tuple[Array, Array]:
        """Keep one of each set of parallel slices of `source`, and add up those of `target`.

        The two arrays share an edge, which is `axis` of the one and `far` of the other.
        """
        key = source.shape, source.tobytes(), axis, target.shape, target.tobytes(), far
        if key not in self._results:
            kept, multiples = _representatives(unfolding(source, axis))
            if len(kept) < source.shape[axis] and not products_leave_floats(multiples, target):
                source = source.take(kept, axis)
                target = np.moveaxis(np.tensordot(multiples, target, (1, far)), 0, far)
            self._results[key] = source, np.ascontiguousarray(target)
        return self._results[key]


def _representatives(rows: Array) -> tuple[list[int], Array]:
    """The rows to keep, at least one, and a matrix M with rows = M^T rows[kept]."""
    pivots = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
    groups: dict[Hashable, list[int]] = {}
    for row in np.flatnonzero(pivots).tolist():
        direction = rows[row] / pivots[row] + 0.0  # adding zero turns -0.0 into 0.0
        # Quotients that have underflowed may be equal by accident.
        is_accurate = abs(direction[rows[row] != 0]).min() >= NEAR_UNDERFLOW
        groups.setdefault(direction.tobytes() if is_accurate else row, []).append(row)
    kept = [max(group, key=lambda row: abs(pivots[row])) for group in groups.values()]
    multiples = np.zeros((max(len(kept), 1), len(rows)))
    for position, (row, group) in enumerate(zip(kept, groups.values(), strict=True)):
        ratios = pivots[group] / pivots[row]
        multiples[position, group] = np.where(ratios != 0, ratios, math.ulp(0.0))
    return kept or [0], multiples
