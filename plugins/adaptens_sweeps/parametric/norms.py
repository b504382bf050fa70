"""The norm in which the reduced space is orthonormal, and how it relates to the equation's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from adaptens.toolkit import Equation
from adaptens.toolkit.provisional import (
    Cholesky,
    CholeskyCoordinates,
    Coordinates,
    Matrix,
    ParametricForm,
    Solver,
    factorised,
    is_affordable,
    linear_combination,
    sparse,
)

from .space import Trial

_GOOD_CONDITION = 100  # up to here, the space grows fast enough without a preconditioner


@final
@dataclass(frozen=True, eq=False)
class SpatialNorm:
    """The equation's own norm or, if that is l2, the energy norm of the mean operator.

    Attributes:
        inverse: That of the mean operator, if it is not symmetric.
        is_own: Whether it is the equation's own norm.
    """

    coordinates: Coordinates
    inverse: Solver | None = None
    is_own: bool = True

    @staticmethod
    def of(equation: Equation, form: ParametricForm) -> SpatialNorm | None:
        """None if there is no norm in which the operator is well conditioned."""
        own, constants = equation.metric.coordinates(form.order[0]), equation.constants
        is_l2, is_finite = equation.metric.is_l2, form.bases[form.order[0]].size is not None
        if own is None:
            return None
        if not is_finite or (constants.symmetric and not is_l2):
            return SpatialNorm(own)
        mean = _mean_operator(form)
        if not is_affordable(mean):
            return SpatialNorm(own) if constants.condition < _GOOD_CONDITION else None
        inverse = None if constants.symmetric else factorised(mean)
        if not is_l2:
            return SpatialNorm(own, inverse)
        factor = Cholesky.of(sparse(mean / 2 + mean.T / 2))
        return factor and SpatialNorm(CholeskyCoordinates(factor), inverse, is_own=False)

    def of_solutions(self, trial: Trial) -> float:
        """The norm of the trial's solutions, as the equation measures it."""
        return float(np.linalg.norm(trial.solutions)) if self.is_own else trial.plain[0]

    def stretch(self, trial: Trial) -> float:
        """The ratio of a residual's norm in the equation to that in the coordinates."""
        if self.is_own:
            return 1.0
        dual = float(np.linalg.norm(trial.dual))
        return trial.plain[1] / dual if dual else trial.load / trial.plain[0]


def _mean_operator(form: ParametricForm) -> Matrix:
    """The Galerkin operator for the first member of each parameter's basis."""
    weights, basis = np.ones(len(form.spatial)), form.bases[form.order[0]]
    for j in range(1, len(form.order)):
        nodes = form.nodes(j, form.bases[form.order[j]].size or 1)
        weights[nodes.terms] *= nodes.values.mean(axis=1)
    points = basis.first(basis.size or 0)
    terms = [
        (weight * w, sparse(factor.galerkin_matrix(points, 0.0).matrix))
        for weight, term in zip(weights, form.spatial, strict=True)
        for w, factor in term
    ]
    return linear_combination(terms)
