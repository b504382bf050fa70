"""Lowest eigenvalues. Each result must be proved, and its intervals must hold the exact values."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

import adaptens as at

from .measured_solve import warm_up


def neighbours(left: at.Factor, right: at.Factor, d: int) -> at.Operator:
    return sum(at.kron({i: left, i + 1: right}, [left.basis] * d) for i in range(d - 1))


def ising(d: int = 64) -> tuple[at.Operator, np.ndarray]:
    """The critical chain, and its two lowest levels from its free fermions."""
    spin = at.basis("finite", size=2)
    X, Z = (at.factor("matrix", spin, matrix=m) for m in ([[0, 1], [1, 0]], [[1, 0], [0, -1]]))
    energies = np.linalg.svd(np.eye(d) + np.eye(d, k=1), compute_uv=False)
    return -neighbours(Z, Z, d) - at.kronsum([X] * d), -energies.sum() + [0, 2] * energies[-1:]


def oscillators(d: int, coupling: float) -> tuple[at.Operator, np.ndarray]:
    x = at.basis("hermite_functions")
    X = at.factor("position", x)
    A = at.kronsum([at.factor("stiffness", x) + X @ X] * d) + coupling * neighbours(X, X, d)
    squares = 1 + coupling * np.cos(np.arange(1, d + 1) * np.pi / (d + 1))
    return A, np.sqrt(squares).sum(keepdims=True)


def laplacian(d: int = 10) -> tuple[at.Operator, np.ndarray]:
    stiffness = at.factor("stiffness", at.basis("legendre", boundary="dirichlet"))
    return at.kronsum([stiffness] * d), np.pi**2 * (d + np.array([0, 3, 3]))


def false_vacuum(d: int = 30) -> tuple[at.Operator, np.ndarray]:
    """A ferromagnet in a weak field. A sweep that starts on its upper side stays there."""
    Z = at.factor("matrix", at.basis("finite", size=2), matrix=[[1, 0], [0, -1]])
    return 0.01 * at.kronsum([Z] * d) - neighbours(Z, Z, d), np.array([1 - d + 0.01 * d])


CASES = {
    "ising": (ising, 1e-6),
    "oscillators-50": (lambda: oscillators(50, 0.5), 1e-6),
    "oscillators-4": (lambda: oscillators(4, 0.1), 1e-9),
    "laplacian": (laplacian, 1e-6),
    "false-vacuum": (false_vacuum, 1e-6),
}


class Eigenvalues:
    params: ClassVar = [list(CASES)]
    param_names: ClassVar = ["case"]
    number, repeat, rounds = 1, (1, 5, 5.0), 1

    def setup(self, case: str) -> None:
        warm_up()
        at.eigs(oscillators(3, 0.5)[0], 2, rtol=1e-3)

    def time_eigs(self, case: str) -> None:
        build, rtol = CASES[case]
        (A, exact), is_trap = build(), case == "false-vacuum"
        start = at.from_tt_cores([np.eye(2)[:1, :, None]] * len(A.bases)) if is_trap else None
        pairs = at.eigs(A, len(exact), rtol=rtol, x0=start)
        holds = (np.abs(pairs.values - exact) <= pairs.error_bounds).all()
        if not (pairs.converged and pairs.guaranteed and holds) or (is_trap and pairs.complete):
            raise RuntimeError(f"{pairs} does not hold {exact}")
