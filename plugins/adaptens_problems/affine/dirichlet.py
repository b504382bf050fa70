"""Dirichlet conditions as finite element codes leave them: identity rows, and penalties.

Such a row says that u_i = g_i. Its column is moved to the load, which restores the symmetry and
leaves the solution as it is. The node keeps its number, and its row becomes s u_i = s g_i, for an s
of the size of the other diagonal entries.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, final

import numpy as np
import scipy

from adaptens import RightHandSide, TensorFormat
from adaptens.toolkit import Approximation, ArgumentError, Array
from adaptens.toolkit.provisional import NEAR_UNDERFLOW, Matrix, Parameter, sparse

# A diagonal this many times the rest of its row is a penalty. Leaving the rest out is then an error
# far below that of rounding the row. From the second on, a smaller one costs digits.
_PENALTY, _COSTLY_PENALTY = 2.0**62, 1e13
_NEGLIGIBLE = 2.0**-58  # a change of a boundary value, relative to the size of the solution


def dirichlet_values(
    matrices: list[Matrix], loads: Array, parameters: Sequence[Parameter]
) -> dict[int, Fraction]:
    """The value at each node that such a row fixes. `loads` is (1, n), or (len(matrices), n)."""
    diagonals = np.array([matrix.diagonal() for matrix in matrices])
    loads = np.pad(loads, ((0, len(matrices) - len(loads)), (0, 0)))
    centres = np.array([1.0, *(p.centre for p in parameters)])
    radii = np.array([0.0, *(p.radius for p in parameters)])
    largest = np.abs(centres) + radii
    with np.errstate(all="ignore"):
        sizes: Matrix = sum(y * abs(a) for y, a in zip(largest, matrices, strict=True))
        couplings = sizes - scipy.sparse.diags_array(sizes.diagonal())
        in_row, in_column = couplings.sum(axis=1), couplings.sum(axis=0)
        least = np.abs(centres @ diagonals) - radii @ np.abs(diagonals)
        # What is left out of a row reaches its neighbours through its column.
        in_neighbours = couplings.T @ np.nan_to_num(1 / sizes.diagonal())
        is_penalty = (in_row > 0) & (least > _PENALTY * in_row * np.maximum(in_neighbours / 16, 1))
        if (is_costly := (in_row > 0) & (least > _COSTLY_PENALTY * in_row) & ~is_penalty).any():
            warnings.warn(
                "matrices seem to have a penalty on the diagonal. It is too small to be taken for "
                "a Dirichlet condition, and so large that rounding will limit the bound: raise it "
                f"to {1e20 * in_row[is_costly].max():.0e}, or use rows of the identity",
                stacklevel=2,
            )
        # An uncoupled row needs a change only if its diagonal is of no use as it is.
        is_unfit = (in_column > 0) | (least <= 0) | (least > _PENALTY * in_row.max())
        is_fixed = is_penalty | ((in_row == 0) & is_unfit & diagonals.any(axis=0) & in_row.any())
        # Each row's load over its sum is a value that u reaches.
        reached = (np.abs(centres @ loads) + radii @ np.abs(loads)) / sizes.sum(axis=1)
    size, values = float(np.nan_to_num(reached, posinf=0.0).max()), {}
    for i in np.flatnonzero(is_fixed).tolist():
        g, misfit = _value(diagonals[:, i], loads[:, i], largest)
        if misfit <= (_NEGLIGIBLE * size * least[i] if is_penalty[i] else 0):
            values[i] = g
        elif is_penalty[i] and least[i] > _COSTLY_PENALTY * in_row.max():
            raise ArgumentError(
                f"load gives the Dirichlet node {i} a value that depends on the parameters. Solve "
                "once with the value 1 there and no other load, and add multiples of that solution"
            )
    return values if len(values) < len(least) else {}


def _value(diagonal: Array, load: Array, largest: Array) -> tuple[Fraction, Fraction]:
    """The g that the largest term of a row gives, and the most that the others leave over."""
    main = int(np.argmax(np.abs(diagonal) * largest))
    g = Fraction(load[main]) / Fraction(diagonal[main])
    used = np.flatnonzero((diagonal != 0) | (load != 0))
    misfits = (abs(Fraction(load[j]) - g * Fraction(diagonal[j])) for j in used)
    return g, sum(
        (Fraction(y) * m for y, m in zip(largest[used], misfits, strict=True)), Fraction()
    )


def without_dirichlet_rows(
    matrices: list[Matrix],
    loads: Array,
    parameters: Sequence[Parameter],
    fixed: dict[int, Fraction],
) -> tuple[list[Matrix], list[Array], float]:
    """An equivalent system, and the most by which it scales a fixed row up.

    Its load has a second part if that of the first was rounded.
    """
    nodes, size = np.array(list(fixed)), loads.shape[1]
    free = np.ones(size)
    free[nodes] = 0.0
    pairs = zip([1.0, *(p.centre for p in parameters)], matrices, strict=True)
    middle = np.abs(sum(centre * matrix.diagonal() for centre, matrix in pairs))
    scale = float(np.ldexp(1.0, np.frexp(np.median(middle[free > 0]))[1] - 1))
    _require_within_floats([scale, *(abs(matrix[free > 0]).max() for matrix in matrices)], fixed)
    parts = np.zeros((2, len(matrices), size))
    parts[0, : len(loads)] = loads
    for j, matrix in enumerate(matrices):
        _lift(matrix, parts[:, j], {i: g for i, g in fixed.items() if g})
    parts[:, :, nodes] = 0.0
    parts[0, 0, nodes] = [float(Fraction(scale) * g) for g in fixed.values()]
    keep = scipy.sparse.diags_array(free)
    cleared = [sparse(keep @ matrix @ keep) for matrix in matrices]
    cleared[0] = sparse(cleared[0] + scipy.sparse.diags_array(scale * (1 - free)))
    for matrix in cleared:
        matrix.eliminate_zeros()
    needed = parts if parts[1].any() else parts[:1]
    gain = max(scale / float(middle[nodes].min(initial=scale, where=middle[nodes] > 0)), 1.0)
    return cleared, [part if part[1:].any() else part[:1] for part in needed], gain


def _require_within_floats(sizes: Sequence[float], fixed: dict[int, Fraction]) -> None:
    """Refuse values whose products with entries of these sizes would overflow, or be lost."""
    largest = max(map(abs, fixed.values()))
    products = (Fraction(float(size)) * largest for size in sizes)
    if not all(NEAR_UNDERFLOW < product < 1 / NEAR_UNDERFLOW for product in products if product):
        raise ArgumentError(
            "the Dirichlet values in load, times the entries of matrices, leave the range of "
            "floats: choose other units"
        )


def _lift(matrix: Matrix, parts: Array, values: dict[int, Fraction]) -> None:
    """Subtract these columns times their values from parts[0], with its rounding in parts[1]."""
    nodes = np.array(list(values), dtype=np.int64)
    columns, numbers = sparse(matrix[:, nodes]), list(values.values())
    for row in np.flatnonzero(np.diff(columns.indptr)).tolist():
        span = slice(*columns.indptr[row : row + 2])
        entries = zip(columns.data[span].tolist(), columns.indices[span].tolist(), strict=True)
        exact = Fraction(parts[0, row]) - sum(Fraction(a) * numbers[k] for a, k in entries)
        parts[:, row] = float(exact), float(exact - Fraction(float(exact)))


@final
class LiftedLoad(RightHandSide):
    """A load into which the Dirichlet columns of the system `lifted_for` have been moved."""

    def __init__(self, load: RightHandSide, lifted_for: bytes) -> None:
        self._load, self.lifted_for, self.bases = load, lifted_for, load.bases

    def norm_bound(self) -> float:
        return self._load.norm_bound()

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        return self._load.to_tolerance(tol, format)

    def caveats(self) -> tuple[str, ...]:
        return self._load.caveats()
