"""Hermite polynomials under the standard normal measure."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, final

import numpy as np

from adaptens import Basis
from adaptens.toolkit import ArgumentError, Array, Expansion, Indices, UserFunction, fit_piecewise
from adaptens.toolkit.provisional import (
    EPS,
    Integrand,
    caveat_subject,
    filled,
    frobenius,
    index_range,
    sampling_caveats,
)

from .expansion import FamilyExpansion
from .family import Family
from .recurrences import three_term_table

# Beyond this, the first `max_count` members times the root of the density are below 1e-30.
REACH = 72.0
_PROVED_REACH = 40.0
_ROOT_PEAK = (2 * math.pi) ** -0.25


@final
class Hermite(Family):
    """Orthonormal polynomials of the real line. The label is the degree, and t is x itself."""

    name = "hermite"
    domain = (-math.inf, math.inf)
    max_label = 2**16
    max_count = 1025

    def contains(self, x: Array) -> Any:
        return np.isfinite(x)

    def members(self, x: Array, count: int) -> Array:
        return _polynomials(x, np.ones(len(x)), count)

    def table(self, t: Array, count: int) -> Array:
        half = np.exp(-t * t / 8)  # the whole root of the density would underflow within REACH
        return _polynomials(t, half, count) * (_ROOT_PEAK * half)  # type: ignore[no-any-return]

    def cuts(self, count: int) -> Array:
        if count > self.max_count:
            raise ArgumentError(
                f'integrals on "hermite" are limited to the degree {self.max_count - 1}'
            )
        width = min(24 / math.sqrt(count), 4.0)
        return np.linspace(-REACH, REACH, math.ceil(2 * REACH / width) + 1)

    def products(self, indices: Indices, left: Array, right: Array) -> tuple[Basis, Indices, Array]:
        own = int(indices[-1, 0]) + 1
        reach = min(REACH, 2 * math.sqrt(2 * own) + 14)
        rule = self.rule(Integrand.one(-reach, reach), 2 * own - 1)
        members = _polynomials(rule.nodes, np.exp(-(rule.nodes**2) / 8), own)[indices[:, 0]].T
        values = _ROOT_PEAK * (members @ left) * (members @ right)
        return self, index_range(0, rule.count), rule.analyse(values)

    def share_beyond(self, edge: float) -> float:
        """A bound of the probability of |x| > edge."""
        return math.exp(-(edge**2) / 2)

    def norm_beyond(self, indices: Indices, frame: Array, edge: float) -> float:
        """The L2 norm of the functions in `frame` where |x| > edge."""
        count = int(indices[-1, 0]) + 1
        sides = [
            self.rule(Integrand.one(*ends), count) for ends in [(-REACH, -edge), (edge, REACH)]
        ]
        dense = filled(indices, frame, 0, count)
        return math.hypot(*(side.norm(side.synthesise(dense)) for side in sides))

    def expand(self, function: UserFunction) -> Expansion:
        integrand, caveats = self.integrand(function), sampling_caveats(function)
        if not integrand.guaranteed and not caveats:
            caveats = (
                f"{caveat_subject(function)} was only sampled, since nothing bounds its growth "
                f"beyond |x| = {_PROVED_REACH:g}; drop its breaks out there, or make its "
                "derivative_bound(0) finite, to get a proof.",
            )
        return FamilyExpansion(self, integrand, caveats)

    def integrand(self, function: UserFunction) -> Integrand:
        if function.constant is not None:
            one = Integrand.one(-REACH, REACH)
            return replace(one, series=function.constant * one.series, weighted=True)
        outside = _beyond_reach(function)
        integrand = _estimated(function) if outside == math.inf else _proved(function, outside)
        return extended(integrand)


def _polynomials(x: Array, first: Array, count: int) -> Array:
    beta = np.sqrt(np.arange(count, dtype=np.float64))
    return three_term_table(np.array(x, dtype=np.float64), first, beta)


def root_density(x: Array) -> Array:
    """The square root of the standard normal density."""
    return _ROOT_PEAK * np.exp(-x * x / 4)  # type: ignore[no-any-return]


def in_cells(function: UserFunction, reach: float) -> UserFunction:
    """The same function with more breaks, so that large values far out spoil no others."""
    breaks = [*function.breaks, *range(-int(reach), int(reach), 2)]
    return UserFunction(function, breaks, function.derivative_bound, function.name)


def _beyond_reach(function: UserFunction) -> float:
    """A proved bound of the norm beyond _PROVED_REACH, or inf."""
    orders = [n for n in range(1, 25) if math.isfinite(function.derivative_bound(n))]
    if not orders:
        return math.inf
    size = function.derivative_bound(0)
    if size == math.inf and all(abs(x) < _PROVED_REACH for x in function.breaks):
        # Newton's interpolation at n points 1 apart, with its remainder, gives
        # |g(reach + y)| <= (2^n max|samples| + M_n) (y + n + 1)^n.
        n = orders[0]
        points = _PROVED_REACH + np.arange(n)
        samples = float(np.abs(function(np.concatenate([points, -points]))).max())
        size = (2**n * samples + function.derivative_bound(n)) * (n + 1.0) ** n
    return size * math.exp(-(_PROVED_REACH**2) / 4)


def _proved(function: UserFunction, outside: float) -> Integrand:
    fit = fit_piecewise(in_cells(function, _PROVED_REACH), (-_PROVED_REACH, _PROVED_REACH))
    integrand = Integrand.of(fit, 0.0, weighted=True)
    nearest = np.clip(0.0, integrand.starts, integrand.starts + integrand.widths)
    roots = root_density(nearest) * np.sqrt(fit.widths)
    error = frobenius(fit.errors * roots) + outside
    # What lies this far below rounding would only keep a polynomial from being exact.
    negligible = error < EPS**2 * frobenius(fit.coefficients * roots[:, None])
    return replace(integrand, error=0.0 if negligible else error)


def _estimated(function: UserFunction) -> Integrand:
    """Fit the function times the root of the density, as far out as that matters."""
    peak, bands = 0.0, []
    for reach in range(4, 53, 4):
        x = reach - 4 * (np.arange(64) + 0.5**0.5) / 64
        x = np.concatenate([x, -x])
        try:
            bands.append(float(np.abs(function(x) * root_density(x)).max()))
        except ArgumentError:
            if len(bands) < 2 or bands[-1] < bands[-2]:
                raise
            break  # it has grown until it overflowed
        peak = max(peak, bands[-1])
        if (
            reach >= 16
            and bands[-1] < 1e-18 * peak
            and all(abs(b) < reach - 4 for b in function.breaks)
        ):
            break
    if bands[-1] > 0.9 * bands[-2]:
        raise ArgumentError(
            f"{function.name} seems not to be square-integrable under the normal measure: "
            "it must grow more slowly than exp(x^2 / 4)"
        )
    damped = UserFunction(
        lambda x: function(x) * root_density(x),
        [*function.breaks, *range(-reach, reach, 2)],
        name=function.name,
    )
    fit = fit_piecewise(damped, (-reach, reach))
    outside = 0.0 if bands[-1] < 1e-18 * peak else 8 * bands[-1]
    error = fit.rms_error * math.sqrt(2 * reach) + outside
    return Integrand.of(fit, error if error > 1e-20 * peak else 0.0)


def extended(integrand: Integrand) -> Integrand:
    """With zero pieces out to REACH, where a projection still differs from zero."""
    reach = -integrand.starts[0]
    if reach >= REACH:
        return integrand
    return replace(
        integrand,
        starts=np.concatenate([[-REACH], integrand.starts, [reach]]),
        widths=np.pad(integrand.widths, 1, constant_values=REACH - reach),
        series=np.pad(integrand.series, ((1, 1), (0, 0))),
    )
