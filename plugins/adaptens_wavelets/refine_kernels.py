"""The compiled adaptive projection of a product a v on piecewise polynomials.

a is a `Multiplier` and v holds r polynomials on each leaf of a tree. On a leaf the product is a
polynomial again, so its coefficients beyond the order give the tail without any cancellation.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, Integers, kernel

from .multiplier_kernels import MEAN_ERROR, PEAK_ERROR, REST, significant
from .rows import DEPTH
from .tree_kernels import restrict
from .two_scale import WIDTHS

# The rows of `cells`. SOURCE is the multiplier's cell that equals or contains a cell, TERMS the
# number of a's coefficients there, and HEAP holds the leaves, the one of largest tail first.
CHILD, LEVEL, SOURCE, TERMS, HEAP = range(5)
# The entries of `sums`: three squares, and the squared tail that would do.
TAIL, DEFECT, NORM, GOAL = range(4)


@kernel(_nrt=False)
def _inherit(
    cells: Integers,
    a: Array,
    cell: int,
    a_child: Integers,
    a_polys: Array,
    a_terms: Integers,
    halves: Array,
) -> None:
    """Give the halves of `cell` their part of a."""
    source, count = cells[SOURCE, cell], cells[TERMS, cell]
    for h in range(2):
        half = cells[CHILD, cell] + h
        if a_child[source]:
            own = a_child[source] + h
            cells[SOURCE, half], cells[TERMS, half] = own, a_terms[own]
            for i in range(a_terms[own]):
                a[half, i] = a_polys[own, i]
            continue
        for i in range(count):
            total = 0.0
            for j in range(i, count):
                total += halves[h, i, j] * a[cell, j]
            a[half, i] = total
        cells[SOURCE, half], cells[TERMS, half] = source, significant(a, half, count)


@kernel(_nrt=False, fastmath={"reassoc", "contract"})
def _multiply(
    a: Array, terms: int, v: Array, cell: int, jacobi: Array, work: Array, low: Array
) -> float:
    """Write the first coefficients of a v to `low`, and return the sum of the others' squares."""
    count, rank, order = v.shape[1], v.shape[2], low.shape[1]
    size = terms + count - 1
    if terms > 1:  # work[j, i + 1] is coefficient i of a phi_j
        for j in range(count):
            for i in range(size + 2):
                work[j, i] = 0.0
        for i in range(terms):
            work[0, i + 1] = a[cell, i]
        for j in range(count - 1):
            inverse = 1 / jacobi[j + 1]
            for i in range(terms + j + 1):
                moved = jacobi[i] * work[j, i] + jacobi[i + 1] * work[j, i + 2]
                work[j + 1, i + 1] = (moved - jacobi[j] * work[max(j - 1, 0), i + 1]) * inverse
    high = 0.0
    for i in range(max(size, order)):
        for c in range(rank):
            work[count, c] = 0.0
        for j in range(max(i - terms + 1, 0), min(i + terms, count)):
            weight = work[j, i + 1] if terms > 1 else a[cell, 0]
            for c in range(rank):
                work[count, c] += weight * v[cell, j, c]
        if i < order:
            for c in range(rank):
                low[cell, i, c] = work[count, c]
        else:
            for c in range(rank):
                high += work[count, c] * work[count, c]
    return high


@kernel(_nrt=False, fastmath={"reassoc", "contract"})
def _sizes(v: Array, cell: int) -> tuple[float, float]:
    """The root mean square of the polynomials on a cell, and a bound of their maximum."""
    mean = peak = 0.0
    for j in range(v.shape[1]):
        square = 0.0
        for c in range(v.shape[2]):
            square += v[cell, j, c] * v[cell, j, c]
        mean += square
        peak += math.sqrt((2 * j + 1) * square)
    return math.sqrt(mean), peak


@kernel(_nrt=False)
def _push(cells: Integers, tails: Array, length: int, cell: int) -> None:
    while length and tails[cells[HEAP, (length - 1) >> 1]] < tails[cell]:
        cells[HEAP, length] = cells[HEAP, (length - 1) >> 1]
        length = (length - 1) >> 1
    cells[HEAP, length] = cell


@kernel(_nrt=False)
def _pop(cells: Integers, tails: Array, length: int) -> int:
    top, hole = cells[HEAP, 0], 0
    while 2 * hole + 2 < length:
        larger = 2 * hole + 1
        larger += tails[cells[HEAP, larger + 1]] > tails[cells[HEAP, larger]]
        cells[HEAP, hole], hole = cells[HEAP, larger], larger
    _push(cells, tails, hole, cells[HEAP, length - 1])
    return int(top)


@kernel
def refine(
    cells: Integers,
    a: Array,
    v: Array,
    low: Array,
    tails: Array,
    sums: Array,
    done: int,
    size: int,
    length: int,
    a_child: Integers,
    a_polys: Array,
    a_terms: Integers,
    a_slack: Array,
    halves: Array,
    jacobi: Array,
    tol: float,
    floor: float,
) -> tuple[int, int, bool]:
    """Split the leaf of largest tail until half of what `tol` leaves to the tail is reached.

    `size` cells exist, of which `done` have been visited, and the heap has `length` entries.
    The tail need not fall below `floor` times the norm. Returns the new size and length, and
    whether the arrays ran full: the call can then be repeated with longer ones.
    """
    work = np.empty((v.shape[1] + 1, max(a.shape[1] + v.shape[1] + 1, v.shape[2])))
    fresh, running, summed = done == 0, 0.0, math.inf
    if fresh:
        cells[SOURCE, 0], cells[TERMS, 0] = 0, a_terms[0]
        for i in range(a_terms[0]):
            a[0, i] = a_polys[0, i]
    while True:
        for cell in range(done, size):
            tails[cell] = 0.0
            if cells[CHILD, cell]:
                _inherit(cells, a, cell, a_child, a_polys, a_terms, halves)
                continue
            source, width = cells[SOURCE, cell], WIDTHS[cells[LEVEL, cell]]
            high = _multiply(a, cells[TERMS, cell], v, cell, jacobi, work, low)
            if a_slack[source, REST] or (fresh and a_slack[source, PEAK_ERROR]):
                mean, peak = _sizes(v, cell)
                rest = a_slack[source, REST] * peak  # orthogonal to the others if v is constant
                high += rest * rest + (2 * rest * math.sqrt(high) if v.shape[1] > 1 else 0.0)
                error = min(a_slack[source, PEAK_ERROR] * mean, a_slack[source, MEAN_ERROR] * peak)
                sums[DEFECT] += width * error * error if fresh else 0.0
            tails[cell] = width * high
            running += tails[cell]
            if fresh:
                for i in range(low.shape[1]):
                    for c in range(low.shape[2]):
                        high += low[cell, i, c] * low[cell, i, c]
                sums[NORM] += width * high
            if tails[cell] > 0 and cells[LEVEL, cell] < DEPTH:
                _push(cells, tails, length, cell)
                length += 1
        done = size
        if fresh:
            defect = math.sqrt(sums[DEFECT])
            allowed = math.sqrt(max(tol * tol - sums[DEFECT], 0.0)) - defect
            goal = max(allowed / 2, defect / 16)
            sums[GOAL], fresh = max(goal * goal, floor * floor * sums[NORM]), False
        full = size + 2 > len(tails)
        if running <= max(sums[GOAL], 1e-6 * summed) or full or not length:
            running = 0.0  # subtraction has cost it digits
            for cell in range(size):
                running += tails[cell]
            sums[TAIL] = summed = running
            if running <= sums[GOAL] or not length:
                return size, length, False
            if full:
                return size, length, True
        cell = _pop(cells, tails, length)
        length -= 1
        running -= tails[cell]
        tails[cell], cells[CHILD, cell] = 0.0, size
        for half in range(size, size + 2):
            cells[CHILD, half], cells[LEVEL, half] = 0, cells[LEVEL, cell] + 1
            for j in range(v.shape[1]):
                for c in range(v.shape[2]):
                    v[half, j, c] = 0.0
        restrict(v, cell, size, halves)
        _inherit(cells, a, cell, a_child, a_polys, a_terms, halves)
        size += 2
