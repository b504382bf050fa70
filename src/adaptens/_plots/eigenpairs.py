"""The picture of a search for eigenpairs: its convergence, the values, and the first's ranks."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._interfaces.display import bound_text, status_text
from .._interfaces.eigenpairs import Eigenpairs
from .canvas import literal, new_figure, note, whole_numbers
from .solution import draw_convergence, draw_ranks

_NEAR = 10  # a lower bound further below than so many times the values' spread is only named


def plot_eigenpairs(pairs: Eigenpairs) -> Figure:
    """Three panels."""
    figure = new_figure(13.0, 4.0)
    left, middle, right = figure.subplots(1, 3)
    draw_convergence(left, pairs)
    _values(middle, pairs)
    draw_ranks(figure, right, pairs.vectors[0])
    kind = "proved bounds" if pairs.guaranteed else "estimated errors"
    lowest = "these are the lowest" if pairs.complete else "not proved to be the lowest"
    text = f"{status_text(pairs)}: {kind} up to {bound_text(pairs.error_bounds.max())}; {lowest}"
    figure.suptitle(literal(text))
    return figure


def _values(axes: Axes, pairs: Eigenpairs) -> None:
    """Each with its interval, and the bound of the whole spectrum."""
    axes.set(title="Eigenvalues", xlabel="number")
    values, floor = pairs.values, pairs.lower_bound
    if not np.isfinite(values).all():
        axes.set(xticks=[], yticks=[])
        note(axes, "no values to show")
        return
    radii = np.where(pairs.error_bounds < math.inf, pairs.error_bounds, np.nan)
    axes.errorbar(
        np.arange(len(values)), values, radii, fmt="o", capsize=4, label="value and interval"
    )
    if floor > -math.inf:
        is_near = values[0] - floor <= _NEAR * (float(np.ptp(values)) or math.inf)
        label = "lower bound" if is_near else f"lower bound {floor:.4g}, further down"
        axes.plot([-0.5, len(values) - 0.5], [floor if is_near else np.nan] * 2, "--", label=label)
    axes.set_xlim(-0.5, len(values) - 0.5)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend()
    axes.grid(alpha=0.3)
    whole_numbers(axes.xaxis)
