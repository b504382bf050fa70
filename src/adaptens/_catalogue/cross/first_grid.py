"""Which kind of grid a variable gets. It is told from the interface `Basis` alone."""

from __future__ import annotations

import math

import numpy as np

from ..._analysis.variables import is_discrete
from ..._errors import ArgumentError
from ..._fitting.legendre import gauss
from ..._interfaces.basis import Basis
from .family_grid import family_grid
from .grid import FIRST_COUNT, Grid, PointGrid
from .interval_grid import IntervalGrid, Piece


def first_grid(basis: Basis) -> Grid:
    """The coarsest grid for the basis of one variable."""
    if is_discrete(basis):
        return PointGrid(basis)
    is_bounded = math.isfinite(basis.domain[1] - basis.domain[0])
    if not (is_bounded and _has_uniform_measure(basis)) and (grid := family_grid(basis)):
        return grid
    if not is_bounded:
        raise ArgumentError(
            f"bases holds {basis!r}, which cross cannot sample: on an infinite domain, it needs "
            "orthogonal polynomials, or such polynomials times one function"
        )
    return IntervalGrid(basis, [Piece(*basis.domain, FIRST_COUNT)])


def _has_uniform_measure(basis: Basis) -> bool:
    """Whether the integrals of the first members are those under a constant density."""
    (t, weights), indices, (low, high) = gauss(32), basis.first(4), basis.domain
    t, weights = (np.arange(8)[:, None] + t).ravel() / 8, np.tile(weights, 8) / 8  # for wavelets
    members = basis.evaluate(indices, low + (high - low) * t)
    misfit = basis.mass * weights @ members - basis.integrals(indices)
    return bool(np.abs(misfit).max() <= 1e-9 * basis.mass * np.abs(members).max())
