"""What all pictures share."""

from __future__ import annotations

from io import BytesIO
from typing import final

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator


@final
class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot, which keeps global state, is not in use."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of that many inches, which pyplot knows nothing of."""
    return NotebookFigure(figsize=(width, height), layout="constrained")


def whole_numbers(axis: Axis) -> None:
    """Put ticks at integers only."""
    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def note(axes: Axes, text: str) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, color="0.4")


def literal(text: str) -> str:
    """Text from a plugin or a file, in which a dollar sign starts no formula."""
    return text.replace("$", r"\$")
