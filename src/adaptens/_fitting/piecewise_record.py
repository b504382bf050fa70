"""Fitting a callable by a piecewise polynomial, with errors proved from its record.

The domain is cut at the record's breaks, and then the cell with the largest error is bisected until
only rounding is left. A cell's error is the remainder of interpolation at the best number of nodes.
Where that fails, as at a root's singularity, a constant stands in for the function, and the range
or a power law bounds the error.

The samples are those of the record, in ball arithmetic. So no digit is lost in the formula, and a
singularity anywhere can be resolved far below the spacing of floats.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import Any, final

import numpy as np
from flint import arb

from .._linalg.rounding import EPS
from .._resources import count_operations
from .._types import Array
from .agreement import differences, exact_values, refuse_lost_digits, values_of
from .legendre import gauss, interpolate
from .piecewise import PiecewisePolynomial
from .piecewise_estimate import MAX_PIECES, NODES
from .records.branches import UnprovedError, branches, linear_roots, switches
from .records.elementary import magnitude, precision
from .records.evaluation import ranges_on, values_at
from .records.intervals import Region
from .records.power_laws import beside
from .records.record import Record, fraction, rational
from .records.remainders import remainders
from .spans import Ends, Span, cut_span, scattered
from .user_function import UserFunction

Weight = Callable[[Any, Any], Any]

_NARROWEST = 2.0**-250  # of the domain, for a cell; wavelets go no deeper
_MAX_WORK = 2**17  # cells times the steps of their records, and 8 more for each cell: two seconds
_LEBESGUE = 10  # interpolation at up to 24 Gauss nodes magnifies an error of the samples by less
_EVEN = 16  # a bound that is this much too large costs only 12% more pieces
_CHECKS, _CLOSE_CHECKS = 1024, 16  # points at which the callable meets the fit, and the record


@final
@dataclass(eq=False)
class _Cell:
    """A span on which one formula holds.

    Attributes:
        errors: Entry n is the error at n nodes. Entry 0 is that of the constant `middle`.
        size: That of the value at one point.
        importance: What an error here is multiplied by before it is compared with the target.
        is_even: Whether halving its parent has left the bound of the derivatives much as it was.
    """

    span: Span
    record: Record
    errors: Array
    middle: float
    size: float
    importance: float
    is_even: bool = False

    def __post_init__(self) -> None:
        error = float(self.errors.min())
        self.weighted_error = error * self.importance if error < math.inf else math.inf

    def __lt__(self, other: _Cell) -> bool:
        """The worst comes first. Among unbounded ones the narrowest does, to give up soon."""
        if self.weighted_error == other.weighted_error:
            return self.span[1] - self.span[0] < other.span[1] - other.span[0]
        return self.weighted_error > other.weighted_error


def recorded_fit(
    function: UserFunction, domain: Ends, tol: float, p: float, weight: Weight | None
) -> PiecewisePolynomial | None:
    """The fit, or None if there is no record, or if it had to be dropped.

    Args:
        function: It gains the breaks that are found.
        domain: Its ends.
        tol: The error that is good enough. With 0, the fit goes down to rounding.
        p: The error is measured in Lp, for p = 1, 2 or inf.
        weight: `weight(a, b)` says how much an error between a and b matters, for arrays too.
    """
    if (record := function.record()) is None:
        return None
    weight = weight or (lambda a, b: 1.0)
    try:
        with precision():
            low, high = (rational(Fraction(end)) for end in domain)
            declared, cuts = (set(map(rational, x)) for x in (function.declared, function.breaks))
            parts = branches(record, (low, high), declared, cuts)
            smooth = [((fraction(a), fraction(b)), formula) for (a, b), formula in parts]
            fit = _Bisection(smooth, tol, p, weight).fit()
        _compare(function, record, fit, weight)
    except UnprovedError as error:
        function.drop_record(str(error))
        return None
    function.breaks = tuple(sorted({*function.breaks, *(a for (a, _), _ in smooth[1:])}))
    return fit


def without_rounding(function: UserFunction) -> UserFunction:
    """A recorded function of one variable, with the values of its formula."""
    record = function.record()
    assert record is not None

    def values(x: Array) -> Array:
        return exact_values(record, [x.ravel()]).reshape(x.shape)

    return UserFunction(values, function.breaks, function.derivative_bound, function.name)


@final
class _Bisection:
    """The cells of one fit, in a heap."""

    def __init__(
        self, smooth: list[tuple[Span, Record]], tol: float, p: float, weight: Weight
    ) -> None:
        self._domain = smooth[0][0][0], smooth[-1][0][1]
        self._length = float(self._domain[1] - self._domain[0])
        self._p, self._weight, self._work = p, weight, 0
        # The errors of MAX_PIECES cells add up to 65^(1 / p) times the target, at most.
        self._target = max(tol / 65 ** (1 / p), 5e-324)
        self._heap = sorted(self._cell(span, record) for span, record in smooth)
        self._max_work = _MAX_WORK + 64 * self._work

    def fit(self) -> PiecewisePolynomial:
        done: list[_Cell] = []
        while self._heap and self._heap[0].weighted_error > self._target:
            if len(done) + len(self._heap) >= MAX_PIECES or self._work > self._max_work:
                break
            cell = heapq.heappop(self._heap)
            if cell.is_even and (equal := self._equal_parts(cell, MAX_PIECES - len(done))):
                done += equal
            elif parts := self._parts(cell):
                halves = [self._cell(span, cell.record) for span in parts]
                expected = cell.errors[-1] / 2**NODES
                is_even = all(expected < _EVEN * half.errors[-1] < math.inf for half in halves)
                for half in halves:
                    half.is_even = is_even
                    heapq.heappush(self._heap, half)
            elif cell.weighted_error == math.inf:
                raise _unbounded(cell)
            else:
                done.append(cell)
        cells = sorted(done + self._heap, key=lambda cell: cell.span[0])
        coefficients, errors = np.zeros((len(cells), NODES)), np.empty(len(cells))
        count = 1
        for j, cell in enumerate(cells):
            series, errors[j] = self._interpolant(cell)
            coefficients[j, : len(series)] = series
            if not errors[j]:  # a polynomial keeps its degree, or 1 + 1e-17 x would be a number
                count = max(count, len(series))
        count = max(count, int(np.flatnonzero(coefficients.any(axis=0)).max(initial=0)) + 1)
        edges = (self._domain[0], *(cell.span[1] for cell in cells))
        return PiecewisePolynomial(edges, coefficients[:, :count].copy(), errors, True)

    def _cell(self, span: Span, record: Record) -> _Cell:
        self._work += len(record.steps) + 8
        count_operations(NODES**2 * len(record.steps))
        a, b = map(rational, span)
        ranges, share = ranges_on(record, Region([(a, b)])), float(b - a) / self._length
        errors, values = remainders(record, ranges, [arb(b - a)], NODES), ranges[-1]
        errors[0] = math.inf
        if not values.is_finite() and share < 2**-12:  # wider cells are split in any case
            for ends in (a, b), (b, a):
                law, closer = beside(record, *ends)
                errors[0], values = min(errors[0], law.mean(self._p)), values.within(closer)
        middle = float(values.ball()) if values.is_finite() else 0.0
        errors[0] = values.radius() if values.is_finite() else errors[0]

        weight = float(self._weight(float(a), float(b)))
        value = values_at(record, [[arb(a + (b - a) * rational(0.382))]])[0]
        if not math.isfinite(float(value)) and not values.is_finite():
            raise UnprovedError(f"has no finite value near {float((a + b) / 2):.6g}")
        # Once a polynomial resolves the cell, one value tells about how large the function is.
        if errors.min() <= (size := magnitude(value) + magnitude(value.rad()) / EPS**2) < math.inf:
            self._target = max(self._target, EPS / 16 * size * weight * share ** (1 / self._p))
        return _Cell(
            span, record, errors, middle, size, weight * min(256 * share, 1) ** (1 / self._p)
        )

    def _equal_parts(self, cell: _Cell, room: int) -> list[_Cell]:
        """Parts that the cell's own bounds prove good enough, as for a wave; or none."""
        weighted_size = self._weight(*map(float, cell.span)) * cell.size
        share = float(cell.span[1] - cell.span[0]) / self._length
        self._target = max(self._target, EPS / 16 * weighted_size * share ** (1 / self._p))
        # Cutting at dyadic points makes parts up to 7% wider.
        needed = 1.07 * (float(cell.errors[-1]) * cell.importance / self._target) ** (1 / NODES)
        if not 2 < needed < room - len(self._heap):
            return []
        parts = []
        for a, b in cut_span(cell.span, math.ceil(needed), self._domain):
            ratio = float(b - a) / (share * self._length)
            parts.append(
                replace(cell, span=(a, b), errors=cell.errors * ratio ** np.arange(NODES + 1))
            )
        return parts

    def _parts(self, cell: _Cell) -> list[Span]:
        """The cell, cut in two; or nothing if that cannot help."""
        a, b = cell.span
        share = float(b - a) / self._length
        if share <= _NARROWEST * max(1, abs(float(a)) / self._length):
            return []
        if cell.errors[1] == math.inf and share < 2**-12:
            # The singularity of (x - c)^-2 is no break, but bisection would never meet it.
            affine = (step.parameter for step in cell.record.steps if step.operation == "affine")
            for root in (fraction(-c / slope) for c, slope in affine if slope):
                if a < root < b:
                    return [(a, root), (root, b)]
            if switches(cell.record):  # a sliver
                return []
        return cut_span(cell.span, 2, self._domain)

    def _interpolant(self, cell: _Cell) -> tuple[Array, float]:
        """The coefficients and the error, at the fewest nodes that are good enough."""
        if cell.weighted_error == math.inf:
            raise _unbounded(cell)
        least = cell.errors.min()  # a polynomial stays exact
        allowed = max(self._target / cell.importance, least) if least and cell.importance else least
        count = int(np.argmax(cell.errors <= allowed))
        if count == 0:
            return np.array([cell.middle]), cell.errors[0]
        a, b = (arb(rational(end)) for end in cell.span)
        width = b - a
        balls = values_at(cell.record, [[a + width * t for t in _nodes(count)]])
        values = np.array([float(ball) for ball in balls])
        if not np.isfinite(values).all():
            raise _unbounded(cell)
        inexact = _LEBESGUE * max(float(ball.rad()) for ball in balls)
        is_rounding = inexact <= EPS**2 * np.abs(values).max()
        return interpolate(values[None])[0], cell.errors[count] + (0.0 if is_rounding else inexact)


def _unbounded(cell: _Cell) -> UnprovedError:
    return UnprovedError(f"could not be bounded near {float(sum(cell.span) / 2):.6g}")


@cache
def _nodes(count: int) -> list[arb]:
    return list(map(arb, gauss(count)[0].tolist()))


def _compare(
    function: UserFunction, record: Record, fit: PiecewisePolynomial, weight: Weight
) -> None:
    """Compare the callable with the fit at many points, and with the record where those differ."""
    starts = np.array(fit.edges[:-1], dtype=float)
    # Two switches may make no difference to the record, and yet one to the callable between them.
    roots = np.clip(linear_roots(record), starts[0], float(fit.edges[-1]))
    lefts, widths = np.append(starts, roots[:-1]), np.append(fit.widths, np.diff(roots))
    wide = widths > 1e-9 * np.abs(lefts)  # floats lie well inside these pieces
    in_pieces = lefts[wide, None] + widths[wide, None] * scattered(3)
    x = np.concatenate([starts[0] + fit.widths.sum() * scattered(_CHECKS), in_pieces.ravel()])
    values, weights = values_of(function, [x]), np.broadcast_to(weight(x, x), x.shape)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        misfits = np.abs(values - fit(x)) * weights
        sizes = np.abs(values * weights).max() / weights
    for group in np.arange(_CHECKS), np.arange(_CHECKS, len(x)):
        worst = group[np.argsort(-misfits[group])[:_CLOSE_CHECKS]]
        worst = worst[misfits[worst] > 16 * EPS * sizes[worst] * weights[worst]]
        if len(worst):
            distances = differences(record, [x[worst]], values[worst], sizes[worst])
            refuse_lost_digits(np.where(worst < _CHECKS, distances, 0.0), sizes[worst])
