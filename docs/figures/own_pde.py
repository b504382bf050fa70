"""Redraws the figure of the tutorial on writing a PDE."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import adaptens as at


def convection(diffusion: float) -> at.Tensor:
    x = at.basis("legendre", boundary="dirichlet")
    line = diffusion * at.factor("stiffness", x) + at.factor("derivative", x)
    return at.solve(at.kronsum([line] * 10), at.outer([at.function(1, x)] * 10), rtol=1e-3).u


def oscillators(d: int) -> at.Tensor:
    x = at.basis("hermite_functions")
    X = at.factor("position", x)
    A = at.kronsum([at.factor("stiffness", x) + X @ X] * d)
    A += 0.5 * sum(at.kron({i: X, i + 1: X}, [x] * d) for i in range(d - 1))
    ground = at.function(lambda t: np.pi**-0.25 * np.exp(-t * t / 2), x)
    return at.solve(A, at.outer([ground] * d), rtol=1e-6).u


def own_pde() -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    profiles, plane = figure.subplots(1, 2, width_ratios=(1.2, 1))
    x = np.linspace(0, 1, 801)
    for diffusion in (0.1, 0.03, 0.01):
        profiles.plot(x, convection(diffusion).mean(range(1, 10))(x), label=f"{diffusion}")
    profiles.set(xlabel="$x_0$", ylabel="mean over the other nine", title="Convection, d = 10")
    profiles.legend(title="diffusion")

    t = np.linspace(-3, 3, 121)
    values = oscillators(50).restrict(dict.fromkeys(range(2, 50), 0.0)).on_grid([t, t])
    values /= values[60, 60]
    uncoupled = np.exp(-(t[:, None] ** 2 + t**2) / 2)
    image = plane.contourf(t, t, (values - uncoupled).T, 15, cmap="RdBu_r")
    figure.colorbar(image, label="change, relative to u(0)")
    plane.set(xlabel="$x_0$", ylabel="$x_1$", title="What the coupling changes, d = 50", aspect=1)
    return figure


if __name__ == "__main__":
    own_pde().savefig(Path(__file__).parent / "own-pde.png", dpi=90)
