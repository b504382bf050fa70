"""The function by which a factor multiplies, so that sums and products are bounded point by point.

Term by term, cos^2 + sin^2 - 1 lies between -1 and 1. Its symbol shows that it is 0. A symbol is a
polynomial in x with exact coefficients, which may be unbounded, or on a finite interval a
piecewise polynomial with a bound of its error.
"""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise, zip_longest
from typing import final

import numpy as np

from .._caching import cached_property
from .._fitting.legendre import gauss, interpolate, legendre_values
from .._fitting.piecewise import PiecewisePolynomial
from .._linalg.bounds import Bounds
from .._linalg.rounding import EPS
from .._types import Array

Powers = tuple[Fraction, ...]
"""The coefficients of 1, x, x^2, ..."""


@final
@dataclass(frozen=True, eq=False)
class Symbol:
    """The polynomial `powers` on `domain`, plus `fit` if there is one, which covers that domain."""

    domain: tuple[float, float]
    powers: Powers = ()
    fit: PiecewisePolynomial | None = None

    @staticmethod
    def sum(terms: Sequence[tuple[float, Symbol]]) -> Symbol:
        """The sum of weight * symbol."""
        scaled = [[Fraction(*w.as_integer_ratio()) * c for c in term.powers] for w, term in terms]
        powers = tuple(map(sum, zip_longest(*scaled, fillvalue=Fraction())))
        fits = [(weight, term.fit) for weight, term in terms if term.fit]
        return Symbol(terms[0][1].domain, powers, _sum_of_fits(fits) if fits else None)  # type: ignore[arg-type]

    def times(self, other: Symbol) -> Symbol:
        """The product."""
        if self.fit or other.fit:
            return Symbol(self.domain, fit=_product_of_fits(self.pieces, other.pieces))
        return Symbol(self.domain, _product(self.powers, other.powers))

    @cached_property
    def pieces(self) -> PiecewisePolynomial:
        """The whole function as a piecewise polynomial, on a finite interval."""
        if self.fit and not any(self.powers):
            return self.fit
        low, high = edges = Fraction(self.domain[0]), Fraction(self.domain[1])
        # Exact values lose nothing on an interval that lies far from 0.
        points = [low + (high - low) * Fraction(t) for t in gauss(max(len(self.powers), 1))[0]]
        values = np.array([[float(_value(self.powers, x)) for x in points]])
        polynomial = _interpolant(edges, values, np.zeros(1), np.abs(values).max(axis=1), True)
        return _sum_of_fits([(1.0, polynomial), (1.0, self.fit)]) if self.fit else polynomial

    def bounds(self) -> Bounds:
        """The range of the values, which is the spectrum of multiplying by them."""
        if self.fit:
            low, high = self.pieces.value_range()
            return Bounds(lower=low, upper=high, symmetric=True, guaranteed=self.fit.guaranteed)
        high = -_minimum(tuple(-c for c in self.powers), self.domain)
        return Bounds(lower=_minimum(self.powers, self.domain), upper=high, symmetric=True)


def _value(powers: Powers, x: Fraction) -> Fraction:
    total = Fraction()
    for c in reversed(powers):
        total = total * x + c
    return total


def _product(left: Powers, right: Powers) -> Powers:
    powers = [Fraction()] * (len(left) + len(right) - 1)
    for j, a in enumerate(left):
        for k, b in enumerate(right):
            powers[j + k] += a * b
    return tuple(powers)


def _minimum(powers: Powers, domain: tuple[float, float]) -> float:
    """A bound from below of a polynomial, from its ends and the roots of its derivative."""
    degree = max((k for k, c in enumerate(powers) if c), default=0)
    far_sides = (1 if x > 0 else -1 for x in domain if math.isinf(x))
    if degree and any(powers[degree] * side**degree < 0 for side in far_sides):
        return -math.inf
    ends = [Fraction(x) for x in domain if math.isfinite(x)]
    # About the middle, the roots keep their digits on an interval that lies far from 0.
    middle = sum(ends, Fraction()) / max(len(ends), 1)
    centred: Powers = (Fraction(),) if middle else (*powers, Fraction())
    for c in reversed(powers[: degree + 1] if middle else ()):
        constant, *others = _product(centred, (middle, Fraction(1)))
        centred = (constant + c, *others)
    slope = _derivative(centred[: degree + 1])
    curvature = tuple(map(abs, _derivative(slope)))
    values = [_value(powers, x) for x in ends] + [
        _value(centred, t) - _value(curvature, abs(t) + radius) * radius**2 / 2  # by Taylor
        for t, radius in _real_roots(slope)
        if domain[0] < middle + t + radius and middle + t - radius < domain[1]
    ]
    least = min(values or [_value(powers, middle)])
    try:
        return float(least) if float(least) <= least else math.nextafter(float(least), -math.inf)
    except OverflowError:
        return -math.inf


def _derivative(powers: Powers) -> Powers:
    return tuple(k * c for k, c in enumerate(powers) if k)


def _real_roots(powers: Powers) -> list[tuple[Fraction, Fraction]]:
    """The centre and the radius of an interval around each. The last coefficient must not be 0."""
    if len(powers) < 3:
        return [(-powers[0] / powers[1], Fraction())] if len(powers) == 2 else []
    from .._fitting.records.roots import enclosed_roots  # python-flint is slow to import

    return enclosed_roots(powers)


def _sampled(
    fit: PiecewisePolynomial, edges: Sequence[Fraction], count: int
) -> tuple[Array, Array, Array]:
    """On each of these finer pieces: the values at Gauss nodes, the error and the height."""
    piece = [bisect(fit.edges, start) - 1 for start in edges[:-1]]
    places = np.array(
        [
            [float((x - fit.edges[j]) / (fit.edges[j + 1] - fit.edges[j])) for x in ends]
            for j, ends in zip(piece, pairwise(edges), strict=True)
        ]
    )
    t = places[:, :1] + np.diff(places) * gauss(count)[0]
    members = legendre_values(t, fit.coefficients.shape[1])
    values = np.einsum("pnk,pk->pn", members, fit.coefficients[piece])
    return values, fit.errors[piece], fit.heights[piece]


def _interpolant(
    edges: Sequence[Fraction], values: Array, errors: Array, heights: Array, guaranteed: bool
) -> PiecewisePolynomial:
    """Through `values`, which were rounded relative to `heights`, and may have underflowed."""
    rounding = 4 * values.shape[1] * (EPS * heights + 16 * math.ulp(0.0))
    return PiecewisePolynomial(tuple(edges), interpolate(values), errors + rounding, guaranteed)


def _sum_of_fits(terms: Sequence[tuple[float, PiecewisePolynomial]]) -> PiecewisePolynomial:
    edges = sorted({edge for _, fit in terms for edge in fit.edges})
    count = max(fit.coefficients.shape[1] for _, fit in terms)
    weights = np.array([weight for weight, _ in terms])
    values, errors, heights = zip(*(_sampled(fit, edges, count) for _, fit in terms), strict=True)
    return _interpolant(
        edges,
        np.tensordot(weights, values, 1),
        np.abs(weights) @ errors,
        np.abs(weights) @ heights,
        all(fit.guaranteed for _, fit in terms),
    )


def _product_of_fits(left: PiecewisePolynomial, right: PiecewisePolynomial) -> PiecewisePolynomial:
    edges = sorted({*left.edges, *right.edges})
    count = left.coefficients.shape[1] + right.coefficients.shape[1] - 1
    (f, f_error, f_height), (g, g_error, g_height) = (
        _sampled(fit, edges, count) for fit in (left, right)
    )
    errors = f_error * (g_height + g_error) + f_height * g_error
    guaranteed = left.guaranteed and right.guaranteed
    return _interpolant(edges, f * g, errors, f_height * g_height, guaranteed)
