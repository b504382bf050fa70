"""Equations of evolution, to a proved relative error of 1e-4."""

from __future__ import annotations

from typing import ClassVar

import adaptens as at

from .measured_solve import measures_solve, proved
from .spectra import laplacian, neighbours
from .train_systems import cascade


@measures_solve
class Heat:
    params: ClassVar = [[(10, 0), (200, 0), (3, 20), (10, 20)]]
    param_names: ClassVar = ["variables, coupling"]

    def solve(self, case: tuple[int, float]) -> at.Solution:
        (d, coupling), A = case, laplacian(case[0])[0]
        X = at.factor("position", A.bases[0])
        A = A + coupling * neighbours(X, X, d) if coupling else A
        start = at.outer([at.function(lambda x: x * (1 - x), A.bases[0])] * d)
        return proved(at.evolve(A, start, [0.01], rtol=1e-4)[0])


@measures_solve
class MasterEquation:
    params: ClassVar = [[3, 20]]
    param_names: ClassVar = ["species"]

    def solve(self, species: int) -> at.Solution:
        system = cascade(species)
        step = at.operator_from_tt_cores(system.operator())  # I - Q
        A, empty = step - at.identity(step.bases), at.from_tt_cores(system.rhs())
        return proved(at.evolve(A, empty, [5], rtol=1e-4)[0])
