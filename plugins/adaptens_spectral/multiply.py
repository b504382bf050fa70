"""Multiplication by a bounded function in an orthogonal family.

The function is replaced by a piecewise polynomial. The distance between the two, times the norm of
the argument, is the defect of each product. The product with the polynomial is formed in one of two
ways:

- On "legendre" and "orthogonal", a single polynomial acts on the coefficients by a recurrence, and
  leaves no tail.
- Otherwise the argument is evaluated at quadrature nodes, multiplied, and projected on more and
  more members until the tail fits the tolerance.

A frame, (n, r), holds r functions, which are all multiplied at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, final

import numpy as np
from numpy.polynomial import legendre

from adaptens import Factor
from adaptens.toolkit import (
    Array,
    Bounds,
    Coefficients,
    Identity,
    Indices,
    PiecewisePolynomial,
    UserFunction,
    count_operations,
    fit_piecewise,
    reserve,
)
from adaptens.toolkit.provisional import (
    EPS,
    GalerkinMatrix,
    Integrand,
    QuadratureRule,
    Symbol,
    beyond_rounding,
    far_growth,
    far_range,
    far_range_caveats,
    filled,
    fit_identifies,
    frobenius,
    index_range,
    multiplier_bounds,
    optional_norm,
    remaining_tolerance,
    sampling_caveats,
    truncated_rows,
)

from .expansion import member_counts
from .family import Family, IntervalFamily
from .hermite import CUTOFF, padded_to_cutoff, with_regular_breaks
from .hermite_functions import HermiteFunctions
from .legendre import Legendre
from .orthogonal import Orthogonal
from .recurrences import legendre_times


# Shared by all multipliers, so that memory does not grow with their number. A rule keeps at most 4
# MiB of its table, and a multiplier uses up to 9 rules, so several multipliers fit.
@lru_cache(maxsize=48)
def _recent_rule(basis: Family, integrand: Integrand, count: int) -> QuadratureRule:
    return basis.rule(integrand, count)


def multiply_factor(
    basis: Family,
    *,
    function: Any,
    breaks: Any = None,
    derivative_bound: Callable[[int], float] | None = None,
    norm_bound: float | None = None,
) -> Factor:
    """The factor that multiplies by `function`."""
    given, promised = UserFunction(function, breaks, derivative_bound), optional_norm(norm_bound)
    beyond, caveats = None, tuple[str, ...]()
    if isinstance(basis, IntervalFamily | Orthogonal):
        fit = fit_piecewise(given, basis.domain, uniform=True)
        value_range, proved = _polynomial_range(fit), fit.guaranteed
    else:
        given = basis.in_coordinate(given) if isinstance(basis, HermiteFunctions) else given
        far = far_range(given, given.name)
        # Without derivative bounds, one long piece could hide a narrow feature from the samples.
        subdivided = given if given.guaranteed else with_regular_breaks(given, CUTOFF)
        fit = fit_piecewise(subdivided, (-CUTOFF, CUTOFF), uniform=True)
        near = _polynomial_range(fit)
        value_range, proved = (min(near[0], far[0]), max(near[1], far[1])), False
        beyond = far_growth(given, [basis.domain], CUTOFF)
        caveats = () if beyond.is_bounded else far_range_caveats(given, promised)
    widening = float(fit.errors.max())
    bounds = multiplier_bounds(
        given, promised, value_range, widening, proved, beyond, fit.reached()
    )
    if given.constant is not None and beyond is not None:  # a fit would end at the cutoff
        constant: Factor = given.constant * Identity(basis)
        return constant
    return Multiplier(
        basis, fit, bounds, sampling_caveats(given, "multiply") + caveats, given.formula()
    )


def _polynomial_range(fit: PiecewisePolynomial) -> tuple[float, float]:
    """Bounds of the fitted function's values.

    One piece of a degree up to 5 is bounded to rounding, by its extrema, so that a range such as
    that of x^2 ends at zero exactly. Any other fit is bounded to about seven digits.
    """
    pieces, count = fit.coefficients.shape
    if pieces > 1 or count > 6:
        return fit.value_range()
    series = fit.coefficients[0] * np.sqrt(2 * np.arange(count) + 1.0)
    # A tiny leading coefficient would spoil the roots, so it only widens the range.
    kept = legendre.legtrim(series, 1e-9 * np.abs(series[1:]).max(initial=0))
    error = fit.errors[0] + np.abs(series[len(kept) :]).sum()
    points = np.clip(np.real(legendre.legroots(legendre.legder(kept))), -1, 1)
    values = legendre.legval(np.concatenate([[-1.0, 1.0], points]), series[: len(kept)])
    return float(values.min() - error), float(values.max() + error)


@final
class Multiplier(Factor):
    """Multiplies by a piecewise polynomial exactly, and counts its distance from the function."""

    basis: Family

    def __init__(
        self,
        basis: Family,
        fit: PiecewisePolynomial,
        bounds: Bounds,
        caveats: tuple[str, ...] = (),
        formula: str | None = None,
    ) -> None:
        if isinstance(basis, Orthogonal) and basis.caveats():
            fit, caveats = replace(fit, guaranteed=False), caveats + basis.caveats()
            bounds = replace(bounds, guaranteed=False)  # its tails may have been cut off
        if isinstance(basis, IntervalFamily | Orthogonal):
            integrand = Integrand.of(fit, float(fit.errors.max()), *basis.coordinate())
        else:
            integrand = padded_to_cutoff(Integrand.of(fit, float(fit.errors.max())))
        self.basis, self._integrand, self._bounds = basis, integrand, bounds
        errors = np.pad(fit.errors, (len(integrand.starts) - len(fit.errors)) // 2)
        self._errors = replace(integrand, series=errors[:, None])
        blur = 0.0
        if isinstance(basis, Orthogonal) and len(integrand.series) > 1:
            blur = basis.blur(integrand, np.ones((1, 1)))
        self.projects = integrand.error + blur <= EPS * bounds.norm  # a defect as small as rounding
        self._guaranteed = integrand.guaranteed and bounds.guaranteed
        self._caveats, self._fit = caveats, fit
        self._series: Array | None = None
        if isinstance(basis, Legendre | Orthogonal) and len(integrand.series) == 1:
            series = integrand.series[0]
            is_small = np.abs(series) <= 2 * EPS * bounds.norm
            is_lost = beyond_rounding(np.abs(series[is_small]).sum(), bounds.norm)
            self._series = series if is_lost else np.where(is_small, 0.0, series)
            # A polynomial's series ends well above rounding. That of another function fades into
            # it.
            self.exact = not integrand.error and abs(series[-1]) >= 1e-8 * bounds.norm
        arrays = (integrand.starts, integrand.widths, integrand.series, errors)
        # On the real line, equal fits say nothing of the functions beyond CUTOFF.
        is_known = formula is not None or math.isfinite(basis.domain[1])
        error = integrand.error if is_known else math.inf
        self._is_identified = fit_identifies(error, bounds.norm, self._guaranteed)
        self._key = (
            basis,
            formula,
            fit.edges,  # exactly, as two breaks may round to one float
            bounds,
            integrand.error,
            self._guaranteed,
            *(a.tobytes() for a in arrays),
        )

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Multiplier) and self._key == other._key and self._is_identified
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<multiply on {self.basis!r}>"

    def bounds(self) -> Bounds:
        return self._bounds

    def symbol(self) -> Symbol | None:
        covers = (float(self._fit.edges[0]), float(self._fit.edges[-1])) == self.basis.domain
        return Symbol(self.basis.domain, fit=self._fit) if covers else None

    def is_pointwise(self) -> bool:
        return True

    def linear_coefficients(self) -> tuple[float, float] | None:
        """See `LinearMultiplier`."""
        if self._series is None or not self.exact or len(self._series) != 2:
            return None
        if not isinstance(self.basis, Legendre):
            return None
        return float(self._series[0]), float(self._series[1])  # P_1(t) = t

    def caveats(self) -> tuple[str, ...]:
        return self._caveats

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        if self._series is not None:
            image, values = _times_series(self._series, self.basis, indices, frame)
            if self.exact:
                return Coefficients(image, values, 0.0, 0.0, self._guaranteed)
        frame_norm = frobenius(frame)
        fit_error = self._integrand.error * frame_norm
        # The sharper bound costs a pass over the nodes, so it is taken only where it matters.
        if self._series is None and fit_error > tol / 16:
            fit_error = min(fit_error, self._local_fit_error(indices, frame))
        if self._series is None and isinstance(self.basis, Orthogonal):
            dense = filled(indices, frame, 0, int(indices[-1, 0]) + 1)
            fit_error += self.basis.blur(self._integrand, dense)
        defect = 0.0 if self.projects else fit_error
        allowed, outside = remaining_tolerance(tol, defect) - fit_error, 0.0
        if self._series is None:
            image_bound = frame_norm * self._bounds.norm
            values, outside = self._by_quadrature(indices, frame, allowed, image_bound)
            image = index_range(0, len(values))
        spare = remaining_tolerance(allowed, outside)
        image, values, dropped = truncated_rows(image, values, spare)
        tail = math.hypot(outside, dropped) + fit_error
        return Coefficients(image, values, tail, defect, self._guaranteed)

    def galerkin_matrix(self, indices: Indices, tol: float) -> GalerkinMatrix:
        """By one quadrature, as the images of a rough function would be slow to resolve."""
        count = int(indices[-1, 0]) + 1
        if self._series is not None or count > min(8 * len(indices), self.basis.max_count):
            return super().galerkin_matrix(indices, tol)
        rule = _recent_rule(self.basis, self._integrand, member_counts(count, 0)[0])
        members = rule.synthesise(filled(indices, np.eye(len(indices)), 0, count))
        matrix = members.T @ ((rule.weights * rule.values)[:, None] * members)
        count_operations(2 * len(members) * matrix.size)
        error = self._integrand.error + count * EPS * self._bounds.norm
        if isinstance(self.basis, Orthogonal):
            error += self.basis.blur(self._integrand, np.eye(count))
        return GalerkinMatrix(matrix, error, self._guaranteed)

    def _local_fit_error(self, indices: Indices, frame: Array) -> float:
        """A bound of (function - fit) times `frame`, which weighs each piece's error by `frame`."""
        frame_count = int(indices[-1, 0]) + 1
        rule = _recent_rule(self.basis, self._errors, member_counts(frame_count, 0)[0])
        values = rule.synthesise(filled(indices, frame, 0, frame_count))
        return rule.norm(rule.values[:, None] * values)

    def _by_quadrature(
        self, indices: Indices, frame: Array, tol: float, image_bound: float
    ) -> tuple[Array, float]:
        """The product's first coefficients, and the norm of the others.

        `image_bound` bounds the norm of the product, and so sets the level of rounding.
        """
        frame_count = int(indices[-1, 0]) + 1
        dense, tail = filled(indices, frame, 0, frame_count), math.inf
        # A product basis brings many more columns than rows. The tail is then found from a
        # triangular factor with the same Gram matrix, and the values from the Galerkin matrix.
        wide = frame.shape[1] > 2 * frame_count
        columns = np.asarray(np.linalg.qr(dense.T, mode="r")).T if wide else dense
        for count in member_counts(frame_count, self.basis.max_count):
            rule, previous_tail = _recent_rule(self.basis, self._integrand, count), tail
            values, tail = rule.project(rule.values[:, None] * rule.synthesise(columns))
            # A tail near rounding that no longer halves is itself rounding.
            stalled = previous_tail / 2 < tail < 1e-12 * image_bound
            if stalled or tail <= max(tol, 8 * EPS * image_bound):
                break
        if wide:
            images = rule.values[:, None] * rule.synthesise(np.eye(frame_count))
            matrix = rule.analyse(images)
            values = (matrix + rule.analyse(images - rule.synthesise(matrix))) @ dense
        return values, tail


def _times_series(
    series: Array, basis: Family, indices: Indices, frame: Array
) -> tuple[Indices, Array]:
    """The exact product of a Legendre series with `frame`, on all the degrees that it can have."""
    assert isinstance(basis, Legendre | Orthogonal)
    degree = len(series) - 1
    start, stop = max(int(indices[0, 0]) - degree, 0), int(indices[-1, 0]) + degree + 1
    entries = (stop - start) * frame.shape[1]
    if entries > 2**16:  # for fewer, asking would take longer than the work
        reserve(2 * entries, "a product with a polynomial")
    count_operations(7 * degree * entries)
    rows, plain = (indices[:, 0] - start).astype(np.float64), np.array(frame, np.float64, order="C")
    return index_range(start, stop), legendre_times(series, basis.jacobi(start, stop), rows, plain)
