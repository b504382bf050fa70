"""The distance between a tensor of high ranks and one of low ranks, without forming the difference.

Forming it would orthogonalise the large cores again. Here they stay as they are. From the leaves
up, the small tensor's columns are split into their coordinates in the large tensor's orthonormal
columns, and a rest, of which only the triangular factor is kept. No digits are lost, as no square
is subtracted from another.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ..._linalg.dense import multiply_axes
from ..._linalg.indices import gather, union
from ..._linalg.long_sums import long_product, tall_triangle
from ..._linalg.scale import Scale
from ..._resources import count_operations
from ..._types import Array
from .compression import largest_rank
from .tensor import Tensor

# Below this rank, or this ratio of ranks, the formats' compiled sums are the quicker.
_LARGE_RANK, _RATIO = 36, 4


def distance(large: Tensor, small: Tensor) -> float | None:
    """The l2 norm of their difference, or None if it is quicker to form that."""
    alike = large.format == small.format and len(large.bases) == len(small.bases)
    if not alike or largest_rank(large) < max(_LARGE_RANK, _RATIO * largest_rank(small)):
        return None
    x, y = large._stored, small._stored
    xs, ys = large.format.network_view(x.data), small.format.network(y.data)
    tree, known = xs.tree, dict[Hashable, Array]()  # equal subtrees are done once
    coordinates: list[Array] = []
    for node, (columns, other) in enumerate(zip(xs.arrays, ys.arrays, strict=True)):
        is_leaf = node < tree.modes
        below = (
            [x.indices[node], y.indices[node]]
            if is_leaf
            else [coordinates[c] for c in tree.children[node - tree.modes]]
        )
        key = id(columns), id(other), *map(id, below)
        if key not in known or node == tree.root:
            if is_leaf:
                rows = union(below)[0]  # type: ignore[arg-type]
                columns, other = gather(below[0], columns, rows), gather(below[1], other, rows)  # type: ignore[arg-type]
            else:
                other = multiply_axes(other, below)  # type: ignore[arg-type]
            if node == tree.root:
                break
            known[key] = _coordinates(columns, other.copy(), is_leaf)
        coordinates.append(known[key])
    unit = Scale.of(1.0, max(x.scale.exponent, y.scale.exponent))
    difference = float(y.scale / unit) * other
    difference[tuple(map(slice, columns.shape))] -= float(x.scale / unit) * columns
    return float(unit * float(np.linalg.norm(difference)))


def _coordinates(orthonormal: Array, columns: Array, is_leaf: bool) -> Array:
    """Of `columns`: first in `orthonormal`, which fills their leading corner, then in the rest."""
    rank, corner = columns.shape[-1], tuple(map(slice, orthonormal.shape[:-1]))
    count_operations(4 * rank * (orthonormal.size + columns.size))
    basis = orthonormal.reshape(-1, orthonormal.shape[-1])
    # Only a frame is long enough for the rounding of a plain sum to matter.
    inside = (long_product if is_leaf else np.matmul)(basis.T, columns[corner].reshape(-1, rank))
    columns[corner] -= (basis @ inside).reshape(*orthonormal.shape[:-1], rank)
    return np.vstack([inside, tall_triangle(columns.reshape(-1, rank))])
