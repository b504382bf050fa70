"""The vectors from which a search for eigenvectors starts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._interfaces.tensors.conversion import tensor_from_columns
from ..._interfaces.tensors.tensor import Tensor
from ..._linalg.per_mode import PerMode
from ..._linalg.scale import Scale
from .problem import Eigenproblem

# Members of an infinite basis, besides one for each vector. Boundary conditions take two, and those
# that are left must hold functions of each parity: no residual would bring a missing one.
_FIRST_MEMBERS = 7
# Of a random vector, relative to a guess. It keeps equal guesses apart, and lets an exact
# eigenvector that is not the lowest be left.
_DISTURBANCE = 1e-4


def completed_start(problem: Eigenproblem, guesses: Sequence[Tensor]) -> list[Tensor]:
    """k vectors of norm about 1: the guesses, and then products of random functions."""
    equation, random = problem.equation, np.random.default_rng(0)
    members = PerMode.of(equation.bases).map(
        lambda basis: basis.first(basis.size or _FIRST_MEMBERS + problem.count)
    )
    vectors = []
    for number in range(problem.count):
        # A ground state tends to have one sign, so the first start leans that way.
        low = -1.0 if number else -0.5
        columns = PerMode.of((rows, random.uniform(low, 1.0, len(rows))) for rows in members)
        v = _unit(
            equation.metric.admit(tensor_from_columns(equation.bases, columns, equation.format))
        )
        vectors.append(_unit(guesses[number]) + _DISTURBANCE * v if number < len(guesses) else v)
    return vectors


def _unit(v: Tensor) -> Tensor:
    return v.scaled(Scale.of(1.0) / v.magnitude()) if v.magnitude() else v
