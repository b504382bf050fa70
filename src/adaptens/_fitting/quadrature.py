"""Projection on finitely many orthonormal functions by quadrature, with the norm of its tail.

The function to project is a piecewise polynomial, the `Integrand`. Its pieces are cut further into
cells, so short that the orthonormal functions, the "members", equal polynomials there up to
rounding. A Gauss rule on each cell is then exact up to rounding, both for the coefficients and for
the L2 norm of what the projection leaves out, its "tail".

Values at the nodes have the shape (nodes, r), and coefficients (count, r), for r functions.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol, final

import numpy as np
from numpy.polynomial.legendre import legval

from .._linalg.dense import point_blocks, scale_of
from .._resources import count_operations, reserve
from .._types import Array
from .legendre import gauss
from .piecewise import PiecewisePolynomial

# Exact to degree 127. A squared piece takes 46 of these, and the other 81 resolve a product of
# two members, which turns by 48 radians on a cell, to far below rounding.
_CELL_NODES = 64
_MAX_KEPT_VALUES = 2**19  # 4 MiB; a larger table of the members is computed anew for each use
LARGE_TAIL = 1e-4
"""A projection whose tail exceeds this share of the norm may err by count * EPS in its values."""


@final
@dataclass(frozen=True, eq=False)
class Integrand:
    """A piecewise polynomial of a coordinate t, which stands in for a function in integrals.

    Attributes:
        starts: Where each piece starts, (pieces,).
        widths: The width of each, (pieces,).
        series: The coefficients of the Legendre polynomials P_0, P_1, ... on each piece, with
            P_k(1) = 1: (pieces, n).
        error: Its distance from the function: in L2, or for a multiplier the largest.
        guaranteed: Whether `error` is proved.
        weighted: Whether it is still to be multiplied by member 0. For polynomials under a
            weight, that member is the square root of the weight.
    """

    starts: Array
    widths: Array
    series: Array
    error: float = 0.0
    guaranteed: bool = True
    weighted: bool = False

    @staticmethod
    def of(
        fit: PiecewisePolynomial,
        error: float,
        origin: Fraction = Fraction(0),
        unit: Fraction = Fraction(1),
        scale: float = 1.0,
        weighted: bool = False,
    ) -> Integrand:
        """`scale` times `fit`, in the coordinate t = (x - origin) / unit."""
        starts = np.array([float((edge - origin) / unit) for edge in fit.edges[:-1]])
        series = scale * fit.coefficients * np.sqrt(2 * np.arange(fit.coefficients.shape[1]) + 1.0)
        return Integrand(starts, fit.widths / float(unit), series, error, fit.guaranteed, weighted)

    @staticmethod
    def one(low: float, high: float) -> Integrand:
        """The constant 1 between `low` and `high`."""
        return Integrand(np.array([low]), np.array([high - low]), np.ones((1, 1)))

    def sampled(self, cuts: Array, cell_nodes: int) -> tuple[Array, Array, Array]:
        """The nodes and weights of Gauss rules on the pieces, divided at `cuts`, and its values."""
        piece_of_cut = np.maximum(np.searchsorted(self.starts, cuts, side="right") - 1, 0)
        position = (cuts - self.starts[piece_of_cut]) / self.widths[piece_of_cut]
        inside = (position > 0) & (position < 1)
        # Each cell's piece, and its start and width relative to that piece.
        piece = np.concatenate([np.arange(len(self.starts)), piece_of_cut[inside]])
        start = np.concatenate([np.zeros(len(self.starts)), position[inside]])
        order = np.lexsort((start, piece))
        piece, start = piece[order], start[order]
        width = np.where(np.diff(piece, append=-1) == 0, np.roll(start, -1), 1.0) - start
        nodes, weights = gauss(cell_nodes)
        # Positions within a piece keep their digits however narrow it is.
        local = start[:, None] + width[:, None] * nodes
        values = legval(2 * local - 1, self.series[piece].T[..., None], tensor=False)
        t = self.starts[piece, None] + self.widths[piece, None] * local
        return t.ravel(), np.outer(self.widths[piece] * width, weights).ravel(), values.ravel()


class Sampled(Protocol):
    """What a rule needs of an `Integrand`."""

    @property
    def weighted(self) -> bool: ...

    def sampled(self, cuts: Array, cell_nodes: int) -> tuple[Array, Array, Array]: ...


@final
class QuadratureRule:
    """A rule that integrates the square of `integrand` times two of the first `count` members.

    Args:
        table: `table(t, n)` gives the first n members, orthonormal under dt, as (n, len(t)).
        cuts: Values of t, between which none of those members turns by over 24 radians.
        integrand: The function, whose pieces must cover the support of the members.
        count: The number of members.
        cell_nodes: The number of Gauss nodes on each cell.

    Attributes:
        nodes: In the coordinate t.
        weights: For dt.
        values: The integrand at the nodes.
    """

    def __init__(
        self,
        table: Callable[[Array, int], Array],
        cuts: Array,
        integrand: Sampled,
        count: int,
        cell_nodes: int = _CELL_NODES,
    ) -> None:
        self._table, self.count = table, count
        self.nodes, self.weights, self.values = integrand.sampled(cuts, cell_nodes)
        if integrand.weighted:
            self.values = self.values * table(self.nodes, 1)[0]
        small = len(self.nodes) * count <= _MAX_KEPT_VALUES
        self._kept_table = table(self.nodes, count) if small else None

    def _tables(self, count: int, columns: int) -> Iterator[tuple[slice, Array]]:
        """Blocks of nodes, each with the first `count` members there."""
        count_operations(len(self.nodes) * count * (2 * columns + 4))
        if self._kept_table is not None:
            yield slice(None), self._kept_table[:count]
        else:
            for block in point_blocks(len(self.nodes), count):
                yield block, self._table(self.nodes[block], count)

    def synthesise(self, coefficients: Array) -> Array:
        """From the coefficients of the first members, (n, r), to values, (nodes, r)."""
        reserve(3 * len(self.nodes) * coefficients.shape[1], "values at quadrature nodes")
        tables = self._tables(*coefficients.shape)
        return np.concatenate([table.T @ coefficients for _, table in tables])

    def analyse(self, values: Array) -> Array:
        """From values, (nodes, r), to their integrals against the members, (count, r)."""
        weighted = values * self.weights[:, None]
        result = np.zeros((self.count, values.shape[1]))
        for block, table in self._tables(*result.shape):
            result += table @ weighted[block]
        return result

    def norm(self, values: Array) -> float:
        """The L2 norm of all columns together."""
        scale = scale_of(values)
        return scale * math.sqrt(np.sum(self.weights[:, None] * np.square(values / scale)))

    def project(self, values: Array) -> tuple[Array, float]:
        """The coefficients, (count, r), and the L2 norm of what they leave of `values`."""
        coefficients, norm = self.analyse(values), self.norm(values)
        squared_tail = 1 - float(np.square(coefficients / (norm or 1)).sum())  # relative
        if squared_tail > LARGE_TAIL**2:
            # Pythagoras saves a pass. 1e-12 covers its cancellation, which is about count * EPS.
            return coefficients, norm * math.sqrt(squared_tail + 1e-12)
        # Rounded nodes spoil orthogonality by about count * EPS; a second pass restores it.
        residual = values - self.synthesise(coefficients)
        correction = self.analyse(residual)
        return coefficients + correction, self.norm(residual - self.synthesise(correction))
