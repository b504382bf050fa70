"""The lowest eigenpairs of an operator that offers nothing but `apply`.

This is Knyazev's LOBPCG with truncation. Each step takes the best k vectors in the span of the last
k, of their preconditioned residuals, and of the k changes that the last step made.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import final

import numpy as np

from ..._interfaces.tensors.compression import accumulate
from ..._interfaces.tensors.tensor import Tensor
from ..._types import Array
from .problem import Eigenproblem, EigenStepper, RitzPairs
from .start import completed_start

_RATE = 0.3  # to expect of a step; its truncations are a share of the residual that would leave
_SHARE = 0.1
_INDEPENDENT = 1e-10  # an eigenvalue of the Gram matrix, below which a direction is rounding


@final
class TruncatedSubspace(EigenStepper):
    """It needs about the root of the condition number in steps, unless A has a preconditioner."""

    patience = 30

    def __init__(self, problem: Eigenproblem) -> None:
        self._problem = problem
        self._preconditioner = problem.equation.operator.preconditioner()
        self._changes: list[Tensor] = []

    def advance(
        self, vectors: Sequence[Tensor], last: RitzPairs | None
    ) -> tuple[list[Tensor], float]:
        problem, equation = self._problem, self._problem.equation
        if last is None:
            vectors = completed_start(problem, vectors)
            aim = 1e-3 * equation.reach(vectors[0]) * equation.metric.norm(vectors[0])
            directions = []
        else:
            aim = max(_RATE * last.residual, problem.needed_residual(last.values) / 2)
            directions = [self._direction(r.tensor) for r in last.residuals if r.norm]
        basis = [v / v.norm() for v in (*vectors, *directions, *self._changes) if v.norm()]
        reach = equation.reach(basis[0]) or 1.0
        tol = _SHARE * aim / reach / math.sqrt(problem.count)
        weights = self._best_combinations(basis, len(vectors), _SHARE * aim)

        def combined(column: Array, start: int) -> Tensor:
            terms = [c * v for c, v in zip(column[start:].tolist(), basis[start:], strict=True)]
            total = accumulate(terms, len(terms), tol * equation.metric.embedding / 4).tensor
            total = equation.metric.recompress(total, tol, equation.max_rank)
            return equation.metric.coarsen(total, tol / 4, equation.coarsener)

        self._changes = [combined(column, len(vectors)) for column in weights.T if directions]
        found = [combined(column, 0) for column in weights.T]
        if len(found) < problem.count:  # equal guesses, or a low `max_rank`, span too little
            found += completed_start(problem, [])[len(found) :]
        return found, aim

    def _direction(self, residual: Tensor) -> Tensor:
        equation = self._problem.equation
        tol = _SHARE * equation.metric.dual_norm(residual)
        if self._preconditioner is None:
            return equation.metric.recompress(equation.metric.admit(residual), tol)
        return self._preconditioner.apply(residual, 0.3, tol / equation.reach(residual))

    def _best_combinations(self, basis: Sequence[Tensor], exact: int, tol: float) -> Array:
        """Up to k Ritz vectors, as columns. The first `exact` images are needed within `tol`."""
        equation, mass = self._problem.equation, self._problem.pencil.mass
        form, gram = np.zeros((2, len(basis), len(basis)))
        for j, v in enumerate(basis):
            # The other vectors enter with weights as small as the residuals.
            rough = 1e-3 * equation.reach(v) * equation.metric.norm(v)
            image = equation.apply(v, tol if j < exact else max(tol, rough)).tensor
            weighted = mass.times(v, 1e-12 * mass.least).tensor
            for i in range(j, len(basis)):
                form[i, j] = form[j, i] = image.inner(basis[i])
                gram[i, j] = gram[j, i] = weighted.inner(basis[i])
        squares, axes = np.linalg.eigh(gram)
        is_kept = squares > _INDEPENDENT * squares[-1]
        orthonormal = axes[:, is_kept] / np.sqrt(squares[is_kept])
        ritz = np.linalg.eigh(orthonormal.T @ form @ orthonormal)[1]
        return np.asarray(orthonormal @ ritz[:, : self._problem.count])
