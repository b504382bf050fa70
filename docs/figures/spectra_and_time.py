"""Redraws the figures of the tutorials on a ground state and on a master equation."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import adaptens as at

HERE = Path(__file__).parent


def levels(d: int = 12) -> Figure:
    x = at.basis("hermite_functions")
    K, X = at.factor("stiffness", x), at.factor("position", x)
    springs = sum(at.kron({i: X, i + 1: X}, [x] * d) for i in range(d - 1))
    wells = at.kronsum([0.5 * K + 0.5 * X @ X + 0.05 * X @ X @ X @ X] * d)
    return at.eigs(wells + 0.3 * springs, 3, rtol=1e-4).plot()


def cascade(d: int = 8, n: int = 32) -> Figure:
    species, copies = at.basis("finite", size=n), np.arange(n)
    birth, death, drive = (
        at.factor("matrix", species, matrix=matrix)
        for matrix in (
            np.eye(n, k=-1) - np.diag(copies < n - 1),
            0.07 * (np.eye(n, k=1) - np.eye(n)) * copies,
            np.diag(copies / (5 + copies)),
        )
    )
    Q = at.kronsum([death + 0.7 * birth] + [death] * (d - 1))
    Q += sum(at.kron({i: drive, i + 1: birth}, [species] * d) for i in range(d - 1))
    times = np.linspace(0.25, 6, 24)
    laws = at.evolve(-Q, at.outer([at.function(np.eye(n)[0], species)] * d), times, rtol=1e-3)

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    marginals, bounds = figure.subplots(1, 2)
    for i in range(3):
        law = laws[-1].u.integrate([j for j in range(d) if j != i]).on_grid([copies[:11]])
        marginals.plot(copies[:11], law, "o-", label=f"species {i}")
    marginals.set(xlabel="copies", ylabel="probability", title="The laws at t = 6")
    marginals.legend()
    bounds.semilogy(times, [law.u.norm() for law in laws], label="norm of p")
    bounds.semilogy(times, [law.error_bound for law in laws], ".", label="proved error bound")
    bounds.set(xlabel="t", title="The bound, for rtol = 1e-3")
    bounds.legend()
    bounds.grid(alpha=0.3)
    return figure


if __name__ == "__main__":
    levels().savefig(HERE / "levels.png", dpi=90)
    cascade().savefig(HERE / "cascade.png", dpi=90)
