"""Projection on the first members of a family, with the size of what it leaves out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, final

import numpy as np
from numpy.polynomial.legendre import legval

from adaptens.toolkit import Array, PiecewisePolynomial, count_operations, gauss, reserve
from adaptens.toolkit.provisional import point_blocks, scale_of

if TYPE_CHECKING:
    from .family import Family

# Exact to degree 127. A squared piece takes 46 of these, and the other 81 resolve a product of
# two members, which turns by 48 radians on a panel, to far below rounding.
_NODES = 64
_KEPT_TABLE = 2**19
ROUGH = 1e-4
"""A projection that leaves more than this share may err by count * eps in its values."""


def ladder(least: int, limit: int) -> list[int]:
    """The numbers of members to try: 33, 65, ..., which end with a whole Fourier frequency."""
    counts = [max(32, 1 << (least - 2).bit_length()) + 1]
    while counts[-1] < limit:
        counts.append(2 * counts[-1] - 1)
    return counts


@final
@dataclass(frozen=True, eq=False)
class Profile:
    """A piecewise polynomial of t that stands in for a function.

    Attributes:
        starts: Where each piece starts.
        widths: The width of each.
        series: The coefficients of P_0, P_1, ... on each piece, with P_k(1) = 1: (pieces, n).
        error: Its distance from the function: in L2, or for a multiplier the largest.
        guaranteed: Whether `error` is proved.
        damped: Whether it is still to be multiplied by `Family.table`'s first row.
    """

    starts: Array
    widths: Array
    series: Array
    error: float
    guaranteed: bool
    damped: bool = False

    @staticmethod
    def of(
        fit: PiecewisePolynomial,
        error: float,
        origin: Fraction = Fraction(0),
        unit: Fraction = Fraction(1),
        gain: float = 1.0,
        damped: bool = False,
    ) -> Profile:
        """gain times `fit`, in the coordinate t = (x - origin) / unit."""
        starts = np.array([float((edge - origin) / unit) for edge in fit.edges[:-1]])
        series = gain * fit.coefficients * np.sqrt(2 * np.arange(fit.coefficients.shape[1]) + 1.0)
        return Profile(starts, fit.widths / float(unit), series, error, fit.guaranteed, damped)

    @staticmethod
    def one(low: float, high: float) -> Profile:
        """The constant 1 between `low` and `high`."""
        return Profile(np.array([low]), np.array([high - low]), np.ones((1, 1)), 0.0, True)

    def sampled(self, cuts: Array) -> tuple[Array, Array, Array]:
        """Nodes, weights and values of Gauss rules on the pieces, divided at `cuts`."""
        owner = np.maximum(np.searchsorted(self.starts, cuts, side="right") - 1, 0)
        inner = (cuts - self.starts[owner]) / self.widths[owner]
        inside = (inner > 0) & (inner < 1)
        piece = np.concatenate([np.arange(len(self.starts)), owner[inside]])
        low = np.concatenate([np.zeros(len(self.starts)), inner[inside]])
        order = np.lexsort((low, piece))
        piece, low = piece[order], low[order]
        share = np.where(np.diff(piece, append=-1) == 0, np.roll(low, -1), 1.0) - low
        nodes, weights = gauss(_NODES)
        # Positions within a piece keep their digits however narrow it is.
        local = low[:, None] + share[:, None] * nodes
        values = legval(2 * local - 1, self.series[piece].T[..., None], tensor=False)
        t = self.starts[piece, None] + self.widths[piece, None] * local
        return t.ravel(), np.outer(self.widths[piece] * share, weights).ravel(), values.ravel()


@final
class Quadrature:
    """A rule that integrates the square of `profile` times two of the first `count` members.

    Attributes:
        nodes: In the family's coordinate t.
        weights: For dt.
        values: The profile at the nodes.
    """

    def __init__(self, family: Family, profile: Profile, count: int) -> None:
        if count > 8 * family.max_count:
            reserve(float(count) ** 2, f"quadrature for {count} members", "use lower labels")
        self.family, self.count = family, count
        self.nodes, self.weights, self.values = profile.sampled(family.cuts(count))
        if profile.damped:
            self.values = self.values * family.table(self.nodes, 1)[0]
        small = len(self.nodes) * count <= _KEPT_TABLE
        self._table = family.table(self.nodes, count) if small else None

    def _tables(self, count: int, columns: int) -> Iterator[tuple[slice, Array]]:
        count_operations(len(self.nodes) * count * (2 * columns + 4))
        if self._table is not None:
            yield slice(None), self._table[:count]
        else:
            for block in point_blocks(len(self.nodes), count):
                yield block, self.family.table(self.nodes[block], count)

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
        coefficients, whole = self.analyse(values), self.norm(values)
        missing = 1 - float(np.square(coefficients / (whole or 1)).sum())
        if missing > ROUGH**2:  # Pythagoras saves a pass, and here its cancellation is harmless
            return coefficients, whole * math.sqrt(missing + 1e-12)
        # Rounded nodes spoil orthogonality by about count * eps; a second pass restores it.
        residual = values - self.synthesise(coefficients)
        correction = self.analyse(residual)
        return coefficients + correction, self.norm(residual - self.synthesise(correction))
