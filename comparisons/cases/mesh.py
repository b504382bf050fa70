"""Functions on [0, 1] as values at Gauss nodes, on meshes finer than floats can tell apart."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from numpy.polynomial import legendre

Array = np.ndarray
Cell = tuple[int, int]  # level and shift of a dyadic interval

_BITS = 256  # edges are integers over 2^_BITS
_BASE_LEVEL = 8  # no segment is wider than this, so that the nodes resolve all the data
_X, _W = legendre.leggauss(14)
NODES, WEIGHTS = (_X + 1) / 2, _W / 2
# Values at the nodes -> the integrals from 0 to each node.
_ANTIDERIVATIVE = np.linalg.solve(
    legendre.legvander(_X, len(_X) - 1).T,
    legendre.legval(_X, legendre.legint(np.eye(len(_X)), lbnd=-1, scl=0.5)),
).T


def polynomials(t: Array, order: int) -> Array:
    """The orthonormal polynomials of [0, 1] at t, along a new last axis."""
    return legendre.legvander(2 * t - 1, order - 1) * np.sqrt(2 * np.arange(order) + 1)


def _ends(cell: Cell) -> tuple[int, int]:
    level, shift = cell
    return shift << (_BITS - level), (shift + 1) << (_BITS - level)


class Mesh:
    """Segments that resolve some cells and one jump. Values have the shape (segments, nodes, k)."""

    def __init__(self, cells: Iterable[Cell], jump: Fraction) -> None:
        base = [(_BASE_LEVEL, shift) for shift in range(2**_BASE_LEVEL)]
        cut = int(jump * 2**_BITS)
        self._edges = sorted({cut, *(end for cell in [*base, *cells] for end in _ends(cell))})
        self._place = {edge: i for i, edge in enumerate(self._edges)}
        self.widths = np.ldexp(np.diff(np.array(self._edges, dtype=object)).astype(float), -_BITS)
        starts = np.ldexp(np.array(self._edges[:-1], dtype=object).astype(float), -_BITS)
        self.x = starts[:, None] + self.widths[:, None] * NODES
        self.before_jump = np.arange(len(starts)) < self._place[cut]
        self.root_weights = np.sqrt(self.widths[:, None] * WEIGHTS)[..., None]

    def polynomials(self, cell: Cell, order: int) -> tuple[slice, Array]:
        """A cell's segments, and the values there of its orthonormal polynomials."""
        first, last = (self._place[end] for end in _ends(cell))
        widths = np.ldexp(self.widths[first:last, None], cell[0])
        t = widths.cumsum(axis=0) - widths * (1 - NODES)
        return slice(first, last), polynomials(t, order) * 2 ** (cell[0] / 2)

    def antiderivative(self, values: Array) -> Array:
        """The integrals from 0 to each node."""
        totals = self.widths[:, None] * (WEIGHTS @ values)
        before = totals.cumsum(axis=0) - totals
        return before[:, None] + self.widths[:, None, None] * (_ANTIDERIVATIVE @ values)

    def coordinates(self, values: Array) -> Array:
        """Columns whose inner products are those of the functions in L2."""
        return (self.root_weights * values).reshape(-1, values.shape[2])
