"""Lyapunov equations of control systems, each from its matrices to the proved solution."""

from __future__ import annotations

from typing import ClassVar

import adaptens as at

from .control_systems import Array, ControlSystem, damped_structure, heated_plate
from .measured_solve import measures_solve, proved


def gramian(system: ControlSystem) -> at.Solution:
    problem = at.problem("lyapunov", A=system.A, B=system.B, E=system.E)
    return proved(at.solve(*problem, rtol=system.rtol))


def factors(u: at.Tensor) -> tuple[Array, Array]:
    """The matrix u as left @ right.T."""
    rows, columns = u.tt_cores()
    return rows[0], columns[..., 0].T


@measures_solve
class HeatedPlate:
    """With a mass matrix, and 1,369 or 5,041 unknowns."""

    params: ClassVar = [[37, 71]]
    param_names: ClassVar = ["nodes a side"]

    def setup(self, side: int) -> None:
        gramian(heated_plate(37))  # loads the kernels
        self.system = heated_plate(side)

    def solve(self, side: int) -> at.Solution:
        return gramian(self.system)

    def true_error(self, u: at.Tensor, side: int) -> float:
        return self.system.true_error(*factors(u))[0]


@measures_solve
class DampedStructure:
    """Lightly damped, with 300 unknowns."""

    def setup(self) -> None:
        self.system = damped_structure()
        self.solve()  # loads the kernels

    def solve(self) -> at.Solution:
        return gramian(self.system)

    def true_error(self, u: at.Tensor) -> float:
        return self.system.true_error(*factors(u))[0]
