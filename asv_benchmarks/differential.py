"""Equations that are written from differential factors. Each result must be proved."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np

import adaptens as at

from .measured_solve import measures_solve, proved


def checked(A: at.Operator, f: at.RightHandSide, rtol: float, exact: float) -> at.Solution:
    """The solution, whose pairing with f must lie within its bound of `exact`."""
    solution = proved(at.solve(A, f, rtol=rtol))
    value, bound = solution.functional(f)
    if abs(value - exact) > bound:
        raise RuntimeError(f"{value} is further than {bound} from {exact}")
    return solution


@measures_solve
class Convection:
    params: ClassVar = [[0.1, 0.01]]
    param_names: ClassVar = ["diffusion"]

    def solve(self, diffusion: float) -> at.Solution:
        x = at.basis("legendre", boundary="dirichlet")
        line = diffusion * at.factor("stiffness", x) + at.factor("derivative", x)
        # The values are integrals over time of the tenth power of one variable's semigroup.
        rtol, exact = {0.1: (1e-4, 0.0257006688), 0.01: (1e-2, 0.0742520125)}[diffusion]
        return checked(at.kronsum([line] * 10), at.outer([at.function(1, x)] * 10), rtol, exact)


@measures_solve
class MixedEnds:
    def solve(self) -> at.Solution:
        x = at.basis("legendre", domain=(0, 2), boundary=("dirichlet", "neumann"))
        A = at.kronsum([at.factor("stiffness", x)] * 10)
        return checked(A, at.outer([at.function(1, x)] * 10), 1e-4, 48.7512405)


@measures_solve
class NeumannEnds:
    def solve(self) -> at.Solution:
        x = at.basis("legendre", boundary="neumann")
        A = at.kronsum([at.factor("stiffness", x)] * 20) + at.identity([x] * 20)
        g = at.function(lambda t: 2 * t, x)
        return checked(A, at.outer([g] * 20), 1e-6, 8.23133867)


@measures_solve
class PeriodicRing:
    timeout = 300

    def solve(self) -> at.Solution:
        d, x = 10, at.basis("fourier", domain=(0, 2 * math.pi))
        A = at.kronsum([at.factor("stiffness", x)] * d) + (1 + d) * at.identity([x] * d)
        for wave in (np.cos, np.sin):  # cos(s - t) = cos s cos t + sin s sin t
            F = at.factor("multiply", x, function=wave)
            for i in range(d):
                A -= at.kron({i: F, (i + 1) % d: F}, [x] * d)
        g = at.function(lambda t: 1 + np.cos(t) / 2, x)
        return proved(at.solve(A, at.outer([g] * d), rtol=1e-4))


@measures_solve
class RealLine:
    def solve(self) -> at.Solution:
        d, x = 50, at.basis("hermite_functions")
        X = at.factor("position", x)
        A = at.kronsum([at.factor("stiffness", x) + X @ X] * d)
        for i in range(d - 1):
            A += 0.5 * at.kron({i: X, i + 1: X}, [x] * d)
        ground = at.function(lambda t: np.pi**-0.25 * np.exp(-t * t / 2), x)
        return checked(A, at.outer([ground] * d), 1e-6, 0.0200227642)
