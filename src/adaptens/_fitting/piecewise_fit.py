"""Fitting a callable by a piecewise polynomial, with errors proved from its derivative bounds.

Interpolation at n Gauss nodes of a piece of width h errs by at most M_n h^n n! / (2n)!, where M_n
bounds the n-th derivative. This is written (root h)^n. It tells, for each n, how many pieces the
tolerance needs, and the n with the fewest is taken. Further samples, the probes, check that the
bounds are not false. Without any finite M_n, `piecewise_estimate` takes over.

The callable is sampled only well inside its smooth pieces. Everything after that is polynomial
algebra between exact edges, so a jump can be resolved far below the spacing of floats.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from .._errors import ArgumentError
from .._linalg.rounding import EPS
from .._types import Array
from .legendre import at_nodes, gauss, interpolate
from .piecewise import PiecewisePolynomial
from .piecewise_estimate import MAX_PIECES, NODES, estimated_fit
from .spans import Span, cut_span, holds_no_float, points_inside, sample, smooth_spans, span_ends
from .user_function import UserFunction

_COUNTS = np.arange(1, NODES + 1)
_GAUSS_CONSTANTS = np.array([math.factorial(n) / math.factorial(2 * n) for n in _COUNTS.tolist()])
_ROUNDING = 64 * EPS  # a misfit up to this share of the values is not counted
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
    spans = smooth_spans(function, domain)
    if function.constant is not None:
        edges = spans[0][0], spans[-1][1]
        return PiecewisePolynomial(edges, np.full((1, 1), function.constant), np.zeros(1), True)
    bounds = np.array([function.derivative_bound(n) for n in _COUNTS.tolist()])
    if not np.isfinite(bounds).any():
        return estimated_fit(function, spans, tol, uniform)
    roots = bounds ** (1 / _COUNTS) * _GAUSS_CONSTANTS ** (1 / _COUNTS)  # apart, lest it underflow
    return _with_slivers(function, _proved_fit(function, spans, tol, roots))


def _proved_fit(
    function: UserFunction, spans: list[Span], tol: float, roots: Array
) -> PiecewisePolynomial:
    """A fit of the order that needs the fewest pieces. `roots` holds the root for each order."""
    ends = span_ends(spans)
    magnitude = float(np.abs(sample(function, ends, gauss(NODES + 3)[0])[0]).max())
    with np.errstate(over="ignore"):
        if magnitude == 0:  # the samples may all have missed the function
            magnitude = float(((roots * ends[:, 2].max()) ** _COUNTS).min())
        target = max(tol, magnitude * EPS / 16, 5e-324)
        needed = np.outer(roots / target ** (1 / _COUNTS), ends[:, 2])
        # Cutting at dyadic points makes parts up to 7% wider.
        pieces = np.where(needed > 1, np.ceil(np.minimum(1.07 * needed, 1e300)), 1)
    best = int(pieces.sum(axis=1).argmin() if roots.all() else roots.argmin())
    count, root, total = best + 1, roots[best], pieces[best].sum()

    def interpolant(max_pieces: int) -> PiecewisePolynomial:
        splits = np.ceil(pieces[best] * min(1, max_pieces / total)).astype(int).tolist()
        domain, pairs = (spans[0][0], spans[-1][1]), zip(spans, splits, strict=True)
        parts = [part for span, n in pairs for part in cut_span(span, n, domain)]
        return _interpolant(function, parts, count, root)

    if count <= _LOW_COUNT and total > len(spans) + _FEW_PIECES:
        interpolant(_FEW_PIECES)  # refuses a bound that is false
        estimate = estimated_fit(function, spans, tol, True)
        smooth = _with_proved_errors(function, estimate, count, root)
        with np.errstate(over="ignore"):
            finest = (root * smooth.widths.sum() / min(total, MAX_PIECES)) ** count
        if smooth.errors.max() <= 4 * finest + _ROUNDING * magnitude:
            return smooth
    return interpolant(MAX_PIECES)


def _interpolant(
    function: UserFunction, spans: list[Span], count: int, root: float
) -> PiecewisePolynomial:
    """The interpolant at `count` nodes of each span. Refuses a bound that the probes contradict."""
    ends, probes = span_ends(spans), gauss(NODES + 3)[0]
    values, rounding = sample(function, ends, probes)
    coefficients = interpolate(sample(function, ends, gauss(count)[0])[0])
    errors, magnitude = (root * ends[:, 2]) ** count, np.abs(values).max()

    misfit = np.abs(values - coefficients @ at_nodes(len(probes), count).T).max(axis=1)
    # The wide margin keeps a callable that loses some digits from being refused.
    excess = np.where(holds_no_float(ends), 0, misfit - errors - 1e3 * (rounding + EPS * magnitude))
    if excess.max() > 0:
        a, b = spans[int(excess.argmax())]
        raise ArgumentError(
            f"the values of {function.name} between {float(a):.6g} and {float(b):.6g} contradict "
            f"derivative_bound({count}): correct it, or add the missing point to breaks"
        )
    # A misfit well above rounding counts, twice for the points not probed: a callable may lose
    # digits, and floats far from 0 are few.
    ignored = np.minimum(64 * rounding, _ROUNDING * magnitude)
    errors += np.where(misfit > errors + ignored, 2 * misfit, 0)
    return PiecewisePolynomial((spans[0][0], *(b for _, b in spans)), coefficients, errors, True)


def _with_proved_errors(
    function: UserFunction, fit: PiecewisePolynomial, count: int, root: float
) -> PiecewisePolynomial:
    """Prove the errors of any fit q, by interpolating function - q on many small cells."""
    ends, errors = span_ends(list(pairwise(fit.edges))), np.empty(len(fit.widths))
    series = fit.coefficients * np.sqrt(2 * np.arange(fit.coefficients.shape[1]) + 1.0)
    # |P_k| <= 1, so these bound the derivatives of q by the position in its piece.
    fit_bounds = np.abs(legendre.legder(series, count, scl=2, axis=1)).sum(axis=1)
    rounding = _ROUNDING * np.abs(series).sum(axis=1)
    for piece, width in enumerate(fit.widths):
        cells = max(math.ceil(_PROOF_SAMPLES / count * width / fit.widths.sum()), 16)
        t = ((np.arange(cells)[:, None] + gauss(count)[0]) / cells).ravel()
        values = function(points_inside(ends[[piece]], t))[0]
        residual = values - legendre.legval(2 * t - 1, series[piece])
        residual_series = interpolate(residual.reshape(cells, count))
        residual_bounds = np.abs(residual_series) @ np.sqrt(2 * _COUNTS[:count] - 1.0)
        errors[piece] = (root * width / cells) ** count
        errors[piece] += fit_bounds[piece] * _GAUSS_CONSTANTS[count - 1] / float(cells) ** count
        errors[piece] += residual_bounds.max() if residual_bounds.max() > rounding[piece] else 0.0
    return replace(fit, errors=errors, guaranteed=True)


def _with_slivers(function: UserFunction, fit: PiecewisePolynomial) -> PiecewisePolynomial:
    """`fit`, with larger errors on the pieces between neighbouring floats.

    Such a piece cannot be sampled inside, and the function may have its value at either end there.
    """
    ends = span_ends(list(pairwise(fit.edges)))
    slivers = holds_no_float(ends) & (ends[:, 0] < ends[:, 1])
    if not slivers.any():
        return fit
    errors, means = fit.errors.copy(), fit.coefficients[slivers, :1]
    gaps = np.abs(function(ends[slivers, :2]) - means).max(axis=1)
    errors[slivers] += np.where(gaps > _ROUNDING * np.abs(fit.coefficients).max(), gaps, 0)
    return replace(fit, errors=errors)
