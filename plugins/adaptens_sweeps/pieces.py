"""Large products in pieces, which the threads of a solve share.

The pieces depend on the shapes alone, so the result is the same for any number of threads.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from adaptens.toolkit import Array, parallel_map

# A piece should take ten times as long as waking a thread does. With fewer rows, BLAS would spend
# much of it on packing the other operand.
_LEAST_FLOPS, _LEAST_ROWS = 1e7, 20
_MOST_PIECES = 8


def pieces(rows: int, flops: float) -> list[slice]:
    """So many rows in 1, 2, 4 or 8 runs, for work of this size."""
    count = 1
    while 2 * count <= min(flops / _LEAST_FLOPS, rows / _LEAST_ROWS, _MOST_PIECES):
        count *= 2
    edges = [rows * k // count for k in range(count + 1)]
    return [slice(*pair) for pair in pairwise(edges)]


def by_rows(work: Callable[[slice], Array], rows: int, flops: float, axis: int = 0) -> Array:
    """`work` of all rows, where each run of them gives its part of the result along `axis`."""
    if flops < 2 * _LEAST_FLOPS:
        return work(slice(None))
    parts = parallel_map(work, pieces(rows, flops))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)


def product(a: Array, b: Array) -> Array:
    """a @ b, for a matrix a and one matrix b or a stack of them."""
    flops = 2.0 * len(a) * b.size
    if flops < 2 * _LEAST_FLOPS:
        return a @ b
    if b.ndim == 3:
        return np.array(parallel_map(a.__matmul__, list(b)))
    if a.shape[1] > max(len(a), b.shape[1]):  # a long sum
        return np.asarray(sum(parallel_map(lambda k: a[:, k] @ b[k], pieces(len(b), flops))))
    result = np.empty((len(a), b.shape[1]))
    if len(a) >= b.shape[1]:
        parallel_map(lambda i: np.matmul(a[i], b, out=result[i]), pieces(len(a), flops))
    else:
        parallel_map(lambda j: np.matmul(a, b[:, j], out=result[:, j]), pieces(b.shape[1], flops))
    return result
