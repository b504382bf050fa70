"""What the orthogonal families share: members numbered 0, 1, ..., from a recurrence.

A family supplies the values of its first members, and cuts of its domain into cells on which Gauss
quadrature integrates their products to rounding. Evaluation, expansion and pointwise products all
follow from these. A frame, (n, r), holds the coefficients of r functions on n members.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from adaptens import Basis, Factor
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Bounds,
    Coefficients,
    Expansion,
    Indices,
    PiecewisePolynomial,
    UserFunction,
    fit_piecewise,
    interval,
    reserve,
)
from adaptens.toolkit.provisional import (
    Integrand,
    QuadratureRule,
    filled,
    index_range,
    point_blocks,
    sampling_caveats,
)

from .expansion import FamilyExpansion


class Family(Basis):
    """An orthonormal system. Its member 0 is constant, unless it overrides `constant`.

    Integrals are taken over a coordinate t with the plain measure dt. There, member k appears as
    row k of `table`, which includes the square root of the measure's density.

    Attributes:
        max_label: The last label that is accepted. It refuses labels whose evaluation would be slow
            or would have lost many digits.
        max_count: How many members an expansion or a product with a function may use. The work of a
            projection grows with its square.
    """

    max_label: ClassVar[int]
    max_count: ClassVar[int]

    @abstractmethod
    def members(self, x: Array, count: int) -> Array:
        """The first members at points of the domain, (count, len(x))."""

    @abstractmethod
    def table(self, t: Array, count: int) -> Array:
        """The first members as orthonormal functions of t, (count, len(t))."""

    @abstractmethod
    def cuts(self, count: int) -> Array:
        """Ascending t, between which none of the first members turns by over 24 radians.

        A member turns by the change in the phase of its oscillation. `QuadratureRule` has enough
        nodes on a cell for this angle.
        """

    @abstractmethod
    def integrand(self, function: UserFunction) -> Integrand:
        """The piecewise polynomial that stands in for `function` in integrals against `table`."""

    def rule(self, integrand: Integrand, count: int) -> QuadratureRule:
        """A quadrature rule for `integrand` and the first `count` members."""
        if count > 8 * self.max_count:  # a label far beyond the usual ones: the work is count^2
            reserve(float(count) ** 2, f"quadrature for {count} members", "use lower labels")
        return QuadratureRule(self.table, self.cuts(count), integrand, count)

    def coordinate(self) -> tuple[Fraction, Fraction]:
        """The exact origin and unit of t, if that is the relative position in a finite domain."""
        return Fraction(self.domain[0]), Fraction(self.domain[1]) - Fraction(self.domain[0])

    def first(self, count: int) -> Indices:
        return index_range(0, count)

    def indices(self, labels: Iterable[Any]) -> Indices:
        rows = super().indices(labels)
        if rows.max(initial=0) > self.max_label:
            raise ArgumentError(f"labels of {self!r} must be at most {self.max_label}")
        return rows

    def evaluate(self, indices: Indices, x: Array) -> Array:
        reserve(len(x) * len(indices), "the values of members", "ask for fewer at a time")
        x, count = np.asarray(x, dtype=np.float64), int(indices.max(initial=0)) + 1
        values = np.empty((len(x), len(indices)))
        for block in point_blocks(len(x), count):
            values[block] = self.members(x[block], count)[indices[:, 0]].T
        return values

    def synthesis(self, indices: Indices, frame: Array) -> Callable[[Array], Array]:
        count = int(indices[-1, 0]) + 1
        if count > 8 * len(indices):  # filling the gaps would mostly add zeros
            return super().synthesis(indices, frame)
        dense = filled(indices, frame, 0, count)

        def values(x: Array) -> Array:
            x, result = np.asarray(x, dtype=np.float64), np.empty((len(x), dense.shape[1]))
            for block in point_blocks(len(x), count):
                result[block] = self.members(x[block], count).T @ dense
            return result

        return values

    def integrals(self, indices: Indices) -> Array:
        return np.where(indices[:, 0] == 0, math.sqrt(self.mass), 0.0)

    def constant(self) -> Coefficients | None:
        return Coefficients(index_range(0, 1), np.array([math.sqrt(self.mass)]))

    def expand(self, function: UserFunction) -> Expansion:
        return FamilyExpansion(self, self.integrand(function), sampling_caveats(function))

    def polynomial_multiplier(self, polynomial: PiecewisePolynomial) -> Factor:
        """The factor that multiplies by `polynomial`, which need not be fitted first."""
        from .multiply import Multiplier

        low, high = polynomial.value_range()
        if (float(polynomial.edges[0]), float(polynomial.edges[-1])) != self.domain:
            low, high = min(low, 0.0), max(high, 0.0)  # it is 0 beyond its edges
        return Multiplier(self, polynomial, Bounds(lower=low, upper=high, symmetric=True))


class IntervalFamily(Family):
    """A family on an interval, where t is the relative position, from 0 to 1."""

    def __init__(self, domain: Any = (0.0, 1.0), measure: str = "lebesgue") -> None:
        self.domain = interval("domain", domain)
        if not isinstance(measure, str) or measure not in ("lebesgue", "probability"):
            raise ArgumentError(f'measure must be "lebesgue" or "probability", not {measure!r}')
        self.measure = measure
        self.length = self.domain[1] - self.domain[0]
        if not math.isfinite(self.length):
            raise ArgumentError(f"domain must have a finite length, not {domain!r}")
        self.mass = self.length if measure == "lebesgue" else 1.0

    @abstractmethod
    def product_count(self, count: int) -> int:
        """How many members hold every product of two of the first `count`."""

    def options(self) -> dict[str, Any]:
        return {"domain": self.domain, "measure": self.measure}

    def kind_of_measure(self) -> str:
        """See `MeasuredBasis`."""
        return "uniform"

    def members(self, x: Array, count: int) -> Array:
        table = self.table((x - self.domain[0]) / self.length, count)
        return table if self.mass == 1 else table / math.sqrt(self.mass)

    def integrand(self, function: UserFunction) -> Integrand:
        fit, root_mass = fit_piecewise(function, self.domain), math.sqrt(self.mass)
        return Integrand.of(fit, root_mass * fit.rms_error, *self.coordinate(), scale=root_mass)

    def products(self, indices: Indices, left: Array, right: Array) -> tuple[Basis, Indices, Array]:
        count = int(indices[-1, 0]) + 1
        rule = self.rule(Integrand.one(0.0, 1.0), self.product_count(count))
        values = rule.synthesise(filled(indices, left, 0, count))
        values *= rule.synthesise(filled(indices, right, 0, count)) / math.sqrt(self.mass)
        return self, index_range(0, rule.count), rule.analyse(values)
