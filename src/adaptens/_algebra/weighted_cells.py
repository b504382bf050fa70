"""Quadrature against the measure of a basis that offers its members' values and cuts alone.

The domain is cut at the basis's cuts and at the edges of a function's fit. On each cell all that is
integrated is then a polynomial up to rounding, so a Gauss rule is exact. A weight with a fractional
power at an end is such a polynomial only away from that end, so the cells shrink towards it.
"""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import final

import numpy as np
from numpy.polynomial.legendre import legval

from .._checks import real_number
from .._errors import ArgumentError, ArgumentTypeError
from .._fitting.legendre import gauss
from .._fitting.piecewise import PiecewisePolynomial
from .._fitting.quadrature import QuadratureRule
from .._interfaces.basis import Basis
from .._types import Array, Integers
from .exact_nodes import at_nodes, exact_nodes, misplacement

_FIRST_COUNT = 16  # enough for many smooth functions, and fewer would save next to nothing
_LARGEST_POWER = 20  # beyond, the members are so large at the end that their squares may overflow
# Each cell is 4 times nearer to the end than the last. The power is then a polynomial of degree 34
# on it, to rounding. A polynomial is constant to rounding on the last 4^-32 of a cell.
_GRADING, _NODES_FOR_A_FRACTION, _LEVELS = 4, 17, 32
_NODES_FOR_SMOOTH = 20  # for a polynomial of degree 40
_NARROWEST = 1e-300  # relative to the domain; the power of a smaller distance could overflow


@final
@dataclass(frozen=True)
class Weight:
    """The density (x - a)^left (b - x)^right smooth(x) on the domain (a, b) of a basis.

    A constant factor does not matter, as the density is scaled to the basis's `mass`.

    Attributes:
        left: The power at the lower end, above -1 and at most 20.
        right: The same at the upper end.
        smooth: A positive function of arrays, or None for 1. Between the basis's cuts it must be a
            polynomial of degree 40 at most, up to rounding.
    """

    left: float = 0.0
    right: float = 0.0
    smooth: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        for name, power in (("left", self.left), ("right", self.right)):
            if not -1 < real_number(name, power) <= _LARGEST_POWER:
                raise ArgumentError(
                    f"{name} must be above -1 and at most {_LARGEST_POWER}, not {power!r}"
                )
        if self.smooth is not None and not callable(self.smooth):
            raise ArgumentTypeError("smooth must be a callable, such as lambda x: 1 + x**2")

    @property
    def further_nodes(self) -> int:
        """How many more Gauss nodes a cell needs under this weight."""
        powers = self.left, self.right
        whole = math.ceil(sum(math.floor(max(power, 0)) for power in powers) / 2)
        fractions = _NODES_FOR_A_FRACTION * sum(power % 1 != 0 for power in powers)
        return whole + fractions + _NODES_FOR_SMOOTH * (self.smooth is not None)


@final
@dataclass(frozen=True, eq=False)
class _WeightedFit:
    """A fit under a measure, as `QuadratureRule` samples it.

    The nodes are `exact_nodes`, and the weights hold the density.
    """

    fit: PiecewisePolynomial
    weight: Weight
    mass: float
    weighted = False

    def sampled(self, cuts: Array, cell_nodes: int) -> tuple[Array, Array, Array]:
        fit, (nodes, weights) = self.fit, gauss(cell_nodes)
        low, high, edges = fit.edges[0], fit.edges[-1], self._cell_edges(cuts)
        piece = self._pieces_of(edges)

        def ratios(pairs: list[tuple[Fraction, Fraction]]) -> Array:
            return np.array([[float(part / whole)] for part, whole in pairs])

        # Distances from each end, and within a piece, keep their digits however small they are.
        cells, length = list(pairwise(edges)), high - low
        widths = ratios([(b - a, length) for a, b in cells])
        from_low = ratios([(a - low, length) for a, _ in cells]) + widths * nodes
        from_high = ratios([(high - b, length) for _, b in cells]) + widths * nodes[::-1]
        spans = [(fit.edges[j], fit.edges[j + 1] - fit.edges[j]) for j in piece]
        placed = list(zip(cells, spans, strict=True))
        local = ratios([(a - start, width) for (a, _), (start, width) in placed])
        local = local + ratios([(b - a, width) for (a, b), (_, width) in placed]) * nodes
        series = fit.coefficients * np.sqrt(2 * np.arange(fit.coefficients.shape[1]) + 1.0)
        values = legval(2 * local - 1, series[piece].T[..., None], tensor=False)

        x = exact_nodes(edges[:-1], float(length) * widths * nodes, cuts, (low, high))
        density = _power(from_low, widths, self.weight.left, 0)
        density *= _power(from_high, widths, self.weight.right, -1)
        masses = (widths * weights * density).ravel() * at_nodes(self._smooth, x)
        return x, self.mass / math.fsum(masses) * masses, values.ravel()

    def pieces(self, cuts: Array, cell_nodes: int) -> Integers:
        """For each node of `sampled`, the piece of the fit in which it lies."""
        return np.repeat(self._pieces_of(self._cell_edges(cuts)), cell_nodes)

    def _pieces_of(self, edges: list[Fraction]) -> list[int]:
        return [bisect(self.fit.edges, start) - 1 for start in edges[:-1]]

    def _smooth(self, x: Array) -> Array:
        values = np.ones(len(x)) * (1 if self.weight.smooth is None else self.weight.smooth(x))
        if not np.all((values >= 0) & (values < math.inf)) or not values.any():
            raise ArgumentError("smooth of the weight must be positive and finite on the domain")
        return values

    def _cell_edges(self, cuts: Array) -> list[Fraction]:
        low, high = self.fit.edges[0], self.fit.edges[-1]
        edges = sorted(
            {*self.fit.edges, *(c for c in map(Fraction, cuts.tolist()) if low < c < high)}
        )
        graded = set(edges)
        for power, end, neighbour, other_end in (
            (self.weight.left, low, edges[1], high),
            (self.weight.right, high, edges[-2], low),
        ):
            step, last = other_end - end, abs(neighbour - end) / _GRADING**_LEVELS
            if power % 1 and last < _NARROWEST * (high - low):
                raise ArgumentError(
                    "function cannot be resolved at an end where the weight has a fractional "
                    "power: make it smoother there, or drop the breaks nearest to that end"
                )
            while power % 1 and abs(step) > last:
                step /= _GRADING
                graded.add(end + step)
        return sorted(graded)


def _power(distances: Array, widths: Array, power: float, end: int) -> Array:
    """distances^power, (cells, nodes). A fractional one is replaced by its mean in the end cell."""
    values: Array = distances**power
    if power % 1:
        values[end] = widths[end] ** power / (power + 1)
    return values


@final
@dataclass(frozen=True, eq=False)
class WeightedCells:
    """The arguments of `QuadratureExpansion` that describe the basis, and the rules from them."""

    basis: Basis
    cuts: Callable[[int], Array]
    weight: Weight
    max_count: int

    def counts(self, limit: int | None = None) -> list[int]:
        """The numbers of members to try, 16, 32, ... up to `limit`, which is `max_count`."""
        limit = limit or self.max_count
        limit = min(limit, self.basis.size or limit)
        counts = [min(_FIRST_COUNT, limit)]
        while counts[-1] < limit:
            counts.append(min(2 * counts[-1], limit))
        return counts

    def sampled(
        self, fit: PiecewisePolynomial, count: int, nodes: int
    ) -> tuple[Array, Array, Array]:
        """The nodes, the weights and the values of `rule`, without its table of the members."""
        integrand = _WeightedFit(fit, self.weight, self.basis.mass)
        return integrand.sampled(self._cuts(count), nodes + self.weight.further_nodes)

    def pieces(self, fit: PiecewisePolynomial, count: int, nodes: int) -> Integers:
        """For each node of `rule`, the piece of `fit` in which it lies."""
        integrand = _WeightedFit(fit, self.weight, self.basis.mass)
        return integrand.pieces(self._cuts(count), nodes + self.weight.further_nodes)

    def rule(self, fit: PiecewisePolynomial, count: int, nodes: int) -> QuadratureRule:
        """For `fit` and the first `count` members. Without a weight, a cell needs `nodes` nodes."""
        members = partial(self.basis.evaluate, self.basis.first(count))

        def table(x: Array, _: int) -> Array:
            return at_nodes(members, x).T

        integrand = _WeightedFit(fit, self.weight, self.basis.mass)
        nodes += self.weight.further_nodes
        return QuadratureRule(table, self._cuts(count), integrand, count, nodes)

    def misplaced(self, rule: QuadratureRule) -> Array:
        """At each node, the error of the integrand that would explain that of the members."""
        shares = misplacement(rule.nodes, self._cuts(rule.count), self.basis.domain)
        return np.asarray(shares * np.abs(rule.values))

    def _cuts(self, count: int) -> Array:
        return np.asarray(self.cuts(count), dtype=np.float64)
