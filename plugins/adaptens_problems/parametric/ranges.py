"""The range of a0 + sum of y_j psi_j over x in [0, 1] and y in [-1, 1]^m.

At each x the extremes are a0 -+ sum of |psi_j|. Every function is fitted by a piecewise polynomial,
and all fits are sampled on one grid, which is uniform on each span between two breaks. The range of
the samples is then widened by a *slack*: the errors of the fits, plus a bound of how far each
leaves the straight line between two samples. So the work grows with m, and not with all the fits'
pieces.
"""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from fractions import Fraction
from typing import final

import numpy as np
from numpy.polynomial import legendre

from adaptens.toolkit import (
    ArgumentError,
    Array,
    Bounds,
    Integers,
    PiecewisePolynomial,
    UserFunction,
    count_operations,
    fit_piecewise,
)
from adaptens.toolkit.provisional import EPS

# Cells of a span, tried in turn. Each step cuts the slack from sampling by 16^2.
_CELLS = (128, 2048, 32768)
_MOST_POINTS = 2**18  # at a time; each takes the coefficients of its piece


def positive_range(low: float, high: float, remedy: str, guaranteed: bool = True) -> Bounds:
    """The bounds of a coefficient with this range. It is refused unless `low` is positive."""
    if not low > 0:
        raise ArgumentError(
            "the coefficient may vanish or turn negative: the bound of a0 - sum |psi_j| from "
            f"below is lambda = {low:.3g}, and it must be positive; {remedy}"
        )
    return Bounds(lower=low, upper=high, symmetric=True, guaranteed=guaranteed)


def coefficient_range(functions: Sequence[UserFunction]) -> Bounds:
    """The extremes of a0 -+ sum |psi_j|, for the functions [a0, psi_1, ...]."""
    fits = [fit_piecewise(function, (0.0, 1.0), uniform=True) for function in functions]
    # An estimated fit has found its function's jumps itself, so all its edges count as breaks.
    breaks = {x for function in functions for x in function.breaks if 0 < x < 1}
    breaks.update(edge for fit in fits if not fit.guaranteed for edge in fit.edges)
    for fit in fits:  # the curvature of a narrow piece, as beside a root, must not count elsewhere
        narrow = np.flatnonzero(fit.widths < fit.widths.max() / 16).tolist()
        breaks.update(fit.edges[j + end] for j in narrow for end in (0, 1))
    edges = sorted({Fraction(0), *breaks, Fraction(1)})
    terms = [_Term(function, fit, edges) for function, fit in zip(functions, fits, strict=True)]
    lows, highs, slacks = np.empty((3, len(edges) - 1))
    spans = np.arange(len(edges) - 1)
    for cells in _CELLS:
        for start in range(0, len(spans), _MOST_POINTS // cells):
            batch = spans[start : start + _MOST_POINTS // cells]
            centre, slack = terms[0].sampled(batch, cells)
            radius = np.zeros_like(centre)
            for term in terms[1:]:
                values, term_slack = term.sampled(batch, cells)
                radius, slack = radius + np.abs(values), slack + term_slack
            lows[batch], highs[batch] = (centre - radius).min(axis=1), (centre + radius).max(axis=1)
            slacks[batch] = slack
        # Go on where the minimum may lie, until it is known to 0.1%.
        spans = np.flatnonzero((slacks > 1e-3 * np.abs(lows)) & (lows - slacks <= lows.min()))
    low, high = float((lows - slacks).min()), float((highs + slacks).max())
    rounding = 2.0**-50 * (len(fits) + max(fit.coefficients.shape[1] for fit in fits)) * high
    proved = all(fit.guaranteed for fit in fits)
    return positive_range(low - rounding, high + rounding, "raise a0, or shrink psi", proved)


@final
class _Term:
    """One function and its fit, on the spans between `edges`. A span may hold several pieces."""

    def __init__(
        self, function: UserFunction, fit: PiecewisePolynomial, edges: Sequence[Fraction]
    ) -> None:
        self._function, self._fit, self._edges = function, fit, np.array(edges, dtype=float)
        self._starts = np.array(fit.edges[:-1], dtype=float)
        self._first = np.array([bisect.bisect(fit.edges, edge) - 1 for edge in edges[:-1]])
        self._last = np.array([bisect.bisect_left(fit.edges, edge) - 1 for edge in edges[1:]])
        # In the plain Legendre polynomials, which lie between -1 and 1: (degrees, pieces).
        self._series = (fit.coefficients * np.sqrt(2 * np.arange(fit.coefficients.shape[1]) + 1)).T
        slopes = legendre.legder(self._series, scl=2) / fit.widths
        curvatures = legendre.legder(slopes, scl=2) / fit.widths
        self._curvature = self._on_spans(np.abs(curvatures).sum(axis=0))
        # A point of the grid is rounded, and so is its place within a piece.
        variations = 4 * np.abs(self._series[1:]).sum(axis=0)
        misplaced = np.minimum(4 * EPS * np.abs(slopes).sum(axis=0), variations)
        self._error = self._on_spans(fit.errors + misplaced)
        self._jumps, self._kinks = self._gaps(self._series), self._gaps(slopes)

    def _on_spans(self, by_piece: Array) -> Array:
        """The largest among each span's pieces."""
        before_next: Array = np.maximum.reduceat(by_piece, self._first)
        return np.asarray(np.maximum(before_next, by_piece[self._last]))

    def _gaps(self, series: Array) -> Array:
        """For each span, the sum of the series' jumps at the edges within it."""
        at_start, at_end = (-1.0) ** np.arange(len(series)) @ series, series.sum(axis=0)
        jumps = np.abs(at_start[1:] - at_end[:-1])
        pieces = zip(self._first.tolist(), self._last.tolist(), strict=True)
        return np.array(
            [jumps[first:last].sum() if first < last else 0.0 for first, last in pieces]
        )

    def sampled(self, spans: Integers, cells: int) -> tuple[Array, Array]:
        """The values, (len(spans), cells + 1), and each span's slack."""
        low, high = self._edges[spans, None], self._edges[spans + 1, None]
        x, step = low + (high - low) * np.linspace(0, 1, cells + 1), (high - low)[:, 0] / cells
        slack = self._error[spans] + self._jumps[spans] + step / 4 * self._kinks[spans]
        slack += step**2 / 8 * self._curvature[spans]
        count_operations(4 * x.size * len(self._series))
        # Beside an undeclared jump a fit overshoots, so there the function itself is sampled.
        direct = (self._fit.errors[self._first[spans]] > 0) & (not self._fit.guaranteed)
        values, fitted = np.empty_like(x), spans[~direct]
        if direct.any():
            inside = np.clip(x, np.nextafter(low, 1), np.nextafter(high, 0))
            values[direct] = self._function(inside[direct])
        piece = np.searchsorted(self._starts, x[~direct], side="right") - 1
        piece = np.clip(piece, self._first[fitted, None], self._last[fitted, None])
        t = np.clip((x[~direct] - self._starts[piece]) / self._fit.widths[piece], 0, 1)
        values[~direct] = legendre.legval(2 * t - 1, self._series[:, piece], tensor=False)
        return values, np.where(direct, 0.0, slack)
