"""A function on a tensor grid, as a sum of products of functions of one variable."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, final

import numpy as np

from adaptens.toolkit import Array, PiecewisePolynomial, UserFunction, svd
from adaptens.toolkit.provisional import EPS, frobenius

from .axis import Axis
from .boxes import sum_of_products
from .grid import Grid, weighted

MAX_TERMS = 400


@final
@dataclass(frozen=True, eq=False)
class Separated:
    """The sum over t of weights[t] times the product over k of the interpolant of columns[k][:, t].

    The errors mean what they do in a `Grid`, and include that one's.
    """

    axes: tuple[Axis, ...]
    weights: Array
    columns: list[Array]
    largest: float
    error: float

    @staticmethod
    def of(grid: Grid, *, uniform: bool = False) -> Separated:
        """By an SVD for each variable in turn, so that the terms are orthogonal.

        With `uniform`, a narrow piece or a point of small weight matters as much as any other.
        """
        axes = grid.axes
        roots = [np.ones(len(axis.nodes)) if uniform else axis.roots for axis in axes]
        least = 4 * EPS * frobenius(grid.values * _outer(roots))
        terms = sorted(_terms(grid.values, roots, least), key=lambda term: -term[0])
        terms = terms[:MAX_TERMS] or [(0.0, [np.ones(len(axis.nodes)) for axis in axes])]
        weights = np.array([weight for weight, _ in terms])
        columns = [np.stack(own, axis=1) for own in zip(*(term[1] for term in terms), strict=True)]
        left = grid.values - sum_of_products(weights, columns)
        largest, error = float(np.abs(left).max()), frobenius(weighted(left, axes))
        if largest <= 32 * EPS * np.abs(grid.values).max():  # only rounding is left
            largest = 0.0
        if error <= 32 * EPS * frobenius(weighted(grid.values, axes)):
            error = 0.0
        gain = math.prod(axis.lebesgue for axis in axes if axis.edges)
        return Separated(axes, weights, columns, grid.largest + gain * largest, grid.error + error)

    def arguments(self, k: int, t: int) -> dict[str, Any]:
        """The function of variable k in term t, as the options that state it with a proof."""
        axis, values = self.axes[k], self.columns[k][:, t]
        if not axis.edges:
            return {"function": values}
        piecewise = Interpolant(axis, values)
        return {"function": piecewise, "breaks": axis.edges, "derivative_bound": piecewise.bound}

    def function(self, k: int, t: int) -> UserFunction:
        """The function of variable k in term t."""
        return UserFunction(**self.arguments(k, t))


def _outer(roots: Sequence[Array]) -> Array:
    return reduce(np.multiply.outer, roots)


def _terms(
    values: Array, axes: Sequence[Array], least: float
) -> Iterator[tuple[float, list[Array]]]:
    """Weights above `least`, each with one column of norm 1 under each axis's roots of weights."""
    roots = axes[0]
    if len(axes) == 1:
        norm = frobenius(values * roots)
        if norm > least:
            yield norm, [values / norm]
        return
    rest = _outer(axes[1:]).ravel()
    matrix = values.reshape(len(values), -1)
    left, sizes, right = svd(roots[:, None] * matrix * rest)
    rank = min(int(np.sum(sizes > least)), MAX_TERMS)
    if roots.min() > 1e-6 * roots.max():
        columns = left[:, :rank] / roots[:, None]
    else:  # dividing by tiny weights would magnify rounding, so take combinations of samples
        columns = (matrix * rest) @ right[:rank].T / sizes[:rank]
    for column in columns.T:
        # Projecting out one column at a time keeps the sum true where the columns are inexact.
        column = column / frobenius(column * roots)
        others = (column * roots**2) @ matrix
        matrix = matrix - np.outer(column, others)
        for weight, own in _terms(others.reshape(values.shape[1:]), axes[1:], least):
            yield weight, [column, *own]


@final
class Interpolant:
    """The piecewise polynomial through values at an axis's nodes, and zero beyond its edges."""

    def __init__(self, axis: Axis, values: Array) -> None:
        series = values.reshape(-1, axis.count) @ axis.transform.T
        series[np.abs(series) <= 2 * EPS * np.abs(series).max(axis=1, keepdims=True)] = 0
        self._count = int(np.flatnonzero(series.any(axis=0)).max(initial=0)) + 1
        series = series[:, : self._count].copy()
        self.fit = PiecewisePolynomial(axis.edges, series, np.zeros(len(series)), True)
        self._ends = float(axis.edges[0]), float(axis.edges[-1])
        self._size = float((np.abs(series) @ np.sqrt(2 * np.arange(self._count) + 1.0)).max())

    def __call__(self, x: Array) -> Array:
        return np.where((self._ends[0] <= x) & (x <= self._ends[1]), self.fit(x), 0.0)

    def bound(self, n: int) -> float:
        """Of the n-th derivative. Those that matter vanish."""
        return self._size if n == 0 else math.inf if n < self._count else 0.0
