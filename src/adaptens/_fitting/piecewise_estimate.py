"""Fitting a callable of which nothing is known but its samples."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache

import numpy as np

from .._errors import ArgumentError
from .._linalg.rounding import EPS
from .._types import Array
from .legendre import gauss, interpolate, legendre_values
from .piecewise import PiecewisePolynomial
from .spans import Span, cut_span, sample, span_ends
from .user_function import UserFunction

NODES = 24
MAX_PIECES = 2**14
_MAX_DEPTH = 256


@cache
def _probes() -> tuple[Array, Array, Array]:
    """The nodes followed by the probes, the polynomials at the probes, and the probes' weights."""
    # Probes reach close to the ends, where an undeclared jump could hide from the nodes.
    probes = np.concatenate([gauss(NODES + 15)[0], [1e-12, 1e-6, 1 - 1e-6, 1 - 1e-12]])
    weights = np.concatenate([gauss(NODES + 15)[1], [1e-12, 1e-4, 1e-4, 1e-12]])
    return np.concatenate([gauss(NODES)[0], probes]), legendre_values(probes, NODES).T, weights


def estimated_fit(
    function: UserFunction, spans: list[Span], tol: float, uniform: bool
) -> PiecewisePolynomial:
    """Bisect where the interpolant misses samples that it has not seen."""
    domain = spans[0][0], spans[-1][1]
    length = float(domain[1] - domain[0])
    t, at_probes, weights = _probes()
    done: list[tuple[Span, Array, float]] = []
    worst: list[float] = []  # the largest open error at each depth
    size = 0.0
    while spans:
        ends = span_ends(spans)
        values, noise = sample(function, ends, t)
        coefficients = interpolate(values[:, :NODES])
        misfit = np.abs(values[:, NODES:] - coefficients @ at_probes)
        share = np.sqrt(ends[:, 2] / length)
        size = max(size, math.hypot(*(share * np.hypot.reduce(coefficients, axis=1))))
        peak = misfit.max(axis=1)
        errors = 2 * peak if uniform else 8 * np.hypot.reduce(misfit * np.sqrt(weights), axis=1)
        resolved = peak <= 128 * np.maximum(noise, EPS * size)
        errors[peak <= 128 * EPS * np.abs(values).max(axis=1)] = 0
        weighted = errors if uniform else errors * share
        # Squares of these allowances sum to less than tol^2, on any partition reached here.
        allowed = tol if uniform else tol / 2 * np.maximum(share, 1 / math.sqrt(MAX_PIECES))
        floor = size * EPS if not uniform else 0.0
        open_ = ~resolved & (weighted > np.maximum(allowed, floor))
        worst.append(float(weighted[open_].max(initial=0)))
        _refuse_growth(function, worst, spans[int(np.argmax(weighted * open_))][0], uniform)
        crowded = len(worst) > _MAX_DEPTH or len(done) + len(spans) + open_.sum() > MAX_PIECES
        if uniform:  # across a jump, the middle value is closer than the interpolant
            radius = np.ptp(values, axis=1) / 2
            flat = open_ & (radius < errors)
            coefficients[flat], errors[flat] = 0.0, radius[flat]
            coefficients[flat, 0] = (values.min(axis=1) + radius)[flat]
        halves: list[Span] = []
        for (a, b), own, error, split in zip(spans, coefficients, errors, open_, strict=True):
            if split and not crowded and b - a > max(abs(a), abs(b)) / 2**42:
                halves += cut_span((a, b), 2, domain)
            else:
                done.append(((a, b), own, error))
        spans = halves
    done.sort(key=lambda piece: piece[0])
    edges = (done[0][0][0], *(span[1] for span, _, _ in done))
    coefficients, errors = np.array([p[1] for p in done]), np.array([p[2] for p in done])
    # Trailing coefficients that are noise would only raise the degree.
    significant = np.abs(coefficients) > 8 * EPS * np.abs(coefficients).max(axis=1, keepdims=True)
    last = np.where(significant.any(axis=1), NODES - significant[:, ::-1].argmax(axis=1), 1)
    coefficients[np.arange(NODES) >= last[:, None]] = 0
    return PiecewisePolynomial(edges, coefficients[:, : last.max()].copy(), errors, False)


def _refuse_growth(
    function: UserFunction, worst: list[float], where: Fraction, uniform: bool
) -> None:
    """Raise if 24 bisections in a row have not lowered the error."""
    if len(worst) < 36 or not worst[-1]:
        return
    early, late = min(worst[-36:-24]), min(worst[-12:])
    if uniform and late > 1.5 * early:
        raise ArgumentError(
            f"{function.name} seems unbounded near {float(where):.6g}: it must be bounded"
        )
    if not uniform and late > 0.9 * early:
        raise ArgumentError(
            f"{function.name} seems not to be square-integrable near {float(where):.6g}: "
            "a singularity must be weaker than |x|^(-1/2)"
        )
