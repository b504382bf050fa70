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
from typing import final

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

Span = tuple[Fraction, Fraction]


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """The Gauss-Legendre nodes and weights of [0, 1]. The arrays are shared: do not write."""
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
        count = self.coefficients.shape[1]
        samples = 2048 * count if len(self.errors) <= 16 else 64 * count
        grid = legendre_values((1 - np.cos(np.linspace(0, np.pi, samples + 1))) / 2, count)
        # In the angle, a polynomial is a cosine sum; Bernstein's inequality bounds its second
        # derivative, and so how far an extremum can exceed the nearest sample.
        overshoot = ((count - 1) * np.pi / samples) ** 2 / 8
        low, high = math.inf, -math.inf
        for coefficients, error in zip(self.coefficients, self.errors, strict=True):
            values = grid @ coefficients
            slack = error + np.ptp(values) / 2 * overshoot / (1 - overshoot)
            low, high = min(low, values.min() - slack), max(high, values.max() + slack)
        return float(low), float(high)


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
    if any(math.isfinite(function.derivative_bound(n)) for n in range(1, _NODES + 1)):
        return _proved(function, spans, tol)
    return _estimated(function, spans, tol, uniform)


@cache
def _transform(count: int) -> Array:
    """From values at the Gauss nodes to coefficients, (count, count)."""
    nodes, weights = gauss(count)
    return legendre_values(nodes, count) * weights[:, None]


def _sample(function: UserFunction, spans: list[Span], t: Array) -> tuple[Array, Array]:
    """Values at the relative positions t of each span, and the noise in them: (spans, len(t))."""
    ends = np.array([[float(a), float(b), float(b - a)] for a, b in spans])
    x = ends[:, :1] + ends[:, 2:] * t
    inside = np.nextafter(ends[:, :1], np.inf), np.nextafter(ends[:, 1:2], -np.inf)
    values = function(np.clip(x, *inside))
    count_operations(2 * values.size * len(t))
    # Rounding a point moves the value by the slope times the spacing of floats.
    reach = np.minimum(np.abs(ends[:, :2]).max(axis=1) / ends[:, 2], 1e9)
    return values, _EPS * (np.abs(values).max(axis=1) + reach * np.ptp(values, axis=1))


def _proved(function: UserFunction, spans: list[Span], tol: float) -> PiecewisePolynomial:
    """Interpolation at n Gauss nodes of width h errs by at most M_n h^n n! / (2n)!."""
    size = float(np.abs(_sample(function, spans, gauss(_NODES)[0])[0]).max())
    widths = np.array([float(b - a) for a, b in spans])
    constants = {
        n: function.derivative_bound(n) * math.factorial(n) / math.factorial(2 * n)
        for n in range(1, _NODES + 1)
    }
    if size == 0:  # the samples may all have missed the function
        size = min(max(c, 1e-280) * widths.max() ** n for n, c in constants.items())
    target = max(tol, size * _EPS / 16, 1e-300)

    def pieces(n: int) -> Array:
        return np.ceil(np.maximum(widths * constants[n] ** (1 / n) / target ** (1 / n), 1))

    count = min(constants, key=lambda n: (pieces(n).sum(), n))
    splits = np.ceil(pieces(count) * min(1, _MAX_PIECES / pieces(count).sum()))
    spans = [
        (a + (b - a) * j / parts, a + (b - a) * (j + 1) / parts)
        for (a, b), parts in zip(spans, splits.astype(int).tolist(), strict=True)
        for j in range(parts)
    ]
    coefficients = _sample(function, spans, gauss(count)[0])[0] @ _transform(count)
    errors = constants[count] * np.array([float(b - a) for a, b in spans]) ** count

    probes = gauss(_NODES + 3)[0]
    values, noise = _sample(function, spans, probes)
    misfit = np.abs(values - coefficients @ legendre_values(probes, count).T).max(axis=1)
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


def _estimated(
    function: UserFunction, spans: list[Span], tol: float, uniform: bool
) -> PiecewisePolynomial:
    """Bisect where the interpolant misses samples that it has not seen."""
    length = spans[-1][1] - spans[0][0]
    # Probes reach close to the ends, where an undeclared jump could hide from the nodes.
    probes = np.concatenate([gauss(_NODES + 15)[0], [1e-12, 1e-6, 1 - 1e-6, 1 - 1e-12]])
    t = np.concatenate([gauss(_NODES)[0], probes])
    at_probes = legendre_values(probes, _NODES).T
    weights = np.concatenate([gauss(_NODES + 15)[1], [1e-12, 1e-4, 1e-4, 1e-12]])
    done: list[tuple[Span, Array, float]] = []
    worst: list[float] = []  # the largest open error at each depth
    size = 0.0
    while spans:
        values, noise = _sample(function, spans, t)
        coefficients = values[:, :_NODES] @ _transform(_NODES)
        misfit = np.abs(values[:, _NODES:] - coefficients @ at_probes)
        share = np.sqrt([float((b - a) / length) for a, b in spans])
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
        halves: list[Span] = []
        for (a, b), own, error, split in zip(spans, coefficients, errors, open_, strict=True):
            if split and not crowded and b - a > max(abs(a), abs(b)) / 2**42:
                halves += [(a, (a + b) / 2), ((a + b) / 2, b)]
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
