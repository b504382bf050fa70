"""The compiled adaptive projection of a product a v on piecewise polynomials.

a is a `Multiplier` and v holds r polynomials on each leaf of a tree. On a leaf the product is a
polynomial again. Its first `order` Legendre coefficients are its projection, and the others give
the leaf's tail without any cancellation. A heap keeps the leaves by their tails, and the worst is
split until the sum is small enough.

The multiplier is only a fit of the user's function. The *defect* is the norm of that misfit times
v. It may lie within the leaves' polynomials or beyond them, so the whole error is at most the root
of defect^2 + (tail + defect)^2.

Polynomials are held by their coefficients in the Legendre polynomials phi_j, scaled to the mean
square 1 on their cell. `jacobi` has the coefficients of their recurrence, x phi_j = jacobi[j + 1]
phi_(j+1) + jacobi[j] phi_(j-1) for x in [-1, 1]. halves[h, i, j] is coefficient i of a cell's phi_j
on its half h. A cell's `child` is its left half, which the right one follows, or 0 for a leaf.

The arrays have room for `capacity` cells:

- `cells`, (5, capacity), holds the tree and the heap.
- `a`, (capacity, terms), and `v`, (capacity, count, r), hold the two factors on each cell.
- `low`, (capacity, order, r), holds the projection on each leaf.
- `tails`, (capacity,), holds each leaf's squared tail, and 0 for a split cell.

The arguments named `a_...` are the arrays of the `Multiplier`, which has a tree of its own.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, Integers, kernel
from adaptens.toolkit.provisional import kernel_part

from .multiplier_kernels import PEAK_ERROR, REMAINDER, RMS_ERROR, significant
from .rows import DEPTH
from .tree_kernels import restrict
from .two_scale import WIDTHS

# The rows of `cells`. SOURCE is the multiplier's cell that equals or contains a cell, TERMS the
# number of a's coefficients there, and HEAP holds the leaves, the one of largest tail first.
CHILD, LEVEL, SOURCE, TERMS, HEAP = range(5)
# The entries of `sums`: the squares of the tail, the defect and the norm, and the squared tail at
# which refinement stops.
TAIL, DEFECT, NORM, GOAL = range(4)


@kernel_part(_nrt=False)
def _inherit(
    cells: Integers,
    a: Array,
    cell: int,
    a_child: Integers,
    a_polys: Array,
    a_terms: Integers,
    halves: Array,
) -> None:
    """Give the halves of `cell` their part of a: from a's tree, or below it by restriction."""
    source, terms = cells[SOURCE, cell], cells[TERMS, cell]
    for h in range(2):
        half = cells[CHILD, cell] + h
        if a_child[source]:
            a_half = a_child[source] + h
            cells[SOURCE, half], cells[TERMS, half] = a_half, a_terms[a_half]
            for i in range(a_terms[a_half]):
                a[half, i] = a_polys[a_half, i]
            continue
        for i in range(terms):
            total = 0.0
            for j in range(i, terms):
                total += halves[h, i, j] * a[cell, j]
            a[half, i] = total
        cells[SOURCE, half], cells[TERMS, half] = source, significant(a, half, terms)


@kernel_part(_nrt=False, fastmath={"reassoc", "contract"})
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
                times_x = jacobi[i] * work[j, i] + jacobi[i + 1] * work[j, i + 2]
                work[j + 1, i + 1] = (times_x - jacobi[j] * work[max(j - 1, 0), i + 1]) * inverse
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


@kernel_part(_nrt=False, fastmath={"reassoc", "contract"})
def _rms_and_max(v: Array, cell: int) -> tuple[float, float]:
    """The root mean square of the polynomials on a cell, and a bound of their maximum."""
    mean_square = maximum = 0.0
    for j in range(v.shape[1]):
        square = 0.0
        for c in range(v.shape[2]):
            square += v[cell, j, c] * v[cell, j, c]
        mean_square += square
        maximum += math.sqrt((2 * j + 1) * square)
    return math.sqrt(mean_square), maximum


@kernel_part(_nrt=False)
def _push(cells: Integers, tails: Array, heap_size: int, cell: int) -> None:
    """Add `cell` to a heap of `heap_size` entries."""
    while heap_size and tails[cells[HEAP, (heap_size - 1) >> 1]] < tails[cell]:
        cells[HEAP, heap_size] = cells[HEAP, (heap_size - 1) >> 1]
        heap_size = (heap_size - 1) >> 1
    cells[HEAP, heap_size] = cell


@kernel_part(_nrt=False)
def _pop(cells: Integers, tails: Array, heap_size: int) -> int:
    """Remove the leaf of largest tail from a heap of `heap_size` entries, and return it."""
    top, hole = cells[HEAP, 0], 0
    while 2 * hole + 2 < heap_size:
        larger = 2 * hole + 1
        larger += tails[cells[HEAP, larger + 1]] > tails[cells[HEAP, larger]]
        cells[HEAP, hole], hole = cells[HEAP, larger], larger
    _push(cells, tails, hole, cells[HEAP, heap_size - 1])
    return int(top)


@kernel
def refine(
    cells: Integers,
    a: Array,
    v: Array,
    low: Array,
    tails: Array,
    sums: Array,
    visited: int,
    size: int,
    heap_size: int,
    a_child: Integers,
    a_polys: Array,
    a_terms: Integers,
    a_errors: Array,
    halves: Array,
    jacobi: Array,
    tol: float,
    floor: float,
) -> tuple[int, int, bool]:
    """Split the leaf of largest tail until half of what `tol` leaves to the tail is reached.

    `size` cells exist, of which `visited` have been worked on, and the heap has `heap_size`
    entries. The first pass, over the tree of v, also sums the norm and the defect, and so fixes the
    goal. The other half is left for the caller, which drops small coefficients. The tail need not
    fall below `floor` times the norm, nor below a sixteenth of the defect, which adds just 3% to
    the error. No leaf is split beyond the level DEPTH, so only sums[TAIL] tells what was reached.

    Returns the new size and heap size, and whether the arrays ran full. The call can then be
    repeated with longer ones.
    """
    work = np.empty((v.shape[1] + 1, max(a.shape[1] + v.shape[1] + 1, v.shape[2])))
    first_pass, running_sum, exact_sum = visited == 0, 0.0, math.inf
    if first_pass:
        cells[SOURCE, 0], cells[TERMS, 0] = 0, a_terms[0]
        for i in range(a_terms[0]):
            a[0, i] = a_polys[0, i]
    while True:
        for cell in range(visited, size):
            tails[cell] = 0.0
            if cells[CHILD, cell]:
                _inherit(cells, a, cell, a_child, a_polys, a_terms, halves)
                continue
            source, width = cells[SOURCE, cell], WIDTHS[cells[LEVEL, cell]]
            high = _multiply(a, cells[TERMS, cell], v, cell, jacobi, work, low)
            if a_errors[source, REMAINDER] or (first_pass and a_errors[source, PEAK_ERROR]):
                v_rms, v_max = _rms_and_max(v, cell)
                remainder = a_errors[source, REMAINDER] * v_max
                # If v is constant, the remainder is orthogonal to the high coefficients.
                cross = 2 * remainder * math.sqrt(high) if v.shape[1] > 1 else 0.0
                high += remainder * remainder + cross
                error = min(
                    a_errors[source, PEAK_ERROR] * v_rms, a_errors[source, RMS_ERROR] * v_max
                )
                sums[DEFECT] += width * error * error if first_pass else 0.0
            tails[cell] = width * high
            running_sum += tails[cell]
            if first_pass:
                mean_square = high
                for i in range(low.shape[1]):
                    for c in range(low.shape[2]):
                        mean_square += low[cell, i, c] * low[cell, i, c]
                sums[NORM] += width * mean_square
            if tails[cell] > 0 and cells[LEVEL, cell] < DEPTH:
                _push(cells, tails, heap_size, cell)
                heap_size += 1
        visited = size
        if first_pass:
            defect = math.sqrt(sums[DEFECT])
            allowed = math.sqrt(max(tol * tol - sums[DEFECT], 0.0)) - defect
            goal = max(allowed / 2, defect / 16)
            sums[GOAL], first_pass = max(goal * goal, floor * floor * sums[NORM]), False
        full = size + 2 > len(tails)
        # Subtraction costs the running sum digits, so it is formed anew once it has lost six.
        if running_sum <= max(sums[GOAL], 1e-6 * exact_sum) or full or not heap_size:
            running_sum = 0.0
            for cell in range(size):
                running_sum += tails[cell]
            sums[TAIL] = exact_sum = running_sum
            if running_sum <= sums[GOAL] or not heap_size:
                return size, heap_size, False
            if full:
                return size, heap_size, True
        cell = _pop(cells, tails, heap_size)
        heap_size -= 1
        running_sum -= tails[cell]
        tails[cell], cells[CHILD, cell] = 0.0, size
        for half in range(size, size + 2):
            cells[CHILD, half], cells[LEVEL, half] = 0, cells[LEVEL, cell] + 1
            for j in range(v.shape[1]):
                for c in range(v.shape[2]):
                    v[half, j, c] = 0.0
        restrict(v, cell, size, halves)
        _inherit(cells, a, cell, a_child, a_polys, a_terms, halves)
        size += 2
