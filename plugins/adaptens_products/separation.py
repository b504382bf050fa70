"""A function on a tensor grid, as a sum of products of functions of one variable.

An SVD splits the first variable from the others, and each right singular vector is split again in
the same way. The terms are orthogonal, and those below rounding are dropped. Each function of one
variable is the interpolant of a column of values, which its part can then expand or multiply by.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, final

import numpy as np

from adaptens.toolkit import Array, UserFunction, svd
from adaptens.toolkit.provisional import EPS, beyond_rounding, frobenius

from .axis import Axis
from .boxes import sum_of_products
from .grid import Grid, weighted
from .interpolant import Interpolant

# Each term costs an expansion or a multiplier in every part. What is left out counts as error.
MAX_TERMS = 400


@final
@dataclass(frozen=True, eq=False)
class Separated:
    """The sum over t of weights[t] times the product over k of the interpolant of columns[k][:, t].

    Attributes:
        axes: The nodes of each variable.
        weights: Shape (terms,), descending.
        columns: For each variable, the values at its nodes, (nodes, terms).
        max_error: A bound of the distance from the function at any point between the edges.
        error: A bound of that distance in L2, under the measures that the axes guess.
        error_under_any: The same, whatever measures the variables in `uniform` have.
    """

    axes: tuple[Axis, ...]
    weights: Array
    columns: list[Array]
    max_error: float
    error: float
    error_under_any: float

    @staticmethod
    def of(grid: Grid, uniform: Collection[int], tol: float = 0.0) -> Separated:
        """Separate the function on `grid`.

        In the variables `uniform`, a narrow piece or a point of small weight matters as any other.
        The last terms are dropped while their norm is within `tol`.
        """
        axes = grid.axes
        root_weights = [
            np.ones(len(axis.nodes)) if k in uniform else axis.root_weights
            for k, axis in enumerate(axes)
        ]
        threshold = 4 * EPS * frobenius(grid.values * _outer(root_weights))
        terms = sorted(_terms(grid.values, root_weights, threshold), key=lambda term: -term[0])
        tails = np.hypot.accumulate([weight for weight, _ in reversed(terms)])
        count = min(int(np.sum(tails > tol)), MAX_TERMS)
        terms = terms[:count] or [(0.0, [np.ones(len(axis.nodes)) for axis in axes])]
        weights = np.array([weight for weight, _ in terms])
        columns = [
            np.stack(column, axis=1) for column in zip(*(term[1] for term in terms), strict=True)
        ]
        residual = grid.values - sum_of_products(weights, columns)
        max_error, error = float(np.abs(residual).max()), frobenius(weighted(residual, axes))
        max_error = float(beyond_rounding(max_error, np.abs(grid.values).max()))
        error = float(beyond_rounding(error, frobenius(weighted(grid.values, axes))))
        amplification = math.prod(axis.lebesgue_constant for axis in axes if axis.edges)
        max_error = grid.max_error + amplification * max_error
        # The columns will be rounded relative to their largest values, wherever the mass lies.
        misfit = np.abs(residual) + 4 * EPS * np.abs(grid.values).max(tuple(uniform), keepdims=True)
        misfit *= _outer(
            [
                root_weights[k] if k in uniform else a.largest_root_weights
                for k, a in enumerate(axes)
            ]
        )
        under_any = frobenius(np.max(misfit, tuple(uniform), keepdims=True))
        under_any *= math.prod(
            axes[k].lebesgue_constant * math.sqrt(axes[k].part.mass) for k in uniform
        )
        under_any += grid.max_error * math.sqrt(math.prod(axis.part.mass for axis in axes))
        return Separated(axes, weights, columns, max_error, grid.error + error, under_any)

    def arguments(self, k: int, t: int) -> dict[str, Any]:
        """The function of variable k in term t, as the options that state it with a proof."""
        axis, values = self.axes[k], self.columns[k][:, t]
        return Interpolant(axis, values).arguments() if axis.edges else {"function": values}

    def function(self, k: int, t: int) -> UserFunction:
        """The function of variable k in term t."""
        return UserFunction(**self.arguments(k, t))


def _outer(root_weights: Sequence[Array]) -> Array:
    return reduce(np.multiply.outer, root_weights)


def _terms(
    values: Array, axis_weights: Sequence[Array], threshold: float
) -> Iterator[tuple[float, list[Array]]]:
    """The terms of `values` whose weights exceed `threshold`, as pairs (weight, columns).

    `axis_weights` holds the square roots of each axis's weights, under which a column has norm 1.
    """
    root_weights = axis_weights[0]
    if len(axis_weights) == 1:
        norm = frobenius(values * root_weights)
        if norm > threshold:
            yield norm, [values / norm]
        return
    other_weights = _outer(axis_weights[1:]).ravel()
    matrix = values.reshape(len(values), -1)
    left, singular_values, right = svd(root_weights[:, None] * matrix * other_weights)
    rank = min(int(np.sum(singular_values > threshold)), MAX_TERMS)
    if root_weights.min() > 1e-6 * root_weights.max():  # dividing by them costs six digits at most
        columns = left[:, :rank] / root_weights[:, None]
    else:  # dividing by tiny weights would magnify rounding, so take combinations of samples
        columns = (matrix * other_weights) @ right[:rank].T / singular_values[:rank]
    for column in columns.T:
        # Projecting out one column at a time keeps the sum true where the columns are inexact.
        column = column / frobenius(column * root_weights)
        others = (column * root_weights**2) @ matrix
        matrix = matrix - np.outer(column, others)
        for weight, later in _terms(others.reshape(values.shape[1:]), axis_weights[1:], threshold):
            yield weight, [column, *later]
