"""The adaptive wavelet expansion of a product a v, which expansions and all factors share.

v holds r functions as `Cells`, and a is a `Multiplier`. An expansion takes v = 1, and a factor
other than "multiply" takes a = 1. The tree of v is refined, always at the leaf where the
polynomials of the basis's order miss most of a v. The wavelet transform of the result is a
`Projection`, from which the fewest coefficients that meet a tolerance are then selected.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from adaptens.toolkit import Array, Coefficients, Integers, count_operations

from . import two_scale
from .analysis_kernels import analyse, select
from .cells import Cells, reserve_large
from .multiplier import ONE, Multiplier
from .refine_kernels import CHILD, LEVEL, refine
from .tree_kernels import depth_first

ROUNDING = 2.0**-54  # no tail is pushed below this share of the norm
# These limit how far one call refines. A tolerance beyond them is reported as missed.
_MAX_NEW_ROWS = 2**20
_MAX_NEW_FLOATS = 2**25  # they take 256 MiB


@final
@dataclass(slots=True, eq=False)
class Projection:
    """All wavelet coefficients on the split cells of a tree, in multiples of `unit`.

    Attributes:
        visits: The cells, depth first.
        details: Shape (blocks, order, r); see `analysis_kernels`.
        squares: The squares of `details`, summed over r.
        tail: A bound of the coefficients of a v outside the tree.
        defect: A bound of the distance between a v and the product that it stands for.
        exhausted: Whether the tree stopped growing at its limit.
    """

    child: Integers
    level: Integers
    visits: Integers
    details: Array
    squares: Array
    tail: float
    defect: float
    unit: float
    exhausted: bool

    def within(self, tol: float, guaranteed: bool = True) -> Coefficients:
        """The fewest rows, nearly, whose error is at most `tol`; or else all that are not zero."""
        allowed = tail_allowance(min(tol / self.unit, 1e100), self.defect)
        budget = max(allowed * allowed * (1 - 1e-9) - self.tail * self.tail, 0.0)
        tree = self.child, self.level, self.visits
        rows, values, dropped = select(*tree, self.details, self.squares, budget, self.unit)
        tail = math.sqrt(self.tail * self.tail + dropped) + self.defect
        return Coefficients(rows, values, tail * self.unit, self.defect * self.unit, guaranteed)


def tail_allowance(tol: float, defect: float) -> float:
    """The tail that `tol` leaves. The defect counts outside the index set as well as inside."""
    if defect >= tol:
        return 0.0
    return max(tol * math.sqrt(1 - (defect / tol) ** 2) - defect, 0.0)


def project(
    v: Cells, order: int, tol: float, a: Multiplier = ONE, floor: float = ROUNDING
) -> Projection:
    """Refine the tree of v until the tail of a v is half of what `tol` allows.

    The other half goes further in `Projection.within`: of a cell's wavelets, often only the first
    matters. Refinement also stops once the tail is `floor` times the norm. The projections of `a`
    must have at least order + count - 1 terms, where v has count.
    """
    size, count, rank = v.polys.shape
    terms = a.polys.shape[1]
    unit = max(v.unit * a.unit, 5e-324)
    per_cell = terms + (count + 2 * order) * rank + 8
    limit = size + len(a.child) + 1 + min(2 * _MAX_NEW_ROWS // order, _MAX_NEW_FLOATS // per_cell)
    # The arrays start small, and grow fourfold whenever the kernel finds them full.
    capacity = min(2 * size + 2**15 // per_cell, limit)
    reserve_large(capacity * per_cell)
    cells = np.empty((5, capacity), np.int64)
    cells[CHILD, :size], cells[LEVEL, :size] = v.child, v.level
    a_polys, v_polys = np.empty((capacity, terms)), _longer(v.polys, capacity)
    low, tails, sums = np.empty((capacity, order, rank)), np.empty(capacity), np.zeros(4)
    multiplier = a.child, a.polys, a.terms, a.cell_errors
    tables = two_scale.halves(max(terms, count)), two_scale.jacobi(terms + count)
    visited = heap_size = 0
    while True:
        state = cells, a_polys, v_polys, low, tails, sums, visited, size, heap_size
        size, heap_size, full = refine(*state, *multiplier, *tables, min(tol / unit, 1e100), floor)
        count_operations((size - visited) * (terms**2 + 2 * rank * count * (terms + count + order)))
        if not full or capacity == limit:
            break
        visited, capacity = size, min(4 * capacity, limit)
        reserve_large(capacity * per_cell)
        cells, before = np.empty((5, capacity), np.int64), cells
        cells[:, :size] = before[:, :size]
        a_polys, v_polys, low, tails = (_longer(x, capacity) for x in state[1:5])
    child, level = cells[CHILD, :size].copy(), cells[LEVEL, :size].copy()
    details = analyse(child, level, low, two_scale.halves(order), two_scale.wavelets(order))
    tail, defect = map(math.sqrt, sums.tolist()[:2])
    return Projection(child, level, depth_first(child), *details, tail, defect, unit, full)


def _longer(array: Any, length: int) -> Array:
    longer = np.empty((length, *array.shape[1:]))
    longer[: len(array)] = array
    return longer
