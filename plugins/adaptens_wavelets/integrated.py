"""The primitives of Alpert's multiwavelets: a basis for problems of second order.

Differentiation maps these members to Alpert's, so the coefficients of u are the Alpert coefficients
of u'. The form a u' v' is then multiplication by a. A right-hand side g is expanded through its
flux G, with G' = -g, since the integral of g u is that of G u'.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, final

import numpy as np

from adaptens import Basis
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Coefficients,
    Expansion,
    Indices,
    PiecewisePolynomial,
    UserFunction,
    fit_piecewise,
    reserve,
)
from adaptens.toolkit.provisional import EPS, frobenius, sampling_caveats

from . import two_scale
from .alpert import Alpert
from .cells import Cells
from .expansion import AlpertExpansion
from .members import DyadicBasis
from .rows import MAX_ORDER, WORDS, coarsest, levels


@final
class IntegratedAlpert(DyadicBasis):
    """Functions that vanish at both ends, orthonormal in the product: integral of u' v' dx.

    A member's derivative is the Alpert function of the same label. The constant, (-1, 0, 0), is
    left out.
    """

    name = "integrated_alpert"
    orthonormal_in = "H1_0"

    def __init__(self, order: int = 4, domain: Any = (0, 1)) -> None:
        super().__init__(order, domain)
        self.mass = self.length

    def options(self) -> dict[str, Any]:
        return {"order": self.order, "domain": list(self.domain)}

    def first(self, count: int) -> Indices:
        reserve(16 * count, "the index set", "ask for fewer members")
        return coarsest(1, count + 1, self.order)

    def indices(self, labels: Iterable[Any]) -> Indices:
        rows = super().indices(labels)
        if not rows[:, WORDS].all():
            raise ArgumentError(f"labels holds (-1, 0, 0), which is no label of {self!r}")
        return rows

    def integrals(self, indices: Indices) -> Array:
        # By parts, these are first moments of the derivatives, and nearly all of those vanish.
        level, k = levels(indices), indices[:, WORDS] % MAX_ORDER
        if self.order == 1:
            return -((self.length / 2.0**level) ** 1.5) / 4
        return np.where((level < 0) & (k == 1), -(self.length**1.5) / math.sqrt(12), 0.0)

    def constant(self) -> None:
        return None

    def gram(self, indices: Indices) -> Array:
        reserve(3 * len(indices) ** 2, "the Gram matrix of the wavelets", "coarsen the tensor")
        u = self.cells(indices, np.eye(len(indices)))
        leaves = u.child == 0
        weights = u.unit * math.sqrt(self.length) * two_scale.ROOT_WIDTHS[u.level[leaves]]
        columns: Array = np.concatenate(u.polys[leaves] * weights[:, None, None])
        return columns.T @ columns

    def expand(self, function: UserFunction) -> Expansion:
        flux = _flux(fit_piecewise(function, self.domain))
        return _Load(AlpertExpansion(flux, self.order, self.mass, sampling_caveats(function)), self)

    def products(self, indices: Indices, left: Array, right: Array) -> tuple[Basis, Indices, Array]:
        order, rows, values = self._products(indices, left, right)
        return Alpert(order, self.domain), rows, values

    def cells(self, indices: Indices, frame: Array) -> Cells:
        return Cells.of(indices, frame, self.order).integral(math.sqrt(self.length))

    def without_constant(self, within: Callable[[float], Coefficients], tol: float) -> Coefficients:
        """The Alpert coefficients `within(tol)` as those of this basis."""
        alpert = within(tol)
        # The constant alone would leave no row, and a zero in its place would be a defect.
        if len(alpert.indices) == 1 and not alpert.indices[0, WORDS] and alpert.tail:
            alpert = within(alpert.tail / 16)
        if alpert.indices[0, WORDS]:
            return alpert
        if len(alpert.indices) == 1:
            zero = np.zeros_like(alpert.values)
            return replace(alpert, indices=self.first(1), values=zero, defect=alpert.error)
        return replace(alpert, indices=alpert.indices[1:], values=alpert.values[1:])

    def _mothers(self) -> Array:
        slopes = np.stack([two_scale.halves(self.order), two_scale.wavelets(self.order)])
        mothers = two_scale.primitive(self.order) @ slopes / 2
        mothers[:, 1, 0] += slopes[:, 0, 0] / 2
        return mothers.swapaxes(2, 3)

    def _heights(self, level: Array) -> Array:
        return np.sqrt(self.length / 2.0**level)


def _flux(g: PiecewisePolynomial) -> PiecewisePolynomial:
    """The G of mean zero with G' = -g: the integral of g u is that of G u'."""
    count, length = g.coefficients.shape[1], float(g.widths.sum())
    flux = -g.widths[:, None] * (g.coefficients @ two_scale.primitive(count).T)
    running_integral = np.cumsum(g.widths * g.coefficients[:, 0], dtype=np.longdouble)
    flux[1:, 0] -= running_integral[:-1].astype(np.float64)
    flux[:, 0] -= flux[:, 0] @ g.widths / length
    errors = np.full(len(flux), g.rms_error * length / math.pi)  # Poincare's inequality
    # The running integral is rounded relative to that of |g|. Unless g cancels, that is near the
    # size of G, and the solver's allowance covers it.
    size = float(g.widths @ np.abs(g.coefficients).sum(axis=1))
    if size > 8 * frobenius(flux * np.sqrt(g.widths / length)[:, None]):
        errors += 2 * EPS * size
    return PiecewisePolynomial(g.edges, flux, errors, g.guaranteed)


@final
class _Load(Expansion):
    """The integrals of a function times each member. Their l2 norm is its norm in H^-1."""

    def __init__(self, flux: AlpertExpansion, basis: IntegratedAlpert) -> None:
        self._flux, self._basis = flux, basis

    def approximate(self, tol: float) -> Coefficients:
        return self._basis.without_constant(self._flux.approximate, tol)

    def norm(self) -> float:
        return self._flux.norm()

    def caveats(self) -> tuple[str, ...]:
        return self._flux.caveats()

    def coefficients(self, indices: Indices) -> Array:
        return self._flux.coefficients(indices)
