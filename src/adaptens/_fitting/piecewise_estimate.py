"""Fitting a callable of which nothing is known but its samples.

Each span is interpolated at Gauss nodes, and compared with the callable at other points, the
probes. A multiple of the misfit is taken as its error. A span whose error is above both rounding
and its share of the tolerance is bisected, and all spans of one depth are sampled at once. A
feature that lies between all samples is missed, so no error is proved.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache

import numpy as np

from .._errors import ArgumentError
from .._linalg.rounding import EPS
from .._types import Array
from .legendre import gauss, interpolate, legendre_values
from .piecewise import PiecewisePolynomial, lp_norm
from .spans import Span, cut_span, sample, span_ends
from .user_function import UserFunction

# On each piece. More nodes need fewer pieces for a smooth function, but make every product with the
# fit cost more.
NODES = 24
MAX_PIECES = 2**14  # limits the time and memory; what is then unresolved stays in the errors
_MAX_DEPTH = 256  # bisections; only a singularity at 0 gets this far before the floats run out


@cache
def _probes() -> tuple[Array, Array, Array]:
    """The nodes followed by the probes, the polynomials at the probes, and the probes' weights."""
    # Probes reach close to the ends, where an undeclared jump could hide from the nodes.
    probes = np.concatenate([gauss(NODES + 15)[0], [1e-12, 1e-6, 1 - 1e-6, 1 - 1e-12]])
    weights = np.concatenate([gauss(NODES + 15)[1], [1e-12, 1e-4, 1e-4, 1e-12]])
    return np.concatenate([gauss(NODES)[0], probes]), legendre_values(probes, NODES).T, weights


def estimated_fit(
    function: UserFunction, spans: list[Span], tol: float, p: float
) -> PiecewisePolynomial:
    """Bisect where the interpolant misses the probes. The error is in Lp: p is 1, 2 or inf."""
    domain, uniform = (spans[0][0], spans[-1][1]), p == math.inf
    length = float(domain[1] - domain[0])
    t, at_probes, weights = _probes()
    done: list[tuple[Span, Array, float]] = []
    worst_errors: list[float] = []  # the largest unresolved error at each depth
    size = 0.0
    while spans:
        ends = span_ends(spans)
        values, rounding = sample(function, ends, t)
        coefficients = interpolate(values[:, :NODES])
        misfit = np.abs(values[:, NODES:] - coefficients @ at_probes)
        root_widths = (ends[:, 2] / length) ** (1 / min(p, 2))
        size = max(size, lp_norm(root_widths * np.hypot.reduce(coefficients, axis=1), min(p, 2)))
        max_misfit = misfit.max(axis=1)
        # The factors are margins for what the probes miss, which is more beside a singularity.
        if uniform:
            errors = 2 * max_misfit
        else:
            errors = 8 * np.hypot.reduce(misfit * np.sqrt(weights), axis=1)
        # 128 roundings allow for the callable and for the interpolation.
        resolved = max_misfit <= 128 * np.maximum(rounding, EPS * size)
        errors[max_misfit <= 128 * EPS * np.abs(values).max(axis=1)] = 0
        weighted = errors if uniform else errors * root_widths
        # Squares of these allowances sum to less than tol^2, on any partition reached here.
        allowed = tol if uniform else tol / 2 * np.maximum(root_widths, 1 / math.sqrt(MAX_PIECES))
        floor = size * EPS if not uniform else 0.0
        unresolved = ~resolved & (weighted > np.maximum(allowed, floor))
        # The misfit at a jump varies with its place in the span, but the range of values does not.
        roughness = np.ptp(values, axis=1) if uniform else weighted
        worst_errors.append(float(roughness[unresolved].max(initial=0)))
        worst_span = spans[int(np.argmax(weighted * unresolved))]
        _refuse_growth(function, worst_errors, worst_span[0], p)
        pieces = len(done) + len(spans) + unresolved.sum()
        at_limit = len(worst_errors) > _MAX_DEPTH or pieces > MAX_PIECES
        if uniform:  # across a jump, the middle value is closer than the interpolant
            radius = np.ptp(values, axis=1) / 2
            flat = unresolved & (radius < errors)
            coefficients[flat], errors[flat] = 0.0, radius[flat]
            coefficients[flat, 0] = (values.min(axis=1) + radius)[flat]
        halves: list[Span] = []
        for (a, b), series, error, split in zip(
            spans, coefficients, errors, unresolved, strict=True
        ):
            # A narrower span would hold only about a thousand floats.
            if split and not at_limit and b - a > max(abs(a), abs(b)) / 2**42:
                halves += cut_span((a, b), 2, domain)
            else:
                done.append(((a, b), series, error))
        spans = halves
    done.sort(key=lambda piece: piece[0])
    edges = (done[0][0][0], *(span[1] for span, _, _ in done))
    coefficients, errors = np.array([p[1] for p in done]), np.array([p[2] for p in done])
    # Trailing coefficients that are rounding would only raise the degree.
    significant = np.abs(coefficients) > 8 * EPS * np.abs(coefficients).max(axis=1, keepdims=True)
    last = np.where(significant.any(axis=1), NODES - significant[:, ::-1].argmax(axis=1), 1)
    coefficients[np.arange(NODES) >= last[:, None]] = 0
    return PiecewisePolynomial(edges, coefficients[:, : last.max()].copy(), errors, False)


def _refuse_growth(
    function: UserFunction, worst_errors: list[float], where: Fraction, p: float
) -> None:
    """Raise if 24 bisections in a row have not lowered the error.

    Minima over 12 depths are compared, since the error varies with where a singularity falls in its
    span.
    """
    if len(worst_errors) < 36 or not worst_errors[-1]:
        return
    early, late = min(worst_errors[-36:-24]), min(worst_errors[-12:])
    if p == math.inf and late > 1.5 * early:
        raise ArgumentError(
            f"{function.name} seems unbounded near {float(where):.6g}: it must be bounded"
        )
    if p < math.inf and late > 0.9 * early:
        kind, limit = ("square-integrable", "|x|^(-1/2)") if p == 2 else ("integrable", "1 / |x|")
        raise ArgumentError(
            f"{function.name} seems not to be {kind} near {float(where):.6g}: "
            f"a singularity must be weaker than {limit}"
        )
