"""A piecewise polynomial that stands in for a user's callable, with a bound of its error.

Each piece holds the Legendre coefficients of one polynomial, in the relative position within that
piece. The range of the values is bounded from samples, by Bernstein's inequality.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import final

import numpy as np
from numpy.polynomial import legendre

from .._caching import cached_property
from .._types import Array
from .legendre import legendre_values


@final
@dataclass(frozen=True, eq=False)
class PiecewisePolynomial:
    """The function `legendre_values(t, n) @ coefficients[j]` on piece j, with t from 0 to 1.

    Attributes:
        edges: The exact ends of the pieces, ascending; the function's breaks are among them.
        coefficients: Shape (pieces, n).
        errors: For each piece, a bound of |function - polynomial| apart from rounding. Beside a
            singularity it stands for the root mean square instead.
        guaranteed: Whether `errors` are proved, from a record or from derivative bounds.
    """

    edges: tuple[Fraction, ...]
    coefficients: Array
    errors: Array
    guaranteed: bool

    @cached_property
    def widths(self) -> Array:
        """The width of each piece."""
        return np.array([float(b - a) for a, b in pairwise(self.edges)])

    @property
    def heights(self) -> Array:
        """A bound of the size of each piece's polynomial."""
        at_end = np.sqrt(2 * np.arange(self.coefficients.shape[1]) + 1.0)
        return np.asarray(np.abs(self.coefficients) @ at_end)

    @property
    def rms_error(self) -> float:
        """The L2 error, under the measure that gives the whole interval the mass 1."""
        return self.mean_error(2)

    def mean_error(self, p: float) -> float:
        """The same in Lp, for p = 1 or 2."""
        return lp_norm(self.errors * (self.widths / self.widths.sum()) ** (1 / p), p)

    def __call__(self, x: Array) -> Array:
        """The values at points of any shape."""
        starts = np.array([float(edge) for edge in self.edges[:-1]])
        piece = np.maximum(np.searchsorted(starts, x, side="right") - 1, 0)
        t = np.clip((x - starts[piece]) / self.widths[piece], 0, 1)
        basis = legendre_values(t, self.coefficients.shape[1]).reshape(*np.shape(x), -1)
        return np.einsum("...n,...n->...", basis, self.coefficients[piece])  # type: ignore[no-any-return]

    def value_range(self) -> tuple[float, float]:
        """Bounds (low, high) of the *function's* values, sharp to about seven digits."""
        low = -_maximum(-self.coefficients, self.errors)
        return low, _maximum(self.coefficients, self.errors)

    def reached(self) -> float:
        """A value that |function| is seen to reach, apart from rounding."""
        grid = _angle_grid(self.coefficients.shape[1])[::8]
        return float((np.abs(self.coefficients @ grid.T).max(axis=1) - self.errors).max())


def lp_norm(sizes: Array, p: float) -> float:
    """The l1 or l2 norm of numbers that are not negative. No square under- or overflows."""
    return math.hypot(*sizes) if p == 2 else float(sizes.sum())


@cache
def _angle_grid(count: int) -> Array:
    """The Legendre polynomials at 32 count + 1 points whose angles are equally spaced."""
    return legendre_values((1 - np.cos(np.linspace(0, np.pi, 32 * count + 1))) / 2, count)


def _sampled(coefficients: Array) -> tuple[Array, Array]:
    """Polynomials on the grid of angles, and by how much an extremum can exceed the nearest sample.

    In the angle, a polynomial is a cosine sum. Bernstein's inequality bounds its second derivative.
    """
    count = coefficients.shape[1]
    grid = _angle_grid(count)
    overshoot = ((count - 1) * np.pi / (len(grid) - 1)) ** 2 / 8
    values = coefficients @ grid.T
    return values, np.ptp(values, axis=1, keepdims=True) / 2 * overshoot / (1 - overshoot)


def piece_minima(coefficients: Array) -> Array:
    """For each row of coefficients, a bound of its polynomial from below, to 0.1% of its range."""
    batches = np.array_split(coefficients, 1 + len(coefficients) // 256)
    return np.concatenate(
        [(values - margin).min(axis=1) for values, margin in map(_sampled, batches)]
    )


def _maximum(coefficients: Array, errors: Array) -> float:
    """A bound of the largest of polynomial + error. Where the margin matters, it samples again."""
    count = coefficients.shape[1]
    step = np.pi / (len(_angle_grid(count)) - 1)
    finer = step * np.linspace(-0.5, 0.5, 65)
    sampled_max = bound = -math.inf
    for start in range(0, len(errors), 16):  # in batches, to keep the fine samples few
        batch, error = coefficients[start : start + 16], errors[start : start + 16, None]
        values, margin = _sampled(batch)
        values += error
        sampled_max = max(sampled_max, float(values.max()))
        piece, sample = np.nonzero(values + margin > sampled_max)
        if len(piece):
            x = -np.cos(step * sample[:, None] + finer)
            series = (batch[piece] * np.sqrt(2 * np.arange(count) + 1.0)).T[:, :, None]
            fine_values = legendre.legval(x, series, tensor=False) + error[piece]
            bound = max(bound, float((fine_values + margin[piece] / 64**2).max()))
    return max(sampled_max, bound)
