"""The Lyapunov equations of control systems, whose matrices both libraries get as they are."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from asv_benchmarks.control_systems import Array, ControlSystem, damped_structure, heated_plate

from .lyapunov import adi, solution_figures
from .timing import Figures, tell, timed


def _system(side: int | None) -> ControlSystem:
    """The plate with so many nodes a side, or else the structure."""
    return damped_structure() if side is None else heated_plate(side)


def _relative_error(system: ControlSystem, left: Array, right: Array) -> float:
    error, norm = system.true_error(left, right)
    return error / norm


def adaptens(side: int | None) -> Figures:
    """The time covers stating the problem, solving it, and proving the bound."""
    from asv_benchmarks.gramians import gramian

    system = _system(side)
    # A slow solve is timed only once, so another must load the kernels.
    gramian(system if side is None else heated_plate(37))
    tell(tolerance=system.rtol)  # the peer's aim, if a cap ends this solve
    solution = timed(lambda: gramian(system))
    return solution_figures(solution, partial(_relative_error, system), system.rtol)


def pymor(side: int | None, error: float, **options: Any) -> Figures:
    system = _system(side)
    return adi(system.A, system.E, system.B, partial(_relative_error, system), error, **options)


def dense(side: int | None, error: float) -> Figures:
    """pyMOR's dense solver, which has no tolerance and returns all of X."""
    from pymor.bindings.scipy import ScipyLyapunovSolver
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    system = _system(side)
    equation = LyapunovEquation.from_matrices(system.A, system.E, system.B)
    X = timed(lambda: equation.solve(ScipyLyapunovSolver()))
    own_error = _relative_error(system, X, np.eye(len(X)))
    return {"error": own_error, "tolerance": error, "rank": len(X)}
