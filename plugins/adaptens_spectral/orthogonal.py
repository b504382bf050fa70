"""The orthonormal polynomials of any continuous distribution.

Their three-term recurrence comes from Stieltjes's procedure on the law's quadrature rule. It is
stable, as the rule has several times as many nodes as there are members (Gautschi).
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, final

import numpy as np

from adaptens import Basis
from adaptens.toolkit import (
    ArgumentError,
    ArgumentTypeError,
    Array,
    Expansion,
    Indices,
    UserFunction,
    count_operations,
    fit_piecewise,
    gauss,
)
from adaptens.toolkit.provisional import (
    EPS,
    NEAR_UNDERFLOW,
    Integrand,
    ListedExpansion,
    QuadratureRule,
    frobenius,
    index_range,
    sampling_caveats,
)

from .expansion import FamilyExpansion
from .family import Family
from .laws import Law

_CELL_NODES = 48
_COUNTS = (65, 257, 1025, 4097)  # the recurrence is found in these stages, as it is needed
_REACH = 8 * EPS  # covers the rounding of an edge, and the law's last cell at either end
# The share of a law's width by which its ends may be rounded, as any data are. It is about the
# tightest tolerance, and admits every law that lies within 4000 widths of 0.
_HARMLESS_STRETCH = 1e-12
_HEAVY_END = 1e-6  # less mass in the last cell moves no integral by more than rounding
_FOR_DENSITY = 300  # a density that falls to 1e-100 and below takes cells as this many members do


@final
class Orthogonal(Family):
    """The label is the degree, and t is the relative position in the domain."""

    name = "orthogonal"
    max_label = _COUNTS[-1] - 1
    max_count = 1025

    def __init__(self, distribution: Any = None) -> None:
        if distribution is None:
            raise ArgumentTypeError(
                'the basis "orthogonal" needs a distribution, such as scipy.stats.beta(2, 3)'
            )
        self._law = Law(distribution)
        self.domain = self._law.domain
        self._recurrence = np.zeros((2, 0))
        in_reach = self._law.masses(np.array([0.0, _REACH, 1 - _REACH, 1.0]))[::2]
        self._heavy_ends = np.array([0.0, 1.0])[in_reach > _HEAVY_END]

    def options(self) -> dict[str, Any]:
        return {"distribution": self._law.description}

    def caveats(self) -> tuple[str, ...]:
        """Why integrals on this basis are estimates, if they are."""
        if not self._law.is_proved:
            return (
                f"The polynomials of {self!r} come from samples of its density, with any infinite "
                "tail cut off; take a uniform, a log-uniform or a beta distribution to get a "
                "proof.",
            )
        if self._law.stretch > _HARMLESS_STRETCH:
            return (
                f"Rounding has moved an end of {self!r} by {self._law.stretch:.0e} of its width, "
                "which is not counted; shift the variable towards 0, or take (loc + scale) - loc "
                "as the scale, to get a proof.",
            )
        return ()

    def recurrence(self, count: int) -> Array:
        """(a, b), with t p_k = b[k+1] p_(k+1) + a[k] p_k + b[k] p_(k-1) for the first members."""
        if count > _COUNTS[-1]:
            raise ArgumentError(f'"orthogonal" is limited to the degree {self.max_label}')
        known = self._recurrence
        for stage in _COUNTS:
            if known.shape[1] < min(count, stage):  # so the result depends on no order of calls
                known = self._recurrence = np.hstack(
                    [known, self._stieltjes(stage)[:, known.shape[1] :]]
                )
        return known[:, :count]

    def jacobi(self, start: int, stop: int) -> Array:
        """See `Legendre.jacobi`."""
        a, b = self.recurrence(stop)[:, start:]
        return np.array([2 * a - 1, 2 * b])

    def _stieltjes(self, count: int) -> Array:
        t, weights, _ = Integrand.one(0.0, 1.0).sampled(self.cuts(count), _CELL_NODES)
        count_operations(10 * count * len(t))
        last = np.sqrt(self._corrected(t, weights)) * self._law.root_density(t)
        a, b = recurrence = np.zeros((2, count))
        last, before = last / np.linalg.norm(last), np.zeros(len(t))
        for k in range(count):
            step = t * last - b[k] * before
            a[k] = math.fsum((step * last).reshape(-1, _CELL_NODES).sum(axis=1))
            if k + 1 < count:
                step -= a[k] * last
                b[k + 1] = math.sqrt(np.sum(step * step))
                last, before = step / b[k + 1], last
        return recurrence

    def _corrected(self, t: Array, weights: Array) -> Array:
        """The weights of Gauss rules for dt, scaled so that each cell has its exact probability."""
        cells = weights.reshape(-1, _CELL_NODES)
        starts = t[::_CELL_NODES] - cells.sum(axis=1) * gauss(_CELL_NODES)[0][0]
        edges = np.maximum.accumulate([0.0, *np.clip(starts[1:], 0, 1), 1.0])
        computed = (cells * self._law.density(t).reshape(cells.shape)).sum(axis=1)
        ratios = np.divide(
            self._law.masses(edges), computed, out=np.ones(len(cells)), where=computed > 1e-290
        )
        return np.ravel(cells * ratios[:, None])

    def _polynomials(self, t: Array, first: Array, count: int) -> Array:
        a, b = self.recurrence(count)
        table = np.empty((count, len(t)))
        table[0] = first
        for k in range(count - 1):
            table[k + 1] = ((t - a[k]) * table[k] - b[k] * table[max(k - 1, 0)]) / b[k + 1]
        return table

    def members(self, x: Array, count: int) -> Array:
        t = (x - self.domain[0]) / (self.domain[1] - self.domain[0])
        return self._polynomials(t, np.ones(len(t)), count)

    def slopes(self, indices: Indices, frame: Array, x: Array) -> Array:
        count, length = int(indices[-1, 0]) + 1, self.domain[1] - self.domain[0]
        (a, b), t = self.recurrence(count), (x - self.domain[0]) / length
        values, table = self.members(x, count), np.zeros((count, len(x)))
        for k in range(count - 1):  # the recurrence, differentiated
            step = values[k] + (t - a[k]) * table[k] - b[k] * table[max(k - 1, 0)]
            table[k + 1] = step / b[k + 1]
        return np.asarray(table[indices[:, 0]].T @ frame / length)

    def table(self, t: Array, count: int) -> Array:
        return self._polynomials(t, self._law.root_density(t), count)

    def cuts(self, count: int) -> Array:
        angles = np.linspace(0, np.pi / 2, math.ceil((count + _FOR_DENSITY) * np.pi / 24) + 1)
        return np.union1d(np.sin(angles) ** 2, self._law.cuts)

    def rule(self, integrand: Integrand, count: int) -> QuadratureRule:
        rule = QuadratureRule(self.table, self.cuts(count), integrand, count, _CELL_NODES)
        rule.weights = self._corrected(rule.nodes, rule.weights)
        return rule

    def integrand(self, function: UserFunction) -> Integrand:
        fit = fit_piecewise(function, self.domain, uniform=True)
        integrand = Integrand.of(fit, 0.0, *self.coordinate(), weighted=True)
        # Each piece is widened by the rounding of its ends, where the density may be infinite.
        ends = np.column_stack(
            [integrand.starts - EPS, integrand.starts + integrand.widths + 2 * EPS]
        )
        masses = self._law.masses(np.clip(ends, 0, 1).ravel())[::2]
        is_proved = fit.guaranteed and not self.caveats()
        error = frobenius(fit.errors * np.sqrt(masses + EPS))
        error += self.blur(integrand, np.ones((1, 1)))
        # A probability that underflows may still weigh huge values.
        error += float(np.abs(math.sqrt(NEAR_UNDERFLOW) * integrand.series).sum(axis=1).max())
        return replace(integrand, error=error, guaranteed=is_proved)

    def blur(self, integrand: Integrand, frame: Array) -> float:
        """A bound in L2 of what quadrature loses, as it moves probability across each edge.

        It also moves the probability that lies right at an end. The loss can be a whole piece, if
        it is narrow and the density there is large. `integrand` is multiplied by the functions
        whose first coefficients are `frame`.
        """
        inner, series = integrand.starts[1:], integrand.series
        edges = np.concatenate([self._heavy_ends, inner])
        if not len(edges):
            return 0.0
        degrees = np.arange(series.shape[1])
        jumps = np.abs(series[1:] @ (-1.0) ** degrees - series[:-1].sum(axis=1))
        # By Markov's inequality, for the change of each piece within the reach of one edge.
        slopes = np.abs(series) @ (degrees * (degrees + 1.0))
        changes = slopes * 2 * _REACH / np.maximum(integrand.widths, 2 * _REACH)
        windows = np.clip(edges[:, None] + [-_REACH, _REACH], 0, 1)
        spreads = [
            jumps[i:j].sum() + changes[i : j + 1].sum()
            for i, j in zip(
                inner.searchsorted(windows[:, 0]),
                inner.searchsorted(windows[:, 1], "right"),
                strict=True,
            )
        ]
        losses = np.array(spreads) * np.sqrt(self._law.masses(windows.ravel())[::2])
        return 2 * frobenius(self._polynomials(edges, losses, len(frame)).T @ frame)

    def expand(self, function: UserFunction) -> Expansion:
        if function.constant is not None:
            return ListedExpansion(index_range(0, 1), np.array([function.constant]))
        return FamilyExpansion(
            self, self.integrand(function), sampling_caveats(function) + self.caveats()
        )

    def products(self, indices: Indices, left: Array, right: Array) -> tuple[Basis, Indices, Array]:
        count = int(indices[-1, 0]) + 1
        rule = self.rule(Integrand.one(0.0, 1.0), 2 * count - 1)
        # Each factor takes a fourth root of the density, so that neither overflows.
        members = self._polynomials(rule.nodes, self._law.root_density(rule.nodes) ** 0.5, count)
        members = members[indices[:, 0]].T
        return self, index_range(0, rule.count), rule.analyse((members @ left) * (members @ right))
