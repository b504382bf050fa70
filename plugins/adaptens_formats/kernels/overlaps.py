"""The sweep from the leaves up that gives the inner product of two tensors, x and y.

At each slot it forms the matrix of the inner products of x's columns with y's, (rank in x, rank in
y). At a leaf that is a product of the two frames. At an inner node it follows from the two cores
and the children's matrices, and at the root it is the result.

`factors` holds each slot's matrix, after a binary exponent that keeps its entries near 1.
`parts[0]` and `parts[1]` are the rows of the two tensors' tables.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import ArgumentError, Array, Integers, kernel
from adaptens.toolkit.provisional import kernel_part

from .blas import AS_IS, TRANSPOSED, Matrix, clear, multiply, power_of_two, scale
from .slots import AT, FACTOR, LEFT, N1, N2, RANK, RIGHT, size_of

_BLOCK = 64  # terms that are summed in a row; their rounding stays below one mode's allowance


@kernel
def lay_out_overlaps(table: Integers, parts: Integers) -> tuple[int, Array]:
    """Place the factors. Returns their end, and each slot's work."""
    end, work = 0, np.empty(len(table))
    x, y = parts[0], parts[1]
    for slot in range(len(table)):
        table[slot, FACTOR] = end
        end += 1 + x[slot, RANK] * y[slot, RANK]
        work[slot] = 2.0 * size_of(x, slot) * y[slot, RANK]
        if table[slot, LEFT] >= 0:
            work[slot] += 2.0 * size_of(y, slot) * (x[slot, N1] + x[slot, N2])
    return end, work


@kernel
def overlap(
    table: Integers,
    parts: Integers,
    values: tuple[Array, Array, Array, Array],
    rows: Integers,
    bounds: Integers,
    factors: Array,
    start: int,
    stop: int,
) -> None:
    """The factors of these slots. `values` are the frames and cores of x, then those of y.

    A leaf pairs rows[0, i] with rows[1, i] for i in range(*bounds[slot]), or all if that is -1.
    """
    x, y = parts[0], parts[1]
    for slot in range(start, stop):
        p, q, to = x[slot, RANK], y[slot, RANK], table[slot, FACTOR]
        n = x[slot, N1] * x[slot, N2]
        if table[slot, LEFT] >= 0:
            left, right = table[table[slot, LEFT], FACTOR], table[table[slot, RIGHT], FACTOR]
            p1, p2, q1, q2 = x[slot, N1], x[slot, N2], y[slot, N1], y[slot, N2]
            once, twice = np.empty(q * q1 * p2), np.empty(q * n)
            first, second = (values[3], y[slot, AT], q2), (factors, right + 1, q2)
            multiply((q * q1, q2, p2), 1.0, first, AS_IS, second, TRANSPOSED, 0.0, (once, 0, p2))
            for j in range(q):
                first, second = (factors, left + 1, q1), (once, j * q1 * p2, p2)
                multiply((p1, q1, p2), 1.0, first, AS_IS, second, AS_IS, 0.0, (twice, j * n, p2))
            first, second = (values[1], x[slot, AT], n), (twice, 0, n)
            exponent = factors[left] + factors[right]
        elif bounds[slot, 0] < 0:
            if n != y[slot, N1]:
                raise ArgumentError("the frames of an inner product have different rows")
            first, second, exponent = (values[0], x[slot, AT], n), (values[2], y[slot, AT], n), 0.0
        else:
            begin, n, exponent = bounds[slot, 0], bounds[slot, 1] - bounds[slot, 0], 0.0
            first = (_gather(x, slot, values[0], rows[0], begin, n), 0, n)
            second = (_gather(y, slot, values[2], rows[1], begin, n), 0, n)
        if table[slot, LEFT] < 0 and n > _BLOCK:
            _compensated_product(p, n, q, first, second, factors, to + 1)
        else:
            multiply((p, n, q), 1.0, first, AS_IS, second, TRANSPOSED, 0.0, (factors, to + 1, q))
        largest = 0.0
        for i in range(to + 1, to + 1 + p * q):
            largest = max(largest, abs(factors[i]))
        shift = max(math.frexp(largest)[1], -1000)
        scale(p * q, power_of_two(float(-shift)), factors, to + 1)
        factors[to] = exponent + shift


@kernel_part
def _compensated_product(p: int, n: int, q: int, x: Matrix, y: Matrix, out: Array, to: int) -> None:
    """out[to:] = x @ y.T, for the shapes (p, n) and (q, n), by Kahan's sum of short blocks."""
    part, excess = np.empty(p * q), np.zeros(p * q)
    clear(p * q, out, to)
    for start in range(0, n, _BLOCK):
        left, right = (x[0], x[1] + start, x[2]), (y[0], y[1] + start, y[2])
        multiply(
            (p, min(_BLOCK, n - start), q), 1.0, left, AS_IS, right, TRANSPOSED, 0.0, (part, 0, q)
        )
        for i in range(p * q):
            before, term = out[np.uint64(to + i)], part[i] - excess[i]
            out[np.uint64(to + i)] = before + term
            excess[i] = (before + term - before) - term


@kernel_part
def _gather(table: Integers, slot: int, frames: Array, rows: Integers, begin: int, n: int) -> Array:
    """The rows rows[begin : begin + n] of a frame."""
    out, size = np.empty(table[slot, RANK] * n), table[slot, N1]
    for j in range(table[slot, RANK]):
        for i in range(n):
            if not 0 <= rows[begin + i] < size:
                raise ArgumentError("rows of an inner product lie outside its frames")
            out[j * n + i] = frames[table[slot, AT] + j * size + rows[begin + i]]
    return out
