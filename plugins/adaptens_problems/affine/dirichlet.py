"""Dirichlet conditions as finite element codes leave them: identity rows, and penalties.

Such a row says that u_i = g_i. Its column is moved to the load, which restores the symmetry and
leaves the solution as it is. The node keeps its number, and its row becomes s u_i = s g_i, for an s
of the size of the other diagonal entries.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import scipy

from adaptens.toolkit import Array, Integers
from adaptens.toolkit.provisional import Matrix, Parameter, sparse

# A diagonal this many times the rest of its row is a penalty. Leaving the rest out is then an error
# far below that of rounding the row. From the second on, a smaller one costs digits.
_PENALTY, _COSTLY_PENALTY = 2.0**62, 1e13


def without_dirichlet_rows(
    matrices: list[Matrix], loads: Array, parameters: Sequence[Parameter]
) -> tuple[list[Matrix], Array]:
    """An equivalent system. `loads` is (1, n), or (len(matrices), n)."""
    diagonals = np.array([matrix.diagonal() for matrix in matrices])
    centres = np.array([1.0, *(p.centre for p in parameters)])
    radii = np.array([0.0, *(p.radius for p in parameters)])
    with np.errstate(over="ignore", invalid="ignore"):
        pairs = zip(np.abs(centres) + radii, matrices, strict=True)
        sizes: Matrix = sum(y * abs(a) for y, a in pairs)
        couplings = sizes - scipy.sparse.diags_array(sizes.diagonal())
        in_row, in_column = couplings.sum(axis=1), couplings.sum(axis=0)
        middle = centres @ diagonals
        least = np.abs(middle) - radii @ np.abs(diagonals)
        is_penalty = (in_row > 0) & (least > _PENALTY * in_row)
        if ((in_row > 0) & (least > _COSTLY_PENALTY * in_row) & ~is_penalty).any():
            warnings.warn(
                "matrices seem to have a penalty on the diagonal. It is too small to be taken for "
                "a Dirichlet condition, and so large that rounding will limit the bound: raise it "
                "to 1e30, or replace those rows by rows of the identity",
                stacklevel=2,
            )
    # A row that is not coupled at all needs a change only if its diagonal is of no use as it is.
    is_unfit = (in_column > 0) | (least <= 0) | (least > _PENALTY * in_row.max())
    is_fixed = is_penalty | ((in_row == 0) & is_unfit & diagonals.any(axis=0) & in_row.any())
    padded = np.pad(loads, ((0, len(matrices) - len(loads)), (0, 0)))
    values = {
        i: _value(diagonals[:, i], padded[:, i], is_penalty[i])
        for i in np.flatnonzero(is_fixed).tolist()
    }
    fixed = {i: g for i, g in values.items() if g is not None}
    if not fixed or len(fixed) == len(middle):
        return matrices, loads
    nodes = np.array(list(fixed))
    for matrix, load in zip(matrices, padded, strict=True):
        _lift(matrix, load, {i: g for i, g in fixed.items() if g})
    free = np.ones(len(middle))
    free[nodes] = 0.0
    scale = float(np.ldexp(1.0, np.frexp(np.median(np.abs(middle[free > 0])))[1] - 1))
    padded[:, nodes] = 0.0
    padded[0, nodes] = [float(Fraction(scale) * g) for g in fixed.values()]
    keep = scipy.sparse.diags_array(free)
    cleared = [sparse(keep @ matrix @ keep) for matrix in matrices]
    cleared[0] = sparse(cleared[0] + scipy.sparse.diags_array(scale * (1 - free)))
    for matrix in cleared:
        matrix.eliminate_zeros()
    return cleared, padded if padded[1:].any() else padded[:1]


def _value(diagonal: Array, load: Array, is_penalty: bool) -> Fraction | None:
    """The g with load = g * diagonal in every term, or None if u depends on y at this node."""
    main = int(np.abs(diagonal).argmax())
    g = Fraction(load[main]) / Fraction(diagonal[main])
    # Beside a penalty, the ordinary entries of the other terms are as negligible as the row.
    slack = Fraction(abs(diagonal[main]) / _PENALTY) * (1 + abs(g)) if is_penalty else 0
    used = np.flatnonzero((diagonal != 0) | (load != 0))
    is_constant = all(abs(Fraction(load[j]) - g * Fraction(diagonal[j])) <= slack for j in used)
    return g if is_constant else None


def _lift(matrix: Matrix, load: Array, values: dict[int, Fraction]) -> None:
    """Subtract these columns times their values from the load, with one rounding an entry."""
    nodes: Integers = np.array(list(values), dtype=np.int64)
    columns, numbers = sparse(matrix[:, nodes]), list(values.values())
    for row in np.flatnonzero(np.diff(columns.indptr)).tolist():
        span = slice(*columns.indptr[row : row + 2])
        entries = zip(columns.data[span].tolist(), columns.indices[span].tolist(), strict=True)
        load[row] = float(Fraction(load[row]) - sum(Fraction(a) * numbers[k] for a, k in entries))
