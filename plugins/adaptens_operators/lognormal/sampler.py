"""The error of a solution, estimated from direct solves at parameters that no sweep has seen."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import final

import numpy as np

import adaptens as at
from adaptens.toolkit import ArgumentError, Array, padded, reserve
from adaptens.toolkit.provisional import (
    Coordinates,
    Matrix,
    Ordering,
    SparseLU,
    cached_property,
    index_range,
)

_SAMPLES = 256  # each costs an assembly and a factorisation, once for the whole solve
_WIDENING = 2.0  # of the variances, all together; it leaves a third of the samples effective
_SEED = 20260  # any but that of the sweeps


@final
class ErrorSampler:
    """The root of the mean squared error, plus one standard error of that mean.

    Rare parameters hold most of that mean, so plain samples would mostly give too little. These are
    drawn from a wider normal law, moved towards small coefficients, and weighted to make up for it.
    """

    def __init__(
        self,
        matrix_at: Callable[[Array], Matrix],
        modes: Array,
        f: at.RightHandSide,
        bases: tuple[at.Basis, ...],
        coordinates: Coordinates,
    ) -> None:
        self._matrix_at, self._f, self._bases, self._coordinates = matrix_at, f, bases, coordinates
        strengths = np.sqrt(np.square(modes).mean(axis=1))
        widths = np.sqrt(1 + _WIDENING * strengths / max(float(np.linalg.norm(strengths)), 0.5))
        normal = np.random.default_rng(_SEED).standard_normal((_SAMPLES, len(modes)))
        # u^2 grows like exp(-2 y . the modes' means), which moves its weight by twice those means.
        self._points = widths * normal - 2 * modes.mean(axis=1)
        self._weights = np.exp(((normal**2 - self._points**2) / 2 + np.log(widths)).sum(axis=1))

    @cached_property
    def _solutions(self) -> Array:
        """(samples, nodes)."""
        reserve(3 * _SAMPLES * (self._bases[0].size or 0), "the direct solves", "use fewer nodes")
        f = self._f.to_tolerance(1e-9 * self._f.norm_bound(), at.format("ht", tree="linear"))
        solutions, ordering = padded(f.tensor, self._bases).fields(self._points), None
        for y, load in zip(self._points, solutions, strict=True):
            matrix = self._matrix_at(y)
            ordering = ordering or Ordering.of(matrix)
            if (lu := SparseLU.of(matrix, ordering)) is None:
                raise ArgumentError(
                    f"assemble gives a singular matrix at y = {y}: scale the modes down"
                )
            load[:] = lu.solve(load[:, None])[:, 0]
        return solutions

    def __call__(self, u: at.Tensor) -> float:
        errors = (self._solutions - u.fields(self._points)).T
        in_energy = self._coordinates.from_solution(index_range(0, len(errors)), errors)[1]
        squares = self._weights * np.square(in_energy).sum(axis=0)
        return math.sqrt(squares.mean() + squares.std() / math.sqrt(_SAMPLES))
