"""T X + X T = the matrix of ones, where T = tridiag(-1, 2, -1)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, sparse

from .timing import Figures, timed

Array = np.ndarray
Distance = Callable[[Array, Array], float]  # of left @ right.T from the solution

_MOST_STEPS = 4000  # pyMOR's default of 500 is too few for a lightly damped system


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


def solution_figures(solution: Any, relative_error: Distance, rtol: float) -> Figures:
    """Of a solution by adaptens."""
    from asv_benchmarks.gramians import factors

    return {
        "error": relative_error(*factors(solution.u)),
        "bound": solution.relative_error_bound,
        "tolerance": rtol,
        "rank": max(solution.u.ranks),
    }


def adaptens(n: int, rtol: float) -> Figures:
    """The time covers stating the problem, with its spectral bounds, and solving it."""
    import adaptens as at

    def solve(matrix: Any) -> at.Solution:
        basis = at.basis("finite", size=matrix.shape[0])
        T, ones = at.factor("matrix", basis, matrix=matrix), np.ones(matrix.shape[0])
        return at.solve(at.kronsum([T, T]), at.outer([at.function(ones, basis)] * 2), rtol=rtol)

    matrix = _matrix(n)
    return solution_figures(timed(lambda: solve(matrix)), relative_error, rtol)


def adi(
    A: Any, E: Any, B: Array, relative_error: Distance, error: float, **options: Any
) -> Figures:
    """Stopped after the fewest steps that reach this true error, which are found beforehand.

    The options are those of `ADILyapunovSolver`. If the limit on the steps comes first, the figures
    are those at the limit.
    """
    from pymor.core.logger import set_log_levels
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    set_log_levels({"pymor": "ERROR"})

    def solve(steps: int) -> Array:
        solver = ADILyapunovSolver(adi_tol=1e-14, adi_maxiter=steps, **options)
        return LyapunovEquation.from_matrices(A, E, B).solve_lr(solver).to_numpy()

    # Each step adds as many columns as B has, and the error falls with each.
    factor = solve(_MOST_STEPS)
    too_few, enough = 0, factor.shape[1] // B.shape[1]
    while enough - too_few > 1:
        steps = (too_few + enough) // 2
        columns = factor[:, : steps * B.shape[1]]
        if relative_error(columns, columns) <= error:
            enough = steps
        else:
            too_few = steps
    factor = timed(lambda: solve(enough))
    return {"error": relative_error(factor, factor), "tolerance": error, "rank": factor.shape[1]}


def pymor(n: int, error: float, **options: Any) -> Figures:
    return adi(-_matrix(n), None, np.ones((n, 1)), relative_error, error, **options)
