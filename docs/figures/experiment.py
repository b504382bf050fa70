"""Reruns the experiment of Bachmayr and Dahmen's section 6, and redraws its figures."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import adaptens as at

HERE = Path(__file__).parent
DIMENSIONS = (32, 64, 128)


def separate_modes(d: int) -> tuple[at.Operator, at.RightHandSide]:
    """The problem "rank1" with a function object of its own in each mode, so no work is shared."""
    A, _ = at.problem("volterra", d=d)
    frequency, amplitude, end = 2 * np.pi**2, np.sqrt(2 * np.pi), 1 / np.pi
    functions = [
        at.function(
            lambda x: np.where(x < end, amplitude * np.cos(frequency * x), 0),
            basis,
        )
        for basis in A.bases
    ]
    return A, at.outer(functions)


def column(history, name: str) -> np.ndarray:
    return np.array([getattr(step, name) for step in history])


def outer_steps(history) -> list:
    """The steps that end with a coarsening, which alone raises the bound that much."""
    return [step for before, step in pairwise(history) if step.error_bound > 3 * before.error_bound]


def draw_steps(runs, rhs: str) -> Figure:
    figure = Figure(figsize=(10, 5), layout="constrained")
    top, bottom = figure.subplots(2, 3, sharex="col", sharey="row")
    for errors, ranks, d in zip(top, bottom, DIMENSIONS, strict=True):
        history = runs[rhs][d]
        errors.semilogy(column(history, "error_bound"), label="error bound")
        errors.semilogy(column(history, "residual"), ".", markersize=3, label="residual")
        errors.set_title(f"{rhs}, d = {d}")
        ranks.plot(column(history, "max_rank"), label="iterate")
        ranks.plot(column(history, "intermediate_rank"), "--", label="intermediate")
        ranks.set_xlabel("step")
    bottom[0].set_ylabel("largest rank")
    top[0].legend()
    bottom[0].legend()
    return figure


def draw_operations(runs) -> Figure:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    for axes, (name, histories) in zip(figure.subplots(1, 3), runs.items(), strict=True):
        for d, history in histories.items():
            ends = outer_steps(history)
            bounds, operations = column(ends, "error_bound"), column(ends, "operations")
            axes.loglog(bounds, operations, ".-", label=f"d = {d}")
        guide = np.array([1e-1, bounds[-1]])
        axes.loglog(
            guide, operations[-1] * 2 * (guide / guide[-1]) ** -0.25, "k:", label="slope 1/4"
        )
        axes.set(title=name, xlabel="error bound")
        axes.invert_xaxis()
    figure.axes[0].set_ylabel("operations")
    figure.axes[0].legend()
    return figure


def print_summary(runs) -> None:
    print("| Problem | d | Steps | Largest rank | Intermediate rank | Operations | Exponent |")
    print("|---|---|---|---|---|---|---|")
    for name, histories in runs.items():
        for d, history in histories.items():
            last, early = history[-1], next(s for s in outer_steps(history) if s.error_bound < 1e-2)
            growth = np.log(last.operations / early.operations)
            exponent = growth / np.log(early.error_bound / last.error_bound)
            ranks = [column(history, kind).max() for kind in ("max_rank", "intermediate_rank")]
            print(
                f"| {name} | {d} | {len(history)} | {ranks[0]} | {ranks[1]} "
                f"| {last.operations:.2g} | {exponent:.2f} |"
            )


if __name__ == "__main__":
    cases = {
        "rank1": (lambda d: at.problem("volterra", d=d, rhs="rank1"), 1e-9),
        "rank1, modes apart": (separate_modes, 1e-9),
        "series": (lambda d: at.problem("volterra", d=d, rhs="series"), 1e-5),
    }
    runs = {
        name: {d: at.solve(*state(d), atol=atol, method="richardson").history for d in DIMENSIONS}
        for name, (state, atol) in cases.items()
    }
    for rhs in ("rank1", "series"):
        draw_steps(runs, rhs).savefig(HERE / f"experiment-{rhs}.png", dpi=80)
    draw_operations(runs).savefig(HERE / "experiment-operations.png", dpi=80)
    print_summary(runs)
