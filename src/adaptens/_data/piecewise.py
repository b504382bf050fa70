"""Piecewise polynomials that stand in for a user's callable, with a bound of their error.

The callable is sampled only well inside its smooth pieces. Everything after that is polynomial
algebra between exact edges, so a jump can be resolved far below the spacing of floats.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, final

import numpy as np
from numpy.polynomial import legendre

from .._errors import ArgumentError
from .._resources import count_operations
from .._types import Array
from .user_function import UserFunction

_EPS = 2.0**-52
_NODES = 24
_MAX_PIECES = 2**14
_MAX_DEPTH = 256

_COUNTS = np.arange(1, _NODES + 1)
_GAUSS_CONSTANTS = np.array([math.factorial(n) / math.factorial(2 * n) for n in _COUNTS.tolist()])

Span = tuple[Fraction, Fraction]


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """The Gauss-Legendre nodes and weights of [0, 1]. The arrays are shared: do not write."""
    if count <= 100:  # spares a new process the import
        x: Any = legendre.leggauss(count)[0].astype(np.longdouble)
    else:
        from scipy.special import roots_legendre

        x = roots_legendre(count)[0].astype(np.longdouble)
    for _ in range(2):  # Newton steps in extended precision give the weights their last digits
        previous, value = np.ones_like(x), x
        for n in range(1, count):
            previous, value = value, ((2 * n + 1) * x * value - n * previous) / (n + 1)
        slope = count * (previous - x * value) / (1 - x * x)
        weights = 1 / ((1 - x * x) * slope * slope)
        x = x - value / slope
    return ((x + 1) / 2).astype(np.float64), weights.astype(np.float64)


def legendre_values(t: Array, count: int) -> Array:
    """The first `count` orthonormal Legendre polynomials of [0, 1] at t, on a new last axis."""
    return legendre.legvander(2 * t - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1.0)  # type: ignore[no-any-return]


@final
@dataclass(frozen=True, eq=False)
class PiecewisePolynomial:
    """On piece j, `legendre_values(t, n) @ coefficients[j]`, where t runs over [0, 1].

    Attributes:
        edges: The exact ends of the pieces, ascending; the function's breaks are among them.
        coefficients: Shape (pieces, n).
        errors: For each piece, a bound of |function - polynomial| apart from rounding. Beside a
            singularity it estimates the root mean square instead.
        guaranteed: Whether `errors` are proved from the function's derivative bounds.
    """

    edges: tuple[Fraction, ...]
    coefficients: Array
    errors: Array
    guaranteed: bool

    @cached_property
    def widths(self) -> Array:
        """The width of each piece."""
        return np.array([float(b - a) for a, b in pairwise(self.edges)])

    @property
    def rms_error(self) -> float:
        """The L2 error, under the measure that gives the whole interval the mass 1."""
        return math.hypot(*(self.errors * np.sqrt(self.widths / self.widths.sum())))

    def __call__(self, x: Array) -> Array:
        """The values at points of any shape."""
        starts = np.array([float(edge) for edge in self.edges[:-1]])
        piece = np.maximum(np.searchsorted(starts, x, side="right") - 1, 0)
        t = np.clip((x - starts[piece]) / self.widths[piece], 0, 1)
        basis = legendre_values(t, self.coefficients.shape[1]).reshape(*np.shape(x), -1)
        return np.einsum("...n,...n->...", basis, self.coefficients[piece])  # type: ignore[no-any-return]

    def value_range(self) -> tuple[float, float]:
        """Bounds (low, high) of the *function's* values, sharp to about seven digits."""
        low = -_maximum(-self.coefficients, self.errors)
        return low, _maximum(self.coefficients, self.errors)

    def reached(self) -> float:
        """A value that |function| is seen to reach, apart from rounding."""
        grid = _angle_grid(self.coefficients.shape[1])[::8]
        return float((np.abs(self.coefficients @ grid.T).max(axis=1) - self.errors).max())


@cache
def _angle_grid(count: int) -> Array:
    """The Legendre polynomials at 32 count + 1 points whose angles are equally spaced."""
    return legendre_values((1 - np.cos(np.linspace(0, np.pi, 32 * count + 1))) / 2, count)


def _maximum(coefficients: Array, errors: Array) -> float:
    """A bound of the largest of polynomial + error.

    In the angle, a polynomial is a cosine sum. Bernstein's inequality bounds its second derivative,
    and so how far a maximum can exceed the nearest sample. Where that matters, sample again.
    """
    count = coefficients.shape[1]
    grid = _angle_grid(count)
    step = np.pi / (len(grid) - 1)
    overshoot = ((count - 1) * step) ** 2 / 8
    finer = step * np.linspace(-0.5, 0.5, 65)
    seen = bound = -math.inf
    for start in range(0, len(errors), 16):
        own, error = coefficients[start : start + 16], errors[start : start + 16, None]
        values = own @ grid.T + error
        slack = np.ptp(values, axis=1, keepdims=True) / 2 * overshoot / (1 - overshoot)
        seen = max(seen, float(values.max()))
        piece, sample = np.nonzero(values + slack > seen)
        if len(piece):
            x = -np.cos(step * sample[:, None] + finer)
            series = (own[piece] * np.sqrt(2 * np.arange(count) + 1.0)).T[:, :, None]
            closer = legendre.legval(x, series, tensor=False) + error[piece]
            bound = max(bound, float((closer + slack[piece] / 64**2).max()))
    return max(seen, bound)


def fit_piecewise(
    function: UserFunction, domain: tuple[float, float], tol: float = 0.0, *, uniform: bool = False
) -> PiecewisePolynomial:
    """Interpolate `function` until `rms_error`, or each error if `uniform`, is at most `tol`.

    With tol = 0 the fit goes down to rounding, which for a piecewise smooth function takes few
    pieces. What is out of reach stays in `errors`. With `uniform`, an unbounded function is
    refused; otherwise, one that is not square-integrable.
    """
    low, high = map(Fraction, domain)
    spans = list(pairwise([low, *(x for x in function.breaks if low < x < high), high]))
    if function.constant is not None:
        return PiecewisePolynomial(
            (low, high), np.full((1, 1), function.constant), np.zeros(1), True
        )
    bounds = np.array([function.derivative_bound(n) for n in range(1, _NODES + 1)])
    if np.isfinite(bounds).any():
        return _proved(function, spans, tol, bounds)
    return _estimated(function, spans, tol, uniform)


@cache
def at_nodes(nodes: int, count: int) -> Array:
    """The first `count` Legendre polynomials at Gauss nodes, (nodes, count)."""
    return legendre_values(gauss(nodes)[0].astype(np.longdouble), count).astype(np.float64)


def _interpolate(values: Array) -> Array:
    """From values at the Gauss nodes to coefficients, (pieces, count)."""
    count = values.shape[1]
    phi = at_nodes(count, count)
    transform = phi * gauss(count)[1][:, None]
    middle = values[:, count // 2]  # taken out first, so that a constant stays exact
    varying = values - middle[:, None]
    coefficients = varying @ transform
    coefficients += (varying - coefficients @ phi.T) @ transform  # the nodes are rounded
    coefficients[:, 0] += middle
    return coefficients


def span_ends(spans: list[Span]) -> Array:
    """The left end, right end and width of each span, (spans, 3)."""
    return np.array([[float(a), float(b), float(b - a)] for a, b in spans])


def cut_span(span: Span, parts: int, domain: Span) -> list[Span]:
    """Nearly equal parts. The new edges are dyadic in the domain, which wavelets resolve soon."""
    if parts == 1:
        return [span]
    low, length = domain[0], domain[1] - domain[0]
    start, step = (span[0] - low) / length, (span[1] - span[0]) / (length * parts)
    grid = 1 << (6 + step.denominator.bit_length() - step.numerator.bit_length())
    first, stride, spacing = round(start * grid * parts), round(step * grid * parts), length / grid
    inner = [low + (first + j * stride) // parts * spacing for j in range(1, parts)]
    return list(pairwise([span[0], *inner, span[1]]))


def _sample(function: UserFunction, ends: Array, t: Array) -> tuple[Array, Array]:
    """Values at the relative positions t of each span, (spans, len(t)), and each span's noise."""
    x = ends[:, :1] + ends[:, 2:] * t
    x = np.maximum(x, np.nextafter(ends[:, :1], np.inf))
    values = function(np.minimum(x, np.nextafter(ends[:, 1:2], -np.inf)))
    count_operations(2 * values.size * len(t))
    # Rounding a point moves the value by the slope times the spacing of floats.
    reach = np.minimum(np.maximum(-ends[:, 0], ends[:, 1]) / ends[:, 2], 1e9)
    least, most = values.min(axis=1), values.max(axis=1)
    return values, _EPS * (np.maximum(-least, most) + reach * (most - least))


def _proved(
    function: UserFunction, spans: list[Span], tol: float, bounds: Array
) -> PiecewisePolynomial:
    """Interpolation at n Gauss nodes of width h errs by at most M_n h^n n! / (2n)!."""
    domain, ends, probes = (spans[0][0], spans[-1][1]), span_ends(spans), gauss(_NODES + 3)[0]
    values, noise = _sample(function, ends, probes)
    size = float(np.abs(values).max())
    roots = (bounds * _GAUSS_CONSTANTS) ** (1 / _COUNTS)  # the error is (roots * h)^n
    with np.errstate(over="ignore"):
        if size == 0:  # the samples may all have missed the function
            size = float(((roots * ends[:, 2].max()) ** _COUNTS).min())
        target = max(tol, size * _EPS / 16, 1e-300)
        needed = np.outer(roots / target ** (1 / _COUNTS), ends[:, 2])
        # Cutting at dyadic points makes parts up to 7% wider.
        pieces = np.where(needed > 1, np.ceil(np.minimum(1.07 * needed, 1e300)), 1)
    best = int(pieces.sum(axis=1).argmin())
    count = best + 1
    splits = np.ceil(pieces[best] * min(1, _MAX_PIECES / pieces[best].sum())).astype(int).tolist()
    if max(splits) > 1:
        spans = [
            own for span, n in zip(spans, splits, strict=True) for own in cut_span(span, n, domain)
        ]
        ends = span_ends(spans)
        values, noise = _sample(function, ends, probes)
    coefficients = _interpolate(_sample(function, ends, gauss(count)[0])[0])
    errors = (roots[best] * ends[:, 2]) ** count

    misfit = np.abs(values - coefficients @ at_nodes(len(probes), count).T).max(axis=1)
    excess = misfit - errors - 1e3 * (noise + _EPS * np.abs(values).max())
    if excess.max() > 0:
        a, b = spans[int(excess.argmax())]
        raise ArgumentError(
            f"the values of {function.name} between {float(a):.6g} and {float(b):.6g} contradict "
            f"derivative_bound({count}): correct it, or add the missing point to breaks"
        )
    # Noise well above float64's own, as from a callable that loses digits, counts as error.
    errors = errors + np.where(misfit > errors + 64 * noise, 2 * misfit, 0)
    return PiecewisePolynomial((spans[0][0], *(b for _, b in spans)), coefficients, errors, True)


@cache
def _probes() -> tuple[Array, Array, Array]:
    """The nodes followed by the probes, the polynomials at the probes, and the probes' weights."""
    # Probes reach close to the ends, where an undeclared jump could hide from the nodes.
    probes = np.concatenate([gauss(_NODES + 15)[0], [1e-12, 1e-6, 1 - 1e-6, 1 - 1e-12]])
    weights = np.concatenate([gauss(_NODES + 15)[1], [1e-12, 1e-4, 1e-4, 1e-12]])
    return np.concatenate([gauss(_NODES)[0], probes]), legendre_values(probes, _NODES).T, weights


def _estimated(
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
        values, noise = _sample(function, ends, t)
        coefficients = _interpolate(values[:, :_NODES])
        misfit = np.abs(values[:, _NODES:] - coefficients @ at_probes)
        share = np.sqrt(ends[:, 2] / length)
        size = max(size, math.hypot(*(share * np.hypot.reduce(coefficients, axis=1))))
        peak = misfit.max(axis=1)
        errors = 2 * peak if uniform else 8 * np.hypot.reduce(misfit * np.sqrt(weights), axis=1)
        resolved = peak <= 128 * np.maximum(noise, _EPS * size)
        errors[peak <= 128 * _EPS * np.abs(values).max(axis=1)] = 0
        weighted = errors if uniform else errors * share
        # Squares of these allowances sum to less than tol^2, on any partition reached here.
        allowed = tol if uniform else tol / 2 * np.maximum(share, 1 / math.sqrt(_MAX_PIECES))
        floor = size * _EPS if not uniform else 0.0
        open_ = ~resolved & (weighted > np.maximum(allowed, floor))
        worst.append(float(weighted[open_].max(initial=0)))
        _refuse_growth(function, worst, spans[int(np.argmax(weighted * open_))][0], uniform)
        crowded = len(worst) > _MAX_DEPTH or len(done) + len(spans) + open_.sum() > _MAX_PIECES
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
    significant = np.abs(coefficients) > 8 * _EPS * np.abs(coefficients).max(axis=1, keepdims=True)
    last = np.where(significant.any(axis=1), _NODES - significant[:, ::-1].argmax(axis=1), 1)
    coefficients[np.arange(_NODES) >= last[:, None]] = 0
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
