"""Products of a local operator with a core x of shape (p, q, r).

The operator is a sum of Kronecker products left[a] x blocks[t] x right[c], with one term for each
row t of `pairs`, which holds (a, c). Matrices may have more rows than columns. `identity` names
the channel, if any, whose matrix is the identity with zero rows below it. `widths` has, for each
block, the number of its diagonals on either side of the main one, or -1 if it is to count as dense.
"""

from __future__ import annotations

import numpy as np

from adaptens.toolkit import Array, Integers, kernel


@kernel(inline="always")
def _add(source: Array, target: Array) -> None:
    """Add one matrix to another."""
    source, target = source.reshape(source.size), target.reshape(target.size)
    for k in range(len(source)):
        target[k] += source[k]


@kernel(inline="always")
def _add_banded(band: Array, width: int, source: Array, target: Array) -> None:
    """Add band @ source to `target`."""
    rows, columns = source.shape
    source, target = source.reshape(source.size), target.reshape(target.size)
    for i in range(rows):
        for j in range(max(i - width, 0), min(i + width + 1, rows)):
            # Unsigned positions spare the test for negative ones, so that the loop vectorises.
            entry, to, start = band[i, j], np.uint64(i * columns), np.uint64(j * columns)
            if entry != 0:
                for k in range(np.uint64(columns)):
                    target[to + k] += entry * source[start + k]


@kernel(fastmath={"contract"})
def half_product(
    x: Array,
    left: Array,
    identity: int,
    unmoved: Array,
    pairs: Integers,
    blocks: Array,
    widths: Integers,
    channels: int,
) -> Array:
    """For each channel c, the sum of its terms' left[a] x blocks[t] times x: (c, p' q', r).

    `left` may hold only some of its rows. `unmoved` is what those of the identity make of x.
    """
    p, q, r = x.shape
    left_rows, middle_rows = left.shape[1], blocks.shape[1]
    half = np.zeros((channels, left_rows, middle_rows, r))
    product, piece = np.empty((left_rows, q, r)), np.empty((middle_rows, r))
    moved, last = x, -1
    for t in range(len(pairs)):
        a, c = pairs[t, 0], pairs[t, 1]
        if a == identity:
            moved = unmoved
        elif a != last:  # the pairs are sorted, so each left matrix is applied once
            np.dot(left[a], x.reshape(p, q * r), product.reshape(left_rows, q * r))
            moved = product
        last = a
        for i in range(len(moved)):
            if widths[t] < 0:
                _add(np.dot(blocks[t], moved[i], piece), half[c, i])
            else:
                _add_banded(blocks[t], widths[t], moved[i], half[c, i])
    return half.reshape(channels, left_rows * middle_rows, r)


@kernel
def closed(half: Array, right: Array, identity: int) -> Array:
    """The sum over c of half[c] @ right[c].T, for square matrices `right`."""
    total, piece = np.zeros(half.shape[1:]), np.empty(half.shape[1:])
    for c in range(len(half)):
        _add(half[c] if c == identity else np.dot(half[c], right[c].T, piece), total)
    return total


@kernel
def transformed(x: Array, first: Array, second: Array, third: Array) -> Array:
    """(first x second x third) times x, for square matrices, or some rows of the first."""
    p, (_, q, r) = len(first), x.shape
    moved, result = np.empty((p, q, r)), np.empty((p, q, r))
    np.dot(first, x.reshape(len(x), q * r), moved.reshape(p, q * r))
    for i in range(p):
        np.dot(second, moved[i], result[i])
    np.dot(result.reshape(p * q, r), third.T, moved.reshape(p * q, r))
    return moved
