"""Writing tables and plots into the performance page."""

from __future__ import annotations

import os
import platform
import re
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure
from rows import Group

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "torch",
    "torchTT",
    "t3toolbox",
    "tensap",
    "pymor",
    "physics-tenpy",
)
_PLOTS = {
    "error-plot": ("time-against-error.png", "True error in L2", "d = 128"),
    "dimension-plot": ("time-against-d.png", "Variables d", "coupled, atol = 1e-6"),
}


def hardware() -> str:
    """The processor, the memory and the versions, as a sentence."""
    name = platform.processor() or platform.machine()
    with suppress(OSError, KeyError):
        fields = dict(re.findall(r"(.+?)\s*: (.*)", Path("/proc/cpuinfo").read_text()))
        name = f"{fields['model name']} (family {fields['cpu family']})"
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = ", ".join(f"{package} {version(package)}" for package in _PACKAGES)
    return (
        f"Measured on {name} with {os.cpu_count()} logical cores and {memory:.0f} GiB, under "
        f"{platform.system()} and Python {platform.python_version()}, with {versions}."
    )


def write(docs: Path, name: str, group: Group) -> None:
    """Put a group's table or plot, and the hardware, between their markers."""
    page = docs / "performance.md"
    text = _table(group["table"]) if "table" in group else _plot(docs, name, group)
    page.write_text(_replaced(_replaced(page.read_text(), name, text), "hardware", hardware()))
    print(f"\n{text}\n", flush=True)


def _replaced(page: str, name: str, text: str) -> str:
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    start, end = page.index(opening) + len(opening), page.index(closing)
    return f"{page[:start]}\n\n{text}\n\n{page[end:]}"


def _table(rows: list[list[str]]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _plot(docs: Path, name: str, group: Group) -> str:
    file, axis, title = _PLOTS[name]
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel=axis, ylabel="Seconds", title=title)
    for label, points in group["curves"].items():
        style = "o-" if label.startswith("adaptens") else "s--"
        axes.loglog([x for x, _ in points], [y for _, y in points], style, label=label)
    if name == "error-plot":
        axes.invert_xaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    (docs / "figures").mkdir(exist_ok=True)
    figure.savefig(docs / "figures" / file, dpi=110)
    return f"![Time against {axis[0].lower()}{axis[1:]}](figures/{file})"
