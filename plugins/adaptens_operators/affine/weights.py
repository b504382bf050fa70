"""The Gram matrices of the vectors that lie to the right of each edge in an affine image.

At edge k these are the right singular vectors V of the argument, and t_j V for each j > k. With
their Gram matrix, the error of a projection is known exactly. Without it, the terms' errors are
added up, which overstates it several times and so doubles the ranks.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from adaptens.toolkit import Array, Integers, count_operations, reserve

from .singular_train import Multiplied

_WIDEST = 2000  # columns; beyond, a Gram matrix costs more than it saves
_SHIFT = 1e-6  # far above the rounding in a Gram matrix, whose entries are at most 1


def edge_weights(
    cores: Callable[[int], Multiplied], widths: Sequence[Integers]
) -> dict[int, Array]:
    """For some edges k >= 1, a lower triangular W such that W W^T is at least the Gram matrix.

    widths[k] counts the columns of V, then those of t_(k+1) V, and so on up to the last edge.
    """
    weights: dict[int, Array] = {}
    gram = np.eye(int(widths[-1][0]))
    for edge in range(len(widths) - 2, 0, -1):
        size = int(widths[edge].sum())
        if size > _WIDEST:
            break
        reserve(3 * size**2 + sum(weight.size for weight in weights.values()), "the Gram matrices")
        gram = _one_edge_left(cores(edge + 1), gram, widths[edge], widths[edge + 1])
        count_operations(size**3 / 3)
        shifted = gram + _SHIFT * np.eye(size)
        weights[edge] = scipy.linalg.cholesky(
            shifted.T, lower=True, overwrite_a=True, check_finite=False
        )
    return weights


def _one_edge_left(cores: Multiplied, gram: Array, left: Integers, right: Integers) -> Array:
    """From the Gram matrix right of a mode to that left of it, block by block."""
    _, core, multiplied = cores
    # Both V and t V continue into V. Each later block continues into itself.
    sources = [0, *range(len(right))]
    parts = [
        np.ascontiguousarray(
            (multiplied if block == 1 else core)[: left[block], :, : right[source]]
        )
        for block, source in enumerate(sources)
    ]
    old, new = (
        [slice(e - w, e) for e, w in zip(np.cumsum(o), o, strict=True)] for o in (right, left)
    )
    result = np.empty((left.sum(), left.sum()))
    for a, part in enumerate(parts):
        flat = part.reshape(-1, part.shape[2])
        for b, other in enumerate(parts[: a + 1]):
            half = (flat @ gram[old[sources[a]], old[sources[b]]]).reshape(len(part), -1)
            block = half @ other.reshape(len(other), -1).T
            result[new[a], new[b]], result[new[b], new[a]] = block, block.T
        count_operations(4 * part.size * int(new[a].stop))
    return result
