"""The picture of Sobol indices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from .canvas import new_figure, note, whole_numbers

if TYPE_CHECKING:
    from .._analysis.sobol import SobolIndices

_MOST_NUMBERED = 6  # variables whose bars have room for their values
_MOST_BARS = 24  # variables; more bars would be too thin to see
_SMALLEST_SHOWN = 1e-16  # a smaller index would only stretch the logarithmic axis


def plot_sobol(indices: SobolIndices, numbers: Sequence[int]) -> Figure:
    """Bars for a few variables and points for many, on a log scale if they differ widely."""
    first, total = indices.first_order, indices.total_order
    variables = np.array(numbers)
    figure = new_figure(6.4, 4.0)
    axes = figure.add_subplot(title="Sobol indices", xlabel="variable", ylabel="share of variance")
    if len(first) <= _MOST_BARS:
        for offset, heights, label in [(-0.2, first, "first order"), (0.2, total, "total")]:
            bars = axes.bar(variables + offset, heights, 0.4, label=label)
            if len(first) <= _MOST_NUMBERED and total.any():
                axes.bar_label(bars, fmt="%.2g", fontsize="small")
    else:
        axes.plot(variables, first, ".", markersize=4, label="first order", zorder=3)
        axes.plot(variables, total, "o", markersize=5, fillstyle="none", label="total")
    shown = np.concatenate([first, total])
    shown = shown[shown > _SMALLEST_SHOWN]
    if len(shown) == 0:
        axes.set_ylim(0, 1)
        note(axes, "the function is constant")
    elif np.median(shown) < 1e-2 * shown.max() or shown.min() < 1e-3 * np.median(shown):
        axes.set(yscale="log", ylim=(shown.min() / 3, shown.max() * 3))
    else:
        axes.set_ylim(0, 1.08 * shown.max())
    whole_numbers(axes.xaxis)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
