"""Hermite functions: an orthonormal basis of L2 of the real line, under Lebesgue's measure.

With s the scale, member n is H_n(x / s) exp(-x^2 / (2 s^2)), normalised. These are the rows of the
Hermite polynomials' table, at sqrt(2) x / s. The coordinate t is x over the power of two that is
nearest to s, so that no break of a user's function is rounded.
"""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, final

import numpy as np

from adaptens import Basis, Factor
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Expansion,
    Indices,
    PiecewisePolynomial,
    Scale,
    UserFunction,
    fit_piecewise,
    real_number,
)
from adaptens.toolkit.provisional import (
    EPS,
    WEAK_PROOF,
    Integrand,
    caveat_subject,
    far_growth,
    filled,
    frobenius,
    sampling_caveats,
)

from .expansion import FamilyExpansion
from .family import Family
from .hermite import CUTOFF, Hermite, with_regular_breaks

_POLYNOMIALS = Hermite()
_OCTAVES = 30  # beyond the cutoff, over which a function's decay is sampled
_PLACES = 128  # in an octave; they give an oscillation's norm to about 3%


@final
class HermiteFunctions(Family):
    """The eigenfunctions of -d^2/dx^2 + x^2 / scale^4. The label is the degree."""

    name = "hermite_functions"
    domain = (-math.inf, math.inf)
    mass = math.inf
    max_label = Hermite.max_label
    max_count = Hermite.max_count

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = real_number("scale", scale)
        if not 1e-50 <= self.scale <= 1e50:
            raise ArgumentError(f"scale must lie between 1e-50 and 1e50, not {scale!r}")
        self.unit = 2.0 ** round(math.log2(self.scale))
        self._rate = math.sqrt(2) * self.unit / self.scale  # from 1 to 2

    def options(self) -> dict[str, Any]:
        return {"scale": self.scale}

    def contains(self, x: Array) -> Any:
        return np.isfinite(x)

    def jacobi(self, start: int, stop: int) -> Array:
        """See `Hermite.jacobi`."""
        return self.scale / math.sqrt(2) * _POLYNOMIALS.jacobi(start, stop)

    def members(self, x: Array, count: int) -> Array:
        # Further out all members are zero in floats, and the square of t might overflow.
        t = np.clip(x, -1e3 * self.unit, 1e3 * self.unit) / self.unit
        return self.table(t, count) / math.sqrt(self.unit)

    def slopes(self, indices: Indices, frame: Array, x: Array) -> Array:
        # scale * h_n' = sqrt(n / 2) h_(n-1) - sqrt((n + 1) / 2) h_(n+1)
        n = indices[:, 0]
        members = self.members(x, int(n[-1]) + 2).T
        table = np.sqrt(n / 2) * members[:, abs(n - 1)] - np.sqrt((n + 1) / 2) * members[:, n + 1]
        return np.asarray(table @ frame / self.scale)

    def table(self, t: Array, count: int) -> Array:
        return math.sqrt(self._rate) * _POLYNOMIALS.table(self._rate * t, count)

    def cuts(self, count: int) -> Array:
        if count > self.max_count:
            raise ArgumentError(
                f'integrals on "hermite_functions" are limited to the degree {self.max_count - 1}: '
                "choose a scale nearer to the width of the solution"
            )
        return _POLYNOMIALS.cuts(count) / self._rate

    def integrals(self, indices: Indices) -> Array:
        # Each member is its own Fourier transform up to a sign, so its integral is a value at 0.
        signs = np.where(indices[:, 0] % 4, -1.0, 1.0)
        at_zero: Array = self.evaluate(indices, np.zeros(1))[0]
        return math.sqrt(2 * math.pi) * self.scale * signs * at_zero

    def constant(self) -> None:
        return None

    def products(self, indices: Indices, left: Array, right: Array) -> tuple[Basis, Indices, Array]:
        # The product of two members is a polynomial times the Gaussian of a narrower basis.
        count, narrower = int(indices[-1, 0]) + 1, HermiteFunctions(self.scale / math.sqrt(2))
        rule = narrower.rule(Integrand.one(-CUTOFF, CUTOFF), 2 * count - 1)
        members = self.members(narrower.unit * rule.nodes, count).T
        f, g = (members @ filled(indices, frame, 0, count) for frame in (left, right))
        return narrower, narrower.first(rule.count), rule.analyse(math.sqrt(narrower.unit) * f * g)

    def in_coordinate(self, function: UserFunction) -> UserFunction:
        """The same function of t."""
        if function.given is None or self.unit == 1:
            return function
        given, unit = function.given, self.unit

        def derivative_bound(n: int) -> float:
            bound = function.derivative_bound(n)  # unit^n alone may leave the floats
            return (Scale.of(unit) ** n * bound).rounded_up() if bound < math.inf else bound

        return UserFunction(
            lambda t: given(unit * t),
            [point / Fraction(unit) for point in function.breaks],
            derivative_bound if function.guaranteed else None,
            function.name,
        )

    def polynomial_multiplier(self, polynomial: PiecewisePolynomial) -> Factor:
        edges = tuple(edge / Fraction(self.unit) for edge in polynomial.edges)
        return super().polynomial_multiplier(replace(polynomial, edges=edges))

    def expand(self, function: UserFunction) -> Expansion:
        return FamilyExpansion(self, *self._fitted(function))

    def integrand(self, function: UserFunction) -> Integrand:
        return self._fitted(function)[0]

    def _fitted(self, function: UserFunction) -> tuple[Integrand, tuple[str, ...]]:
        """The integrand and its caveats."""
        of_t, root_unit = self.in_coordinate(function), math.sqrt(self.unit)
        outside = root_unit * _sampled_norm_beyond(of_t)
        fit = fit_piecewise(with_regular_breaks(of_t, CUTOFF), (-CUTOFF, CUTOFF))
        caveats, proved = sampling_caveats(of_t), root_unit * _recorded_norm_beyond(of_t)
        if function.tail is not None:
            outside = min(proved, function.promised_tail(CUTOFF * self.unit, outside))
        elif proved <= max(100 * outside, WEAK_PROOF * root_unit * frobenius(fit.coefficients)):
            outside = proved
        else:
            caveats += (
                f"{caveat_subject(function)} was only sampled far out on the real line; give its "
                "tail to get a proof.",
            )
        error = math.hypot(root_unit * math.sqrt(2 * CUTOFF) * fit.rms_error, outside)
        integrand = Integrand.of(fit, error, scale=root_unit)
        return replace(integrand, guaranteed=fit.guaranteed and not caveats), caveats


def _recorded_norm_beyond(function: UserFunction) -> float:
    """A bound of the L2 norm over |t| > CUTOFF, from one of t times the function; or inf."""
    if function.record() is None:
        return 0.0 if function.constant == 0 else math.inf
    far = far_growth(UserFunction(lambda t: t * function(t)), [HermiteFunctions.domain], CUTOFF)
    return max(-far.low, far.high) * math.sqrt(2 / CUTOFF) * (1 + 4 * EPS)


def _sampled_norm_beyond(function: UserFunction) -> float:
    """About the L2 norm over |t| > CUTOFF. Refuses a function that does not decay."""
    norms: list[float] = []
    # Equal steps could meet the zeros of an oscillation, such as those of np.sinc.
    places = 1 + (np.arange(_PLACES) + np.random.default_rng(0).random(_PLACES)) / _PLACES
    for start in CUTOFF * 2.0 ** np.arange(_OCTAVES):
        try:
            values = function(start * np.concatenate([places, -places]))
        except ArgumentError:  # a formula may overflow far out though its value decays
            if not norms:
                raise
            break
        norms.append(math.hypot(*values) * math.sqrt(start / _PLACES))
    # A single octave is compared with itself, by its inner and its outer half.
    halves = values.reshape(2, 2, -1).swapaxes(0, 1)
    inner, outer = norms[-2:] if len(norms) > 1 else map(frobenius, halves)
    if outer > 0.9 * inner:
        raise ArgumentError(
            f"{function.name} seems not to be square-integrable on the real line, as "
            '"hermite_functions" needs: it must decay. For functions that do not, use "hermite"'
        )
    return math.hypot(*norms)
