"""What all pictures share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._errors import AdaptensError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure


class MissingExtraError(AdaptensError, ImportError):
    """An optional dependency is not installed."""


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of that many inches, which pyplot knows nothing of."""
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError as error:
        raise MissingExtraError(
            "pictures need Matplotlib, from the extra adaptens[plot]: in the folder of "
            'adaptens, run pip install ".[plot]"'
        ) from error
    from .figure import NotebookFigure

    return NotebookFigure(figsize=(width, height), layout="constrained")


def whole_numbers(axis: Axis) -> None:
    """Put ticks at integers only."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def note(axes: Axes, text: str) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, color="0.4")


def literal(text: str) -> str:
    """Text from a plugin or a file, in which a dollar sign starts no formula."""
    return text.replace("$", r"\$")
