"""Hermite polynomials under the standard normal measure.

Integrals are taken over the Hermite functions, which are the polynomials times the square root of
the density. These decay so fast that the real line can be cut off.

A user's function g is fitted on a finite range too. If it has a record or derivative bounds, g
itself is fitted, and they limit its growth beyond the range. Otherwise g times the root of the
density is fitted as far out as its samples matter, and what lies beyond is estimated.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, final

import numpy as np

from adaptens import Basis
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Expansion,
    Indices,
    PiecewisePolynomial,
    UserFunction,
    fit_piecewise,
)
from adaptens.toolkit.provisional import (
    EPS,
    LOOSE,
    WEAK_PROOF,
    Integrand,
    caveat_subject,
    far_growth,
    filled,
    fit_record,
    frobenius,
    index_range,
    sampling_caveats,
)

from .expansion import FamilyExpansion
from .family import Family
from .recurrences import three_term_table

# Beyond this, the first `max_count` members times the root of the density are below 1e-30.
CUTOFF = 72.0
# The root of the density is 1e-174 here: still a float, but it outweighs polynomial growth.
_PROVED_CUTOFF = 40.0
_PROVED_RANGE = (-_PROVED_CUTOFF, _PROVED_CUTOFF)
_ROOT_PEAK = (2 * math.pi) ** -0.25  # the root of the density at 0


@final
class Hermite(Family):
    """Orthonormal polynomials of the real line. The label is the degree, and t is x itself."""

    name = "hermite"
    domain = (-math.inf, math.inf)
    max_label = 2**16
    max_count = 1025

    def contains(self, x: Array) -> Any:
        return np.isfinite(x)

    def kind_of_measure(self) -> str:
        """See `MeasuredBasis`."""
        return "normal"

    def jacobi(self, start: int, stop: int) -> Array:
        """At these degrees, the diagonal of multiplication by x and the entries beside it."""
        return np.array([np.zeros(stop - start), np.sqrt(np.arange(start, stop))])

    def members(self, x: Array, count: int) -> Array:
        return _polynomials(x, np.ones(len(x)), count)

    def slopes(self, indices: Indices, frame: Array, x: Array) -> Array:
        return np.asarray(self.evaluate(np.maximum(indices - 1, 0), x) @ (np.sqrt(indices) * frame))

    def table(self, t: Array, count: int) -> Array:
        # The square root of the density would underflow within CUTOFF, so it comes in two steps.
        fourth_root = np.exp(-t * t / 8)
        return _polynomials(t, fourth_root, count) * (_ROOT_PEAK * fourth_root)  # type: ignore[no-any-return]

    def cuts(self, count: int) -> Array:
        if count > self.max_count:
            raise ArgumentError(
                f'integrals on "hermite" are limited to the degree {self.max_count - 1}'
            )
        # Member n oscillates with a frequency of at most sqrt(n). The limit of 4 keeps the density
        # itself smooth on a cell.
        width = min(24 / math.sqrt(count), 4.0)
        return np.linspace(-CUTOFF, CUTOFF, math.ceil(2 * CUTOFF / width) + 1)

    def products(self, indices: Indices, left: Array, right: Array) -> tuple[Basis, Indices, Array]:
        count = int(indices[-1, 0]) + 1
        # Member n oscillates up to |x| = 2 sqrt(n), and decays faster than the density's root
        # beyond. 14 further out, it is far below rounding.
        cutoff = min(CUTOFF, 2 * math.sqrt(2 * count) + 14)
        rule = self.rule(Integrand.one(-cutoff, cutoff), 2 * count - 1)
        members = _polynomials(rule.nodes, np.exp(-(rule.nodes**2) / 8), count)[indices[:, 0]].T
        values = _ROOT_PEAK * (members @ left) * (members @ right)
        return self, index_range(0, rule.count), rule.analyse(values)

    def share_beyond(self, edge: float) -> float:
        """A bound of the probability of |x| > edge."""
        return math.exp(-(edge**2) / 2)

    def norm_beyond(self, indices: Indices, frame: Array, edge: float) -> float:
        """The L2 norm of the functions in `frame` where |x| > edge."""
        count = int(indices[-1, 0]) + 1
        sides = [
            self.rule(Integrand.one(*ends), count) for ends in [(-CUTOFF, -edge), (edge, CUTOFF)]
        ]
        dense = filled(indices, frame, 0, count)
        return math.hypot(*(side.norm(side.synthesise(dense)) for side in sides))

    def expand(self, function: UserFunction) -> Expansion:
        integrand, caveats = self.integrand(function), sampling_caveats(function)
        if not integrand.guaranteed and not caveats:
            caveats = (
                f"{caveat_subject(function)} was only sampled, since nothing bounds its growth "
                f"beyond |x| = {_PROVED_CUTOFF:g}; drop its breaks out there, or make its "
                "derivative_bound(0) finite, to get a proof.",
            )
        return FamilyExpansion(self, integrand, caveats)

    def integrand(self, function: UserFunction) -> Integrand:
        if function.constant is not None:
            one = Integrand.one(-CUTOFF, CUTOFF)
            return replace(one, series=function.constant * one.series, weighted=True)
        if recorded := _recorded_integrand(function):
            return padded_to_cutoff(recorded)
        outside = _norm_beyond_fit(function)
        if outside == math.inf:
            return padded_to_cutoff(_estimated_integrand(function))
        # Noise in a piece's samples counts with its largest density, so the pieces are short.
        fit = fit_piecewise(with_regular_breaks(function, _PROVED_CUTOFF, 1), _PROVED_RANGE)
        return padded_to_cutoff(_proved_integrand(fit, outside)[0])


def _polynomials(x: Array, first: Array, count: int) -> Array:
    beta = np.sqrt(np.arange(count, dtype=np.float64))
    return three_term_table(np.array(x, dtype=np.float64), first, beta)


def root_density(x: Array) -> Array:
    """The square root of the standard normal density."""
    return _ROOT_PEAK * np.exp(-x * x / 4)  # type: ignore[no-any-return]


def with_regular_breaks(function: UserFunction, cutoff: float, step: int = 2) -> UserFunction:
    """The same function with more breaks, so that large values far out spoil no others."""
    return function.with_breaks(range(-int(cutoff), int(cutoff), step))


def _norm_beyond_fit(function: UserFunction) -> float:
    """A proved bound of the norm beyond _PROVED_CUTOFF, or inf."""
    # The orders that `fit_piecewise` can use.
    orders = [n for n in range(1, 25) if math.isfinite(function.derivative_bound(n))]
    if not orders:
        return math.inf
    envelope = function.derivative_bound(0)
    if envelope == math.inf and all(abs(x) < _PROVED_CUTOFF for x in function.breaks):
        # Newton's interpolation at n points 1 apart, with its remainder, gives
        # |g(_PROVED_CUTOFF + y)| <= (2^n max|samples| + M_n) (y + n + 1)^n.
        n = orders[0]
        points = _PROVED_CUTOFF + np.arange(n)
        largest_sample = float(np.abs(function(np.concatenate([points, -points]))).max())
        envelope = (2**n * largest_sample + function.derivative_bound(n)) * (n + 1.0) ** n
    return envelope * math.exp(-(_PROVED_CUTOFF**2) / 4)


def _largest_root_density(low: Array, high: Array) -> Array:
    return root_density(np.clip(0.0, low, high))


def _recorded_integrand(function: UserFunction) -> Integrand | None:
    """The integrand that the function's record proves to about rounding; or None."""
    subdivided = with_regular_breaks(function, _PROVED_CUTOFF)
    fit = fit_record(subdivided, _PROVED_RANGE, weight=_largest_root_density)
    if fit is None:
        return None
    outside = far_growth(function, [Hermite.domain], _PROVED_CUTOFF).normal_tail(_PROVED_CUTOFF, 1)
    outside = min(outside, _norm_beyond_fit(function))
    integrand, size = _proved_integrand(fit, outside)
    if outside > max(WEAK_PROOF * size, 1e-300):  # the function may be zero
        function.drop_record(f"could not be bounded beyond |x| = {_PROVED_CUTOFF:g}")
        return None
    if integrand.error > WEAK_PROOF * size:
        with suppress(ArgumentError):  # what the samples suspect is proved to be false
            if _estimated_integrand(function).error < integrand.error / 1e3:
                function.drop_record(LOOSE)
                return None
    return integrand


def _proved_integrand(fit: PiecewisePolynomial, outside: float) -> tuple[Integrand, float]:
    """The integrand, and about its norm."""
    integrand = Integrand.of(fit, 0.0, weighted=True)
    ends = integrand.starts, integrand.starts + integrand.widths
    root_masses = _largest_root_density(*ends) * np.sqrt(fit.widths)
    error = frobenius(fit.errors * root_masses) + outside
    # What lies this far below rounding would only keep a polynomial from being exact.
    size = frobenius(fit.coefficients * root_masses[:, None])
    return replace(integrand, error=0.0 if error < EPS**2 * size else error), size


def _estimated_integrand(function: UserFunction) -> Integrand:
    """Fit the function times the root of the density, as far out as that matters."""
    peak, band_peaks = 0.0, []
    # Sample bands of width 4. Beyond 52, the root of the density is about to underflow.
    for cutoff in range(4, 53, 4):
        # The irrational offset avoids singularities at round numbers.
        x = cutoff - 4 * (np.arange(64) + 0.5**0.5) / 64
        x = np.concatenate([x, -x])
        try:
            band_peaks.append(float(np.abs(function(x) * root_density(x)).max()))
        except ArgumentError:
            if len(band_peaks) < 2 or band_peaks[-1] < band_peaks[-2]:
                raise
            break  # it has grown until it overflowed
        peak = max(peak, band_peaks[-1])
        # A band below rounding ends the search, unless a break hints at a feature further out.
        if (
            cutoff >= 16
            and band_peaks[-1] < 1e-18 * peak
            and all(abs(b) < cutoff - 4 for b in function.breaks)
        ):
            break
    if band_peaks[-1] > 0.9 * band_peaks[-2]:  # the last band has hardly decayed
        raise ArgumentError(
            f"{function.name} seems not to be square-integrable under the normal measure: "
            "it must grow more slowly than exp(x^2 / 4)"
        )
    weighted = UserFunction(
        lambda x: function(x) * root_density(x),
        [*function.breaks, *range(-cutoff, cutoff, 2)],
        name=function.name,
    )
    weighted.drop_record("is only known by its samples")  # they are all that bounds it far out
    fit = fit_piecewise(weighted, (-cutoff, cutoff))
    # If the peaks go on falling by a tenth or more, the norm beyond is below 8 times the last.
    outside = 0.0 if band_peaks[-1] < 1e-18 * peak else 8 * band_peaks[-1]
    error = fit.rms_error * math.sqrt(2 * cutoff) + outside
    return Integrand.of(fit, error if error > 1e-20 * peak else 0.0)


def padded_to_cutoff(integrand: Integrand) -> Integrand:
    """Add zero pieces out to CUTOFF, since a projection of the integrand does not vanish there."""
    end = -integrand.starts[0]
    if end >= CUTOFF:
        return integrand
    return replace(
        integrand,
        starts=np.concatenate([[-CUTOFF], integrand.starts, [end]]),
        widths=np.pad(integrand.widths, 1, constant_values=CUTOFF - end),
        series=np.pad(integrand.series, ((1, 1), (0, 0))),
    )
