"""The reduced space: a few functions of the large mode that hold u(y) for all y.

It grows by the leading directions of the residuals at fresh samples. These are preconditioned by
one matrix, so no sample needs a factorisation of its own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from adaptens.toolkit import (
    Array,
    Indices,
    add_blocks,
    count_operations,
    gather,
    parallel_map,
    reserve,
    union,
)
from adaptens.toolkit.provisional import Coordinates, ParametricForm, Solver, Train

from ..directions import leading_directions
from .samples import Samples

# Of the largest singular value of the residuals. Taking weaker directions saves rounds, but makes
# the space larger than it need be.
_WEAKEST_DIRECTION = 0.15


@final
@dataclass(frozen=True, eq=False)
class Trial:
    """The Galerkin solutions at some samples.

    Attributes:
        solutions: Their coordinates in the space, (N, S).
        load: The norm of the loads, as the space sees them.
        plain: The l2 norms of the solutions and of the residuals, as coefficients.
        indices: The rows of `residuals`.
        residuals: As coefficients, (n, S).
        dual: The same in the coordinates of the dual norm.
    """

    solutions: Array
    load: float
    plain: tuple[float, float]
    indices: Indices
    residuals: Array
    dual: Array


@final
class ReducedSpace:
    """N functions that are orthonormal in `coordinates`.

    Args:
        inverse: A better preconditioner than the coordinates' own, if there is one.

    Attributes:
        frame: Their coefficients on `indices`, (n, N).
        matrices: The Galerkin matrix of each term of the operator, (terms, N, N).
    """

    def __init__(
        self, coordinates: Coordinates, indices: Indices, symmetric: bool, inverse: Solver | None
    ) -> None:
        self._coordinates, self._symmetric, self._inverse = coordinates, symmetric, inverse
        self.indices, self.frame = indices, np.zeros((len(indices), 0))
        self._orthonormal, self.matrices = self.frame, np.zeros((0, 0, 0))

    def use(self, form: ParametricForm, accuracy: float) -> None:
        """Take these terms of the operator from now on, and apply them to this accuracy."""
        is_known = len(self.matrices) and form is self._form
        self._form: ParametricForm = form
        self._accuracy = accuracy / math.sqrt(len(form.spatial))
        if is_known:
            return
        self.matrices = np.zeros((len(form.spatial), 0, 0))
        self._project(self.frame.shape[1])

    def of_solution(self, indices: Indices, frame: Array) -> Array:
        """The coordinates, (N, r), of the nearest functions in the space."""
        return self._orthonormal.T @ gather(
            *self._coordinates.from_solution(indices, frame), self.indices
        )

    def of_load(self, f: Train) -> Array:
        """The spatial frame of f, tested with the space: (N, r_f)."""
        return self.frame.T @ gather(f.indices[0], f.frames[0], self.indices)

    def solve(self, coefficients: Array, loads: Array) -> Array:
        """The Galerkin solutions, (N, S), for coefficients (terms, S) and loads (N, S)."""
        size, count = loads.shape
        reserve(2 * count * size**2, "the reduced systems")
        count_operations(count * size**2 * (2 * len(coefficients) + size))
        systems = coefficients.T @ self.matrices.reshape(len(coefficients), size**2)
        solutions = np.linalg.solve(systems.reshape(count, size, size), loads.T[..., None])
        return np.asarray(solutions[..., 0].T, np.float64)

    def trial(self, f: Train, samples: Samples, weights: Array | float = 1.0) -> Trial:
        """`weights` multiply the residuals at the samples."""
        loads = samples.loads[0]
        tested = self.of_load(f) @ loads
        solutions = self.solve(samples.coefficients, tested)
        reserve(6 * len(self.indices) * samples.count, "the residuals at samples")
        fields = self.frame @ solutions
        rows, residuals = f.indices[0], f.frames[0] @ loads
        tol = self._accuracy * float(np.linalg.norm(solutions))
        for term, coefficients in enumerate(samples.coefficients if len(solutions) else ()):
            image = self._form.image(term, self.indices, fields * -coefficients, tol)
            if len(image.indices) == len(rows) == self._form.bases[self._form.order[0]].size:
                residuals += image.values
            else:
                rows, residuals = add_blocks([(rows, residuals), (image.indices, image.values)])
        residuals *= weights
        plain = float(np.linalg.norm(fields)), float(np.linalg.norm(residuals))
        dual_rows, dual = self._coordinates.from_residual(rows, residuals)
        return Trial(
            solutions,
            float(np.linalg.norm(tested)),
            plain,
            dual_rows,
            gather(rows, residuals, dual_rows),
            dual,
        )

    def enrich(self, trial: Trial) -> bool:
        """Add the leading directions of the trial's residuals. False if none is new."""
        squares, mixing = np.linalg.eigh(trial.dual.T @ trial.dual)
        mixing = mixing[:, squares > _WEAKEST_DIRECTION**2 * squares[-1]]
        if self._inverse is None:
            return self._extend(trial.indices, trial.dual @ mixing)
        return self.include(trial.indices, self._inverse(trial.residuals @ mixing))

    def include(self, indices: Indices, frame: Array) -> bool:
        """Add these functions. False if none is new."""
        return self._extend(*self._coordinates.from_solution(indices, frame))

    def _extend(self, indices: Indices, directions: Array) -> bool:
        rows = union([self.indices, indices])[0]
        reserve(4 * len(rows) * (self.frame.shape[1] + directions.shape[1]), "the reduced space")
        known = gather(self.indices, self._orthonormal, rows)
        directions = gather(indices, directions / (np.abs(directions).max(initial=0) or 1), rows)
        new = leading_directions(directions, known, len(rows) - known.shape[1], 0.0)
        if not new.size:
            return False
        frames = [
            gather(self.indices, self.frame, rows),
            self._coordinates.to_solution(rows, new)[1],
        ]
        self.indices, self.frame, self._orthonormal = (
            rows,
            np.hstack(frames),
            np.hstack([known, new]),
        )
        self._project(new.shape[1])
        return True

    def _project(self, count: int) -> None:
        """Extend the Galerkin matrices by the last `count` functions."""
        if not count:
            return
        old, new = self.matrices.shape[1], np.ascontiguousarray(self.frame[:, -count:])
        reserve(2 * len(self.matrices) * (old + count) ** 2, "the reduced matrices")
        matrices = np.pad(self.matrices, ((0, 0), (0, count), (0, count)))

        def tested(term: int, transposed: bool) -> Array:
            image = self._form.image(term, self.indices, new, self._accuracy, transposed=transposed)
            count_operations(2 * self.frame.size * count)
            return self.frame.T @ gather(image.indices, image.values, self.indices)

        def fill(term: int) -> None:
            columns = tested(term, False)
            matrices[term, old:] = (columns if self._symmetric or not old else tested(term, True)).T
            matrices[term, :, old:] = columns

        parallel_map(fill, range(len(matrices)))
        self.matrices = matrices
