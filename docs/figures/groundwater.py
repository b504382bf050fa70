"""Redraws the figure of the groundwater page from its code, and checks it by direct solves."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy.sparse.linalg import spsolve

HERE = Path(__file__).parent


def run_page():
    text, names = (HERE.parent / "how-to" / "groundwater.md").read_text(), {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)), names)
    return SimpleNamespace(**names)


def draw(page):
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    field, mean, tail = figure.subplots(1, 3)
    y = np.random.default_rng(1).standard_normal(len(page.modes))
    figure.colorbar(field.tricontourf(*page.centres.T, np.exp(y @ page.modes), levels=12))
    field.set(title="One transmissivity", aspect="equal")
    heads = np.zeros(page.mesh.nvertices)
    heads[page.free] = page.solution.u.mean(range(1, len(y) + 1))(np.arange(len(page.free)))
    figure.colorbar(mean.tricontourf(*page.mesh.p, heads, levels=12))
    mean.add_patch(Rectangle((0.29, 0.59), 0.22, 0.22, fill=False))
    mean.set(title="The mean head, and the building", aspect="equal")
    tail.hist(page.samples, np.linspace(0, 0.6, 121), density=True)
    tail.axvline(page.cellar, color="black")
    tail.text(
        page.cellar + 0.01, 4, f"{np.mean(page.samples > page.cellar):.1%} beyond\nthe cellar"
    )
    tail.set(title="The head under the building", ylabel="density")
    return figure


def check(page, count=4000):
    points = np.random.default_rng(2).standard_normal((count, len(page.modes)))
    weights = page.footprint / page.footprint.sum()
    exact = [weights @ spsolve(page.assemble(a), page.load) for a in np.exp(points @ page.modes)]
    failures = np.greater([exact, page.head.u(points)], page.cellar)
    print(f"Of {count} direct solves, {failures[0].sum()} fail.")
    print(f"The surrogate differs on {np.sum(failures[0] != failures[1])}.")


if __name__ == "__main__":
    page = run_page()
    draw(page).savefig(HERE / "groundwater.png", dpi=90)
    check(page)
