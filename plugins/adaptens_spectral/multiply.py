"""Multiplication by a bounded function."""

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
    Indices,
    PiecewisePolynomial,
    UserFunction,
    count_operations,
    fit_piecewise,
    reserve,
)
from adaptens.toolkit.provisional import (
    EPS,
    Integrand,
    far_range,
    far_range_caveats,
    filled,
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
from .hermite import REACH, extended, in_cells
from .legendre import Legendre
from .recurrences import legendre_times

# Shared by all multipliers, so that memory does not grow with their number.
_recent_rule = lru_cache(maxsize=48)(Family.rule)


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
    caveats = sampling_caveats(given, "multiply")
    if isinstance(basis, IntervalFamily):
        fit = fit_piecewise(given, basis.domain, uniform=True)
        seen, proved = _polynomial_range(fit), fit.guaranteed
    else:
        far = far_range(given, given.name)
        # Without derivative bounds, one long piece could hide a narrow feature from the samples.
        own = given if given.guaranteed else in_cells(given, REACH)
        fit = fit_piecewise(own, (-REACH, REACH), uniform=True)
        near = _polynomial_range(fit)
        seen, proved = (min(near[0], far[0]), max(near[1], far[1])), False
        caveats += far_range_caveats(given, promised)
    bounds = multiplier_bounds(given, promised, seen, float(fit.errors.max()), proved)
    return Multiplier(basis, fit, bounds, caveats)


def _polynomial_range(fit: PiecewisePolynomial) -> tuple[float, float]:
    """Of the fitted function. One piece of low degree is bounded to rounding, by its extrema."""
    pieces, count = fit.coefficients.shape
    if pieces > 1 or count > 6:
        return fit.value_range()
    series = fit.coefficients[0] * np.sqrt(2 * np.arange(count) + 1.0)
    slope = legendre.legtrim(legendre.legder(series), 1e-9 * np.abs(series[1:]).max(initial=0))
    points = np.clip(np.real(legendre.legroots(slope)), -1, 1)
    values = legendre.legval(np.concatenate([[-1.0, 1.0], points]), series)
    return float(values.min() - fit.errors[0]), float(values.max() + fit.errors[0])


@final
class Multiplier(Factor):
    """Multiplies by a piecewise polynomial exactly, and counts its distance from the function."""

    basis: Family

    def __init__(
        self, basis: Family, fit: PiecewisePolynomial, bounds: Bounds, caveats: tuple[str, ...] = ()
    ) -> None:
        if isinstance(basis, IntervalFamily):
            integrand = Integrand.of(fit, float(fit.errors.max()), *basis.coordinate())
        else:
            integrand = extended(Integrand.of(fit, float(fit.errors.max())))
        self.basis, self._integrand, self._bounds = basis, integrand, bounds
        errors = np.pad(fit.errors, (len(integrand.starts) - len(fit.errors)) // 2)
        self._errors = replace(integrand, series=errors[:, None])
        self.projects = (
            integrand.error <= EPS * bounds.norm
        )  # then the values err by rounding alone
        self._guaranteed = integrand.guaranteed and bounds.guaranteed
        self._caveats = caveats
        self._series: Array | None = None
        if isinstance(basis, Legendre) and len(integrand.series) == 1:
            series = integrand.series[0]
            self._series = np.where(np.abs(series) > 2 * EPS * bounds.norm, series, 0.0)
            # A series that ends well above rounding is a polynomial's own.
            self.exact = not integrand.error and abs(series[-1]) >= 1e-8 * bounds.norm
        arrays = (integrand.starts, integrand.widths, integrand.series, errors)
        self._key = (
            basis,
            bounds,
            integrand.error,
            self._guaranteed,
            *(a.tobytes() for a in arrays),
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Multiplier) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<multiply on {self.basis!r}>"

    def bounds(self) -> Bounds:
        return self._bounds

    def caveats(self) -> tuple[str, ...]:
        return self._caveats

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        if self._series is not None:
            image, values = _times_series(self._series, indices, frame)
            if self.exact:
                return Coefficients(image, values, 0.0, 0.0, self._guaranteed)
        size = frobenius(frame)
        misfit = self._integrand.error * size
        if self._series is None and misfit > tol / 16:
            misfit = min(misfit, self._local_misfit(indices, frame))
        defect = 0.0 if self.projects else misfit
        allowed, rest = remaining_tolerance(tol, defect) - misfit, 0.0
        if self._series is None:
            values, rest = self._by_quadrature(indices, frame, allowed, size * self._bounds.norm)
            image = index_range(0, len(values))
        image, values, dropped = truncated_rows(image, values, remaining_tolerance(allowed, rest))
        tail = math.hypot(rest, dropped) + misfit
        return Coefficients(image, values, tail, defect, self._guaranteed)

    def _local_misfit(self, indices: Indices, frame: Array) -> float:
        """Each piece's error counts only as far as `frame` has weight on that piece."""
        own = int(indices[-1, 0]) + 1
        rule = _recent_rule(self.basis, self._errors, member_counts(own, 0)[0])
        return rule.norm(rule.values[:, None] * rule.synthesise(filled(indices, frame, 0, own)))

    def _by_quadrature(
        self, indices: Indices, frame: Array, tol: float, size: float
    ) -> tuple[Array, float]:
        """The product's first coefficients, and the norm of the others."""
        own = int(indices[-1, 0]) + 1
        dense, rest = filled(indices, frame, 0, own), math.inf
        # A product basis brings many columns. A square root of their Gram matrix has their tail.
        wide = frame.shape[1] > 2 * own
        few = np.asarray(np.linalg.qr(dense.T, mode="r")).T if wide else dense
        for count in member_counts(own, self.basis.max_count):
            rule, previous = _recent_rule(self.basis, self._integrand, count), rest
            values, rest = rule.project(rule.values[:, None] * rule.synthesise(few))
            if rest <= max(tol, 8 * EPS * size) or previous / 2 < rest < 1e-12 * size:
                break
        if wide:
            images = rule.values[:, None] * rule.synthesise(np.eye(own))
            matrix = rule.analyse(images)
            values = (matrix + rule.analyse(images - rule.synthesise(matrix))) @ dense
        return values, rest


def _times_series(series: Array, indices: Indices, frame: Array) -> tuple[Indices, Array]:
    degree = len(series) - 1
    start, stop = max(int(indices[0, 0]) - degree, 0), int(indices[-1, 0]) + degree + 1
    entries = (stop - start) * frame.shape[1]
    if entries > 2**16:
        reserve(2 * entries, "a product with a polynomial")
    count_operations(7 * degree * entries)
    labels, own = indices[:, 0].astype(np.float64), np.array(frame, np.float64, order="C")
    return index_range(start, stop), legendre_times(series, labels, own, start, stop)
