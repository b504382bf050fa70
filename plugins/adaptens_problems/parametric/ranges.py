"""The range of a0 + sum of y_j psi_j over x in [0, 1] and y in [-1, 1]^m.

At each x the extremes are a0 -+ sum of |psi_j|. Every function is fitted by a piecewise polynomial.
Between neighbouring ends of the pieces, called a span, the fits are sampled at Chebyshev points.
The range of the samples is then widened by a *slack*: the errors of the fits, plus a bound of what
a polynomial can do between the samples.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from adaptens.toolkit import (
    ArgumentError,
    Array,
    Bounds,
    PiecewisePolynomial,
    UserFunction,
    fit_piecewise,
    legendre_values,
)

# Samples for each degree, tried in turn. Each step cuts the slack from sampling by about 16^2.
_DENSITIES = (8, 128, 2048)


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
    count = max(fit.coefficients.shape[1] for fit in fits)
    low, high = math.inf, 0.0
    for span in pairwise(sorted({edge for fit in fits for edge in fit.edges})):
        for density in _DENSITIES:
            angles = np.linspace(0, np.pi, density * (count - 1) + 2)
            pairs = zip(functions, fits, strict=True)
            samples = (_sampled(function, fit, span, angles) for function, fit in pairs)
            centre, slack = next(samples)
            radius = np.zeros_like(centre)
            for values, term_slack in samples:
                radius, slack = radius + np.abs(values), slack + term_slack
            least = float((centre - radius).min())
            # Stop once the minimum is known to 0.1%, or this span cannot lower it.
            if slack <= 1e-3 * abs(least) or least - slack >= low:
                break
        low, high = min(low, least - slack), max(high, float((centre + radius).max()) + slack)
    rounding = 2.0**-50 * (len(fits) + count) * high
    proved = all(fit.guaranteed for fit in fits)
    return positive_range(low - rounding, high + rounding, "raise a0, or shrink psi", proved)


def _sampled(
    function: UserFunction, fit: PiecewisePolynomial, span: tuple[Fraction, Fraction], angles: Array
) -> tuple[Array, float]:
    """The values on a span within one piece, and their part of what the samples can miss.

    For each choice of signs the coefficient is a cosine sum in the angle. Bernstein's inequality
    bounds its second derivative, and so how far an extreme lies beyond the nearest sample.
    """
    piece = bisect.bisect(fit.edges, span[0]) - 1
    t = (1 - np.cos(angles)) / 2
    if not fit.guaranteed and fit.errors[piece]:  # beside an undeclared jump, the fit overshoots
        first, last = map(float, span)
        inside = np.nextafter(first, 1), np.nextafter(last, 0)
        return function(np.clip(first + (last - first) * t, *inside)), 0.0
    start, end = fit.edges[piece : piece + 2]
    first, last = (float((edge - start) / (end - start)) for edge in span)
    count = fit.coefficients.shape[1]
    values = legendre_values(first + (last - first) * t, count) @ fit.coefficients[piece]
    overshoot = ((count - 1) * angles[1]) ** 2 / 8
    return values, float(np.ptp(values) / 2 * overshoot / (1 - overshoot) + fit.errors[piece])
