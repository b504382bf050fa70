"""Approximate inverses of a local operator whose mode is large and sparse.

The core is a matrix, (n, r). In the eigenvectors or Schur vectors of the small axis, column j meets
the sparse matrix sum of c[j, b] M_b, where M_b are the mode's matrices: for a Lyapunov equation,
that is K + s_j M. To factorise each would be too slow. A factorisation serves all combinations
that are spectrally close to its own, which a few Rayleigh quotients tell.
"""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np

from adaptens.toolkit import Array, reserve
from adaptens.toolkit.provisional import (
    EPS,
    Matrix,
    Ordering,
    Solver,
    SparseLU,
    diagonal,
    linear_combination,
    row_sum_norm,
    sparse,
)

from .gmres import Map
from .legs import Matrices
from .local import LocalSystem
from .preconditioners import mean_field_weights, reduction, regularised

# The spread of the quotients up to which a factorisation is reused. With 2, GMRES takes two or
# three steps; with 4 it takes forty on a graded mesh, and saves only a fifth of the memory. The
# triangular recurrence magnifies its errors, and needs closer ones.
_SPREAD, _SPREAD_IF_TRIANGULAR = 2.0, 1.5
_MOST_KEPT = 48  # factorisations of one mode
_DIAGONAL_SAMPLES = 64


def shifted_inverse(local: LocalSystem, *, triangular: bool = False, exact: bool = False) -> Map:
    """With `exact`, each column gets a factorisation of its own, for this one system."""
    axis = reduction(local.right, mean_field_weights(local)[2], triangular)
    core = np.tensordot(local.left.galerkin[:, 0, 0], local.coupling.core, 1)  # (b, c)
    small = np.tensordot(core, axis.reduced, 1)  # (b, r, r), or only the diagonals
    combinations = (small.diagonal(axis1=1, axis2=2) if triangular else small).T
    store = (
        _Factorisations(local.middle)
        if exact
        else local.middle.cache.setdefault(_Factorisations, _Factorisations(local.middle))
    )
    spread = 1 + 1e-9 if exact else _SPREAD_IF_TRIANGULAR if triangular else _SPREAD
    solvers = [
        store.nearest(row, spread, math.inf if exact else _MOST_KEPT) for row in combinations
    ]

    def by_diagonal(r: Array) -> Array:
        local.spend(4 * r.size * r.shape[2])
        y = r[0] @ axis.test.T / [scale for _, scale in solvers]
        for solver in dict.fromkeys(solver for solver, _ in solvers):
            columns = [j for j, (chosen, _) in enumerate(solvers) if chosen is solver]
            y[:, columns] = solver(y[:, columns])
        return (y @ axis.trial.T)[None]  # type: ignore[no-any-return]

    def by_back_substitution(r: Array) -> Array:
        local.spend(4 * (4 + len(small)) * r.size * r.shape[2])
        y = axis.test @ r[0].T  # (r, n)
        for j, (solver, scale) in reversed(list(enumerate(solvers))):
            later = small[:, j, j + 1 :] @ y[j + 1 :]
            coupling = sum(
                matrix @ v for matrix, v in zip(local.middle.galerkin, later, strict=True)
            )
            y[j] = solver((y[j] - coupling)[:, None] / scale)[:, 0]
        return np.ascontiguousarray((axis.trial @ y).real.T)[None]

    return by_back_substitution if triangular else by_diagonal


@final
class _Factorisations:
    """Of combinations of one mode's matrices.

    Two combinations are compared by their quotients on test vectors: some unit vectors, which stand
    for the rough end of the spectrum, and for the smooth end one vector from each factorisation.
    """

    def __init__(self, mode: Matrices) -> None:
        self._matrices = mode.galerkin
        self._ordering: Ordering | None = None
        self._kept: list[tuple[Any, Solver]] = []
        self._entries = 0
        rows = np.linspace(0, mode.size - 1, _DIAGONAL_SAMPLES).astype(int)
        self._quotients = np.array([matrix.diagonal()[rows] for matrix in self._matrices]).T

    def nearest(self, weights: Any, spread: float, most: float) -> tuple[Solver, Any]:
        """A solver and a scale, such that the combination is near scale times the solver's."""
        kept = [pair for pair in self._kept if pair[0].dtype == weights.dtype]
        if kept:
            quotients = regularised(self._quotients @ weights)[:, None]
            known = regularised(
                self._quotients @ np.array([combination for combination, _ in kept]).T
            )
            ratios = (quotients / known).astype(complex)
            reference = ratios[0]
            logs = np.log(ratios / reference)
            spreads = np.hypot(np.ptp(logs.real, axis=0), np.ptp(logs.imag, axis=0))
            best = int(spreads.argmin())
            if spreads[best] <= math.log(spread) or len(kept) >= most:
                middle = (logs[:, best].real.max() + logs[:, best].real.min()) / 2
                scale = reference[best] * math.exp(middle)
                return kept[best][1], scale if np.iscomplexobj(weights) else scale.real
        solver = self._factorised(
            sparse(linear_combination(list(zip(weights, self._matrices, strict=True)))).astype(
                weights.dtype
            )
        )
        self._kept.append((weights, solver))
        self._add_smooth_test(solver, weights.dtype)
        return solver, 1.0

    def _factorised(self, matrix: Matrix) -> Solver:
        """By LU. Where that is out of reach, the diagonal stands in."""
        self._ordering = self._ordering or Ordering.of(sum(map(abs, self._matrices)))
        if self._ordering.is_affordable:
            # A shift at the level of rounding keeps a singular matrix from a pivot of exactly zero.
            shift = np.full(matrix.shape[0], 2 * EPS * row_sum_norm(matrix))
            if lu := SparseLU.of(sparse(matrix + diagonal(shift)), self._ordering):
                self._entries += lu.size
                reserve(self._entries, "the factorisations of a mode")
                return lu.solve
        pivots = regularised(matrix.diagonal())[:, None]
        return lambda b: b / pivots

    def _add_smooth_test(self, solver: Solver, dtype: Any) -> None:
        vector = (
            np.random.default_rng(0).uniform(-0.5, 1, (self._matrices[0].shape[0], 1)).astype(dtype)
        )
        for _ in range(3):  # inverse iteration
            vector = solver(vector)
            vector /= np.abs(vector).max() or 1.0
        vector = vector[:, 0] / (np.linalg.norm(vector) or 1.0)
        quotients = [np.vdot(vector, matrix @ vector) for matrix in self._matrices]
        self._quotients = np.vstack([self._quotients, quotients])
