"""T X + X T = the matrix of ones, where T = tridiag(-1, 2, -1)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import fft, sparse

from .timing import Figures, timed

Array = np.ndarray


def _matrix(n: int) -> Any:
    return sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n), format="csc")


def relative_error(left: Array, right: Array) -> float:
    """Of left @ right.T in the Frobenius norm, entry by entry in the eigenvectors of T."""
    n = len(left)
    values = 4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2
    load, left, right = (fft.dst(x, 1, axis=0, norm="ortho") for x in (np.ones(n), left, right))
    error = norm = 0.0
    for rows in np.array_split(np.arange(n), max(n // 16, 1)):
        exact = np.outer(load[rows], load) / np.add.outer(values[rows], values)
        difference = exact - left[rows] @ right.T
        error, norm = error + np.vdot(difference, difference), norm + np.vdot(exact, exact)
    return math.sqrt(error / norm)


def adaptens(n: int, rtol: float) -> Figures:
    """The time covers stating the problem, with its spectral bounds, and solving it."""
    import adaptens as at

    def solve(matrix: Any) -> at.Solution:
        basis = at.basis("finite", size=matrix.shape[0])
        T, ones = at.factor("matrix", basis, matrix=matrix), np.ones(matrix.shape[0])
        return at.solve(at.kronsum([T, T]), at.outer([at.function(ones, basis)] * 2), rtol=rtol)

    matrix = _matrix(n)
    solution = timed(lambda: solve(matrix))
    first, second = solution.u.tt_cores()
    return {
        "error": relative_error(first[0], second[..., 0].T),
        "bound": solution.relative_error_bound,
        "tolerance": rtol,
        "rank": max(solution.u.ranks),
    }


def pymor(n: int, error: float, shifts: str) -> Figures:
    """Stopped after the fewest steps that reach this true error, which are found beforehand."""
    from pymor.core.logger import set_log_levels
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    set_log_levels({"pymor": "ERROR"})
    matrix = -_matrix(n)

    def solve(steps: int) -> Array:
        equation = LyapunovEquation.from_matrices(matrix, None, np.ones((n, 1)))
        solver = ADILyapunovSolver(adi_tol=1e-14, adi_maxiter=steps, adi_shifts=shifts)
        return equation.solve_lr(solver).to_numpy()

    # Each step adds a column, and the error falls with each.
    factor = solve(150)
    too_few, enough = 0, factor.shape[1]
    while enough - too_few > 1:
        steps = (too_few + enough) // 2
        if relative_error(factor[:, :steps], factor[:, :steps]) <= error:
            enough = steps
        else:
            too_few = steps
    factor = timed(lambda: solve(enough))
    return {"error": relative_error(factor, factor), "tolerance": error, "rank": factor.shape[1]}
