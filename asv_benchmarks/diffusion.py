"""Diffusion in many variables."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

import adaptens as at

from .measured_solve import measures_solve


@measures_solve
class Poisson:
    params: ClassVar = [[1, 2, 3, 32, 256], [0.0, 1.0]]
    param_names: ClassVar = ["d", "reaction"]

    def solve(self, d: int, reaction: float) -> at.Solution:
        return at.solve(*at.problem("poisson", d=d, reaction=reaction), rtol=1e-6)


@measures_solve
class VariableCoefficient:
    params: ClassVar = [["none", "product"]]
    param_names: ClassVar = ["reaction"]

    def solve(self, reaction: str) -> at.Solution:
        c = [[lambda x: 1 - x / 2] * 32] if reaction == "product" else 0.0
        return at.solve(*at.problem("diffusion", d=32, a=[lambda x: 0.5 + x] * 32, c=c), rtol=1e-3)


@measures_solve
class Tridiagonal:
    def solve(self) -> at.Solution:
        a = np.eye(32) + (np.eye(32, k=1) + np.eye(32, k=-1)) / 4
        return at.solve(*at.problem("diffusion", d=32, a=a), rtol=2e-3)
