"""Fitting a callable by a piecewise polynomial, with the best proof of its errors that there is.

The first choice is `piecewise_record`, which trusts no promise. The second are the user's
derivative bounds. Interpolation at n Gauss nodes of a piece of width h errs by at most
M_n h^n n! / (2n)!, where M_n bounds the n-th derivative. This is written (root h)^n. It tells, for
each n, how many pieces the tolerance needs, and the n with the fewest is taken. Further samples,
the probes, check that the bounds are not false. Without any finite M_n, `piecewise_estimate` takes
over.

The callable is sampled only well inside its smooth pieces. Everything after that is polynomial
algebra between exact edges, so a jump can be resolved far below the spacing of floats.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import legendre

from .._errors import ArgumentError
from .._linalg.rounding import EPS
from .._types import Array
from .accuracy import LOOSE, WEAK_PROOF, beyond_rounding
from .legendre import GAUSS_CONSTANTS, at_nodes, gauss, interpolate
from .piecewise import PiecewisePolynomial
from .piecewise_estimate import MAX_PIECES, NODES, estimated_fit
from .spans import (
    Ends,
    Span,
    cut_span,
    holds_few_floats,
    holds_no_float,
    points_inside,
    sample,
    smooth_spans,
    span_ends,
)
from .user_function import UserFunction

if TYPE_CHECKING:
    from .piecewise_record import Weight

_COUNTS = np.arange(1, NODES + 1)
_GAUSS_CONSTANTS = GAUSS_CONSTANTS[_COUNTS] / np.cumprod(_COUNTS, dtype=float)  # n! / (2n)!
_LOW_COUNT = 8  # interpolation at so few nodes may need thousands of pieces
_FEW_PIECES = 256  # beyond this, proving a fit of high order by samples is tried first
# The samples that prove a fit from a bound of low order. More take longer and prove a smaller
# error.
_PROOF_SAMPLES = 2**17


def fit_piecewise(
    function: UserFunction, domain: tuple[float, float], tol: float = 0.0, *, uniform: bool = False
) -> PiecewisePolynomial:
    """Interpolate `function` until `rms_error`, or each error if `uniform`, is at most `tol`.

    With tol = 0 the fit goes down to rounding, which for a piecewise smooth function takes few
    pieces. What is out of reach stays in `errors`. With `uniform`, an unbounded function is
    refused; otherwise, one that is not square-integrable.
    """
    return fit_in_norm(function, domain, tol, math.inf if uniform else 2)


def fit_in_norm(function: UserFunction, domain: Ends, tol: float, p: float) -> PiecewisePolynomial:
    """`fit_piecewise` in Lp, for p = 1, 2 or inf. Beside a singularity, an error is an Lp mean."""
    proved = fit_record(function, domain, tol, p)
    if proved is None:
        return _without_record(function, smooth_spans(function, domain), tol, p)
    sizes = replace(proved, errors=np.abs(proved.coefficients).max(axis=1))
    error = proved.mean_error(min(p, 2))
    if error > max(tol, WEAK_PROOF * sizes.mean_error(min(p, 2))):
        with suppress(ArgumentError):  # what the samples suspect is proved to be false
            other = _without_record(function, smooth_spans(function, domain), tol, p)
            if other.mean_error(min(p, 2)) < error / 1e3:
                function.drop_record(LOOSE)
                return other
    return proved


def fit_record(
    function: UserFunction,
    domain: Ends,
    tol: float = 0.0,
    p: float = 2,
    weight: Weight | None = None,
) -> PiecewisePolynomial | None:
    """The fit that the function's record proves, or None. `recorded_fit` explains the arguments."""
    if function.record([(float(domain[0]), float(domain[1]))]) is None:
        return None
    from .piecewise_record import recorded_fit, without_rounding

    fit = recorded_fit(function, domain, tol, p, weight)
    if fit is not None and (roots := _roots(function)) is not None:
        # The bounds are not needed, but whoever gave false ones will want to know.
        # A sliver may hold a jump. And a round point, such as a span's middle, may give 0 / 0.
        sliver = 1e-9 * float(domain[1] - domain[0])
        spans = [
            (a + (b - a) / 1021, b) for a, b in smooth_spans(function, domain) if b - a > sliver
        ]
        _Plan(without_rounding(function), spans, tol, roots).interpolant(_FEW_PIECES)
    return fit


def _roots(function: UserFunction) -> Array | None:
    """The root for each order, or None if no derivative is bounded."""
    bounds = np.array([function.derivative_bound(n) for n in _COUNTS.tolist()])
    roots: Array = bounds ** (1 / _COUNTS) * _GAUSS_CONSTANTS ** (1 / _COUNTS)  # lest it underflow
    return roots if np.isfinite(bounds).any() else None


def _without_record(
    function: UserFunction, spans: list[Span], tol: float, p: float
) -> PiecewisePolynomial:
    if function.constant is not None:
        edges = spans[0][0], spans[-1][1]
        return PiecewisePolynomial(edges, np.full((1, 1), function.constant), np.zeros(1), True)
    if (roots := _roots(function)) is None:
        return estimated_fit(function, spans, tol, p)
    plan = _Plan(function, spans, tol, roots)
    if plan.count <= _LOW_COUNT and plan.total > len(spans) + _FEW_PIECES:
        plan.interpolant(_FEW_PIECES)  # refuses a bound that is false
        estimate = estimated_fit(function, spans, tol, math.inf)
        smooth = _with_proved_errors(function, estimate, plan.count, plan.root)
        with np.errstate(over="ignore"):
            finest = (plan.root * smooth.widths.sum() / min(plan.total, MAX_PIECES)) ** plan.count
        if smooth.errors.max() <= 4 * finest + 256 * EPS * plan.magnitude:
            return _with_slivers(function, smooth)
    fit = plan.interpolant(MAX_PIECES)
    function.require_useful_bounds(float(fit.errors.max()))
    return _with_slivers(function, fit)


class _Plan:
    """The order that needs the fewest pieces, its root, and how many pieces each span needs."""

    def __init__(self, function: UserFunction, spans: list[Span], tol: float, roots: Array) -> None:
        self._function, self._spans, ends = function, spans, span_ends(spans)
        self.magnitude = float(np.abs(sample(function, ends, gauss(NODES + 3)[0])[0]).max())
        with np.errstate(over="ignore"):
            if self.magnitude == 0:  # the samples may all have missed the function
                self.magnitude = float(((roots * ends[:, 2].max()) ** _COUNTS).min())
            target = max(tol, self.magnitude * EPS / 16, 5e-324)
            needed = np.outer(roots / target ** (1 / _COUNTS), ends[:, 2])
            # Cutting at dyadic points makes parts up to 7% wider.
            pieces = np.where(needed > 1, np.ceil(np.minimum(1.07 * needed, 1e300)), 1)
        best = int(pieces.sum(axis=1).argmin() if roots.all() else roots.argmin())
        self.count, self.root, self._pieces = best + 1, roots[best], pieces[best]
        self.total = self._pieces.sum()

    def interpolant(self, max_pieces: int) -> PiecewisePolynomial:
        splits = np.ceil(self._pieces * min(1, max_pieces / self.total)).astype(int).tolist()
        domain, pairs = (
            (self._spans[0][0], self._spans[-1][1]),
            zip(self._spans, splits, strict=True),
        )
        parts = [part for span, n in pairs for part in cut_span(span, n, domain)]
        return _interpolant(self._function, parts, self.count, self.root)


def _interpolant(
    function: UserFunction, spans: list[Span], count: int, root: float
) -> PiecewisePolynomial:
    """The interpolant at `count` nodes of each span. Refuses a bound that the probes contradict."""
    ends, probes = span_ends(spans), gauss(NODES + 3)[0]
    values, rounding = sample(function, ends, probes)
    coefficients = interpolate(sample(function, ends, gauss(count)[0])[0])
    with np.errstate(over="ignore"):
        errors, magnitude = (root * ends[:, 2]) ** count, np.abs(values).max()

    misfits = values - coefficients @ at_nodes(len(probes), count).T
    misfit = np.abs(misfits).max(axis=1)
    # The wide margin keeps a callable that loses some digits from being refused.
    excess = misfit - errors - 1e3 * (rounding + EPS * magnitude)
    # On a narrower piece, `rounding` understates what misplaced nodes do. The misfit still counts.
    excess[ends[:, 2] < 1e-9 * np.abs(ends[:, :2]).max(axis=1)] = 0
    if excess.max() > 0:
        a, b = spans[int(excess.argmax())]
        raise ArgumentError(
            f"the values of {function.name} between {float(a):.6g} and {float(b):.6g} contradict "
            f"derivative_bound({count}): correct it, or add the missing point to breaks"
        )
    # A callable may lose digits, and floats far from 0 are few. So a misfit that the remainder does
    # not explain counts, twice for the points not probed.
    noise = np.hypot.reduce(misfits * np.sqrt(gauss(len(probes))[1]), axis=1)
    is_noisy = beyond_rounding(noise, _sizes(coefficients)) > 0
    errors += np.where(is_noisy & (misfit > errors), 2 * misfit, 0)
    return PiecewisePolynomial((spans[0][0], *(b for _, b in spans)), coefficients, errors, True)


def _sizes(coefficients: Array) -> Array:
    """The root mean square on each piece. Under a weight, no other piece need count in the norm."""
    return np.asarray(np.hypot.reduce(np.abs(coefficients), axis=1))


def _with_proved_errors(
    function: UserFunction, fit: PiecewisePolynomial, count: int, root: float
) -> PiecewisePolynomial:
    """Prove the errors of any fit q, by interpolating function - q on many small cells."""
    ends, errors = span_ends(list(pairwise(fit.edges))), np.empty(len(fit.widths))
    series = fit.coefficients * np.sqrt(2 * np.arange(fit.coefficients.shape[1]) + 1.0)
    # |P_k| <= 1, so these bound the derivatives of q by the position in its piece.
    fit_bounds = np.abs(legendre.legder(series, count, scl=2, axis=1)).sum(axis=1)
    sizes = _sizes(fit.coefficients)
    for piece, width in enumerate(fit.widths):
        cells = max(math.ceil(_PROOF_SAMPLES / count * width / fit.widths.sum()), 16)
        t = ((np.arange(cells)[:, None] + gauss(count)[0]) / cells).ravel()
        values = function(points_inside(ends[[piece]], t))[0]
        residual = values - legendre.legval(2 * t - 1, series[piece])
        residual_series = interpolate(residual.reshape(cells, count))
        residual_bounds = np.abs(residual_series) @ np.sqrt(2 * _COUNTS[:count] - 1.0)
        errors[piece] = (root * width / cells) ** count
        errors[piece] += fit_bounds[piece] * _GAUSS_CONSTANTS[count - 1] / float(cells) ** count
        errors[piece] += beyond_rounding(residual_bounds.max(), sizes[piece])
    return replace(fit, errors=errors, guaranteed=True)


def _with_slivers(function: UserFunction, fit: PiecewisePolynomial) -> PiecewisePolynomial:
    """`fit`, with larger errors on the pieces that hold too few floats to show a polynomial.

    The function may reach its value at either end there. A bound of its slope limits that, unless
    no float lies inside, since the samples may then belong to the other side of a break.
    """
    ends = span_ends(list(pairwise(fit.edges)))
    slivers = holds_few_floats(ends, NODES) & (ends[:, 0] < ends[:, 1])
    if not slivers.any():
        return fit
    errors, means = fit.errors.copy(), fit.coefficients[slivers, :1]
    gaps = np.abs(function(ends[slivers, :2]) - means).max(axis=1)
    if (slope := function.derivative_bound(1)) < math.inf:
        gaps = np.where(holds_no_float(ends[slivers]), gaps, slope * ends[slivers, 2])
    errors[slivers] += beyond_rounding(gaps, _sizes(fit.coefficients)[slivers])
    return replace(fit, errors=errors)
