"""Redraws the figures of the first tutorial and of diffusion in many variables."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import adaptens as at

HERE = Path(__file__).parent


def first_solve() -> Figure:
    A, _ = at.problem("volterra", d=128)
    g = at.function(lambda x: np.where(x < 0.9, np.cos(np.pi * x / 2), 0), A.bases[0])
    return at.solve(A, at.outer([g / g.norm()] * 128), rtol=1e-8).plot()


def diffusion() -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    profiles, ranks = figure.subplots(1, 2)
    x = np.linspace(0, 1, 401)
    for d in (2, 8, 32, 256):
        solutions = [at.solve(*at.problem("poisson", d=d), rtol=10.0**-k) for k in range(1, 7)]
        u = solutions[-1].u
        profiles.plot(x, u.mean(range(1, d))(x) / u.mean(), label=f"d = {d}")
        bounds = [solution.relative_error_bound for solution in solutions]
        ranks.semilogx(bounds, [max(solution.u.ranks) for solution in solutions], "o-")
    profiles.set(
        xlabel="x",
        ylabel="mean given x, over the whole mean",
        title="Poisson's equation with f = 1",
    )
    profiles.legend()
    ranks.set(xlabel="relative error bound", ylabel="largest rank", title="Ranks")
    ranks.invert_xaxis()
    return figure


if __name__ == "__main__":
    first_solve().savefig(HERE / "first-solve.png", dpi=90)
    diffusion().savefig(HERE / "diffusion.png", dpi=90)
