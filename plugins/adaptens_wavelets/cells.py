"""Functions on [0, 1] that are polynomials on the leaves of a tree of dyadic cells.

A finite sum of wavelets is such a function. Every factor of this plugin converts its argument to
this form, works on the polynomials cell by cell, and converts the result back with `projection`.
`tree_kernels` describes the arrays.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, final

import numpy as np

from adaptens.toolkit import ArgumentError, Array, Indices, Integers, count_operations, reserve

from . import two_scale
from .rows import WORDS
from .tree_kernels import grow_tree, integrate, synthesise, values_at


def plain(array: Any, dtype: type) -> Any:
    """The one array type that the kernels are compiled for."""
    if isinstance(array, np.ndarray) and array.flags.carray and array.dtype == dtype:
        return array
    return np.array(array, dtype=dtype, order="C")


def tree_of(rows: Indices, order: int) -> tuple[Integers, Integers, Integers]:
    """`child`, `level` and each row's cell, in the least tree that holds these members."""
    if rows.ndim == 2 and rows.shape[1] == WORDS + 1:
        tree = grow_tree(rows, order)
        if len(tree[0]):
            return tree
    raise ArgumentError("indices holds rows of no member: get them from basis.indices(labels)")


@final
@dataclass(slots=True, eq=False)
class Cells:
    """r functions, each `unit` times the polynomials on the leaves.

    Attributes:
        child: Each cell's left half, or 0 at a leaf, (cells,).
        level: Each cell's level, (cells,).
        polys: The Legendre coefficients on each cell, (cells, count, r).
        unit: A common factor, taken out so that squares neither overflow nor underflow.
    """

    child: Integers
    level: Integers
    polys: Array
    unit: float

    @staticmethod
    def of(indices: Indices, frame: Array, order: int, scale: float = 1.0) -> Cells:
        """`scale` times the functions with these coefficients. Split cells hold projections."""
        rows, frame = plain(indices, np.int64), plain(frame, np.float64)
        child, level, cell_of_row = tree_of(rows, order)
        if frame.ndim != 2 or len(frame) != len(rows):
            raise ArgumentError(f"frame must have shape ({len(rows)}, r), not {frame.shape}")
        polys = zeros(len(child), order, frame.shape[1])
        tables = two_scale.halves(order), two_scale.wavelets(order)
        unit = synthesise(child, cell_of_row, rows, frame, *tables, polys)
        count_operations(3 * order * polys.size)
        return Cells(child, level, polys, unit * scale)

    def derivative(self) -> Cells:
        """That within each leaf. The jumps between leaves are left out."""
        row, column = np.ogrid[: self.polys.shape[1], : self.polys.shape[1]]
        matrix = 2 * np.sqrt((2 * row + 1) * (2 * column + 1)) * ((column - row).clip(0) % 2)
        polys = np.ldexp(matrix @ self.polys, self.level[:, None, None])
        return Cells(self.child, self.level, polys, self.unit)

    def integral(self, length: float, *, from_right: bool = False) -> Cells:
        """The integrals from one end, if [0, 1] stands for an interval of this length."""
        cells, count, rank = self.polys.shape
        result = zeros(cells, count + 1, rank)
        table = two_scale.primitive(count)
        integrate(self.child, self.level, self.polys, table, int(from_right), result)
        return Cells(self.child, self.level, result, self.unit * length)

    def __call__(self, t: Array) -> Array:
        """The values, (len(t), r); zero outside [0, 1]."""
        values = np.zeros((len(t), self.polys.shape[2]))
        values_at(self.child, self.polys, two_scale.jacobi(self.polys.shape[1]), t, values)
        values *= self.unit
        return values


def zeros(cells: int, count: int, rank: int) -> Array:
    """An array of zero polynomials for a tree, within the limit of memory."""
    reserve_large(cells * count * rank)
    return np.zeros((cells, count, rank))


def reserve_large(floats: int) -> None:
    """Ask for memory, unless asking would take longer than the work."""
    if floats > 2**15:
        reserve(floats, "the polynomials on a tree of wavelets")
