"""Interpolation by a basis's own members, if they obey a three-term recurrence.

Orthogonal polynomials do, under any measure, and so do Hermite functions:

    x p_k = b_k p_(k-1) + a_k p_k + b_(k+1) p_(k+1).

The numbers a and b are read off the members' values, so the basis need not tell its measure. They
give a Gauss rule of that measure. Elimination with pivoting puts its nodes in an order in which
every leading part interpolates stably; these are weighted Leja points.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np
import scipy

from ..._errors import ArgumentError
from ..._interfaces.basis import Basis
from ..._interfaces.coefficients import Coefficients
from ..._types import Array
from .grid import FIRST_COUNT, Column, Grid, last_terms, next_count, root_mass

# The sizes of rule to try. Members under a heavy tail leave the floats early, and allow only few.
_RULE_SIZES = (256, 128, 96, 64, 48, 32, 24, 16, 12, 8, 6, 4)


@final
@dataclass(frozen=True, eq=False)
class GaussRule:
    """Nodes and root weights, (N,), and the orthogonal matrix of the weighted members, (N, N)."""

    nodes: Array
    root_weights: Array
    table: Array


def _members(basis: Basis, count: int, x: Array) -> Array:
    """The first members, (len(x), count), of norm 1 under the grid's measure."""
    return basis.evaluate(basis.first(count), x) * root_mass(basis)


def _central_points(basis: Basis) -> Array:
    """Points within a standard deviation of the mean. p_1 / p_0 is the standardised variable."""
    low, high = basis.domain
    steps = 2.0 ** np.arange(-100, 100)
    x = np.clip(np.clip(0.0, low, high) + np.concatenate([-steps[::-1], steps]), low, high)
    first, second = _members(basis, 2, x).T
    usable = np.isfinite(second) & (np.abs(first) > 1e-100)
    x, t = x[usable], second[usable] / first[usable]
    deviation, nearest = (x[-1] - x[0]) / (t[-1] - t[0]), np.abs(t).argmin()
    mean, reach = x[nearest] - deviation * t[nearest], abs(deviation)
    return np.linspace(max(mean - reach, low), min(mean + reach, high), 14)[1:-1]


def _gauss_rule(basis: Basis, size: int) -> GaussRule | None:
    """The rule of this size, or None if the members turn out not to be orthonormal under it."""
    x = _central_points(basis)
    centre, members = x.mean(), _members(basis, min(size + 1, basis.size or size + 1), x)
    if not np.isfinite(members).all():
        return None
    padded, a, b = np.pad(members, ((0, 0), (1, 1))), np.zeros(size), np.zeros(size)
    for k in range(size):
        _, a[k], b[k] = np.linalg.lstsq(padded[:, k : k + 3], (x - centre) * members[:, k])[0]
    nodes = np.clip(centre + scipy.linalg.eigvalsh_tridiagonal(a, b[:-1]), *basis.domain)
    members = _members(basis, size, nodes)
    root_weights = 1 / np.hypot.reduce(members, axis=1)
    table = members * root_weights[:, None]
    # Interpolation does not need an exact rule, and the estimate of the error needs few digits.
    if not np.abs(table.T @ table - np.eye(size)).max() < 1e-3:
        return None
    order = np.argsort(scipy.linalg.lu(table, p_indices=True)[0])
    return GaussRule(nodes[order], root_weights[order], table[order])


def family_grid(basis: Basis) -> FamilyGrid | None:
    """The coarsest grid, or None if the members obey no recurrence."""
    for size in dict.fromkeys(min(size, basis.size or size) for size in _RULE_SIZES):
        try:
            with np.errstate(all="ignore"):
                rule = _gauss_rule(basis, size)
                # The nodes of the next smaller rule lie between these.
                fresh = rule if size == basis.size else rule and _gauss_rule(basis, size - 1)
        except (ArgumentError, IndexError, np.linalg.LinAlgError):  # it has no such members
            continue
        if rule and fresh:
            return FamilyGrid(basis, rule, fresh, min(FIRST_COUNT, size))
    return None


@final
class FamilyGrid(Grid):
    """The first `count` nodes of `rule`. Its functions are the first `count` members."""

    def __init__(self, basis: Basis, rule: GaussRule, fresh: GaussRule, count: int) -> None:
        self.basis, self._rule, self._fresh = basis, rule, fresh
        self.nodes = rule.nodes[:count]
        self._interpolation = np.linalg.inv(rule.table[:count, :count]) * rule.root_weights[:count]
        self.root_weights = np.hypot.reduce(self._interpolation, axis=0)

    def interpolate(self, values: Array) -> Array:
        return self._interpolation @ values

    def evaluate(self, frame: Array, x: Array) -> Array:
        return _members(self.basis, len(frame), x) @ frame

    def refined(self, frame: Array, x: Array, values: Array, tol: float) -> tuple[Grid, float]:
        count, most = len(frame), len(self._rule.nodes)
        if count == self.basis.size:
            return self, 0.0
        members = _members(self.basis, min(next_count(count), most), x)
        # The least norm of a combination of these members that makes up for each misfit.
        misfits = (members[:, :count] * frame.T).sum(axis=1) - values
        seen = np.linalg.norm(misfits / np.hypot.reduce(members, axis=1))
        error = max(last_terms(frame), float(seen))
        if error <= tol or count == most:
            return self, error
        return FamilyGrid(self.basis, self._rule, self._fresh, members.shape[1]), error

    def fresh_rule(self, random: np.random.Generator) -> tuple[Array, Array]:
        return self._fresh.nodes, self._fresh.root_weights

    def column(self, coefficients: Array) -> Column:
        return lambda tol: Coefficients(self.basis.first(len(coefficients)), coefficients)

    def envelope(self, x: Array) -> Array:
        return np.abs(_members(self.basis, 1, x)[:, 0])
