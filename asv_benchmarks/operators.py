"""Each kind of operator, in an equation."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from scipy import sparse

import adaptens as at

from .measured_solve import measures_solve


def second_difference(basis: at.Basis, n: int) -> at.Factor:
    matrix = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n))
    return at.factor("matrix", basis, matrix=matrix)


def ones(basis: at.Basis, d: int) -> at.RightHandSide:
    return at.outer([at.function(1, basis)] * d)


@measures_solve
class Kinds:
    params: ClassVar = [["kronsum", "neighbours", "core", "product", "series", "ill-conditioned"]]
    param_names: ClassVar = ["kind"]

    def solve(self, kind: str) -> at.Solution:
        d, basis = 4 if kind in ("core", "ill-conditioned") else 16, at.basis("legendre")
        bases, T = [basis] * d, np.pi / 2 * at.factor("volterra", basis)
        K = at.kron([T] * d)
        core = np.random.default_rng(0).uniform(size=(2,) * 4) / 16
        builders: dict[str, Any] = {
            "kronsum": lambda: at.kronsum([T] * d) / d,
            "neighbours": lambda: sum(at.kron({i: T, i + 1: T}, bases) for i in range(d - 1)) / 32,
            "core": lambda: at.operator_from_core(core, [[T, T.T]] * d),
            "product": lambda: (K + K.T) @ K / 4,
            "series": lambda: at.series(lambda k: 0.25 * 0.5**k * K, lambda n: 0.5 * 0.5**n),
            "ill-conditioned": lambda: 999 * K @ K.T,
        }
        return at.solve(at.identity(bases) + builders[kind](), ones(basis, d), rtol=1e-4)


@measures_solve
class Lyapunov:
    def solve(self) -> at.Solution:
        basis = at.basis("finite", size=10_000)
        return at.solve(
            at.kronsum([second_difference(basis, 10_000)] * 2), ones(basis, 2), rtol=1e-5
        )


@measures_solve
class MarkovChain:
    def solve(self) -> at.Solution:
        basis = at.basis("finite", size=2, weights=(0.9, 0.1))
        Q = at.kronsum([at.factor("matrix", basis, matrix=[[-1, 1], [9, -9]])] * 32)
        f = at.outer([at.function([1, 0], basis)] * 32)
        return at.solve(at.identity([basis] * 32) - Q, f, rtol=1e-9)


@measures_solve
class OrnsteinUhlenbeck:
    def solve(self) -> at.Solution:
        d, basis = 100, at.basis("hermite")
        degree = at.factor("diagonal", basis, values=lambda n: n)
        f = at.outer([at.function(lambda x: np.exp(0.1 * x - 0.005), basis)] * d)
        return at.solve(at.identity([basis] * d) + at.kronsum([degree] * d), f, rtol=1e-9)


@measures_solve
class Potential:
    params: ClassVar = [[20, 1000]]
    param_names: ClassVar = ["points a side"]

    def solve(self, n: int) -> at.Solution:
        basis = at.basis("finite", size=n)
        laplacian = at.kronsum([(n + 1) ** 2 * second_difference(basis, n)] * 3)
        x = at.factor("diagonal", basis, values=np.arange(1, n + 1) / (n + 1))
        return at.solve(laplacian + 50 * at.kron([x] * 3), ones(basis, 3), preconditioner=laplacian)


@measures_solve
class CrankNicolson:
    def solve(self) -> at.Solution:
        core = np.zeros((3, 3, 3, 3))
        core[0, :, :, 0] = core[2, :, :, 2] = np.eye(3)
        core[0, :, :, 1] = np.diag([0, 0.5, 1])
        core[1, :, :, 2] = [[-1, 1, 0], [0, -1, 1], [0, 0, 0]]
        core[0, :, :, 2] = [[-1, 1, 0], [0.5, -1.5, 1], [0, 2, -2]]
        Q = at.operator_from_tt_cores([core[:1], *[core] * 4, core[..., 2:]])
        implicit, explicit = (at.identity(Q.bases) + sign * 0.025 * Q for sign in (-1, 1))
        u = at.from_tt_cores([np.array([1, 0.5, 0]).reshape(1, 3, 1)] * 6)
        for _ in range(10):
            solution = at.solve(implicit, explicit @ u, rtol=1e-8, x0=u)
            u = solution.u
        return solution
