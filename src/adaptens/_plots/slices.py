"""A tensor along one variable or two."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._analysis.variables import chosen, fixed, is_discrete, variable_bases
from .._errors import ArgumentError
from .._interfaces.basis import Basis
from .._interfaces.tensors.tensor import Tensor
from .._linalg.scale import Scale
from .._types import Array
from .canvas import new_figure, whole_numbers

_HALF_WIDTH = 4.0  # drawn of an unbounded domain: four standard deviations of the normal measure
_MOST_NAMED = 4  # fixed variables in the title; more would not fit its line


def plot_slice(u: Tensor, variables: Any = 0, at: Any = None) -> Figure:
    """A line or an image. Variables that `at` does not fix are at the middle of their domains."""
    parts = variable_bases(u.bases)
    free = chosen(variables, len(parts))
    if len(free) not in (1, 2):
        raise ArgumentError(f"variables must name one variable or two, not {len(free)}")
    given = fixed("at", {} if at is None else at, parts)
    if both := set(free) & set(given):
        raise ArgumentError(f"at fixes variable {min(both)}, which is drawn: leave it out of at")
    figure = new_figure(6.4, 4.2 if len(free) == 1 else 5.2)
    others = {k: _middle(part) for k, part in enumerate(parts) if k not in free} | given
    grid = {k: _samples(parts[k], 1001 if len(free) == 1 else 301) for k in sorted(free)}
    values, label = _values(u.restrict(others), list(grid.values()))
    axes = figure.add_subplot(xlabel=f"$x_{{{free[0]}}}$")
    axes.set_title(_title(others, given), fontsize="medium")
    x = grid[free[0]]
    if len(free) == 1:
        axes.plot(x, values, "o" if len(x) <= 50 else "-")
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    else:
        rows = values.T if free[0] < free[1] else values
        mesh = axes.pcolormesh(x, grid[free[1]], rows, shading="nearest", rasterized=True)
        figure.colorbar(mesh, label=label)
        axes.set_ylabel(f"$x_{{{free[1]}}}$")
    for variable, axis in zip(free, (axes.xaxis, axes.yaxis), strict=False):
        if is_discrete(parts[variable]):
            whole_numbers(axis)
    return figure


def _values(part: Tensor, grid: list[Array]) -> tuple[Array, str]:
    """The values and their label, over a power of ten if an axis could not show them."""
    digits = part.log_norm() / math.log(10)
    if not 100 < abs(digits) < math.inf:
        return part.on_grid(grid), "$u$"
    power = round(digits)
    unit = Scale.of(0.1 if power > 0 else 10.0) ** abs(power)
    return part.scaled(unit).on_grid(grid), f"$u \\,/\\, 10^{{{power}}}$"


def _ends(basis: Basis) -> tuple[float, float]:
    low, high = basis.domain
    if math.isinf(low):
        low = -_HALF_WIDTH if math.isinf(high) else high - 2 * _HALF_WIDTH
    return low, low + 2 * _HALF_WIDTH if math.isinf(high) else high


def _middle(basis: Basis) -> float:
    middle = sum(_ends(basis)) / 2
    return float(math.floor(middle)) if is_discrete(basis) else middle


def _samples(basis: Basis, count: int) -> Array:
    if basis.size is not None and is_discrete(basis):
        return np.unique(np.linspace(0, basis.size - 1, min(basis.size, 4 * count)).round())
    return np.linspace(*_ends(basis), count)


def _title(others: dict[int, float], given: dict[int, float]) -> str:
    named = others if len(others) <= _MOST_NAMED else dict(list(given.items())[:_MOST_NAMED])
    pieces = [f"$x_{{{k}}}$ = {x:.4g}" for k, x in sorted(named.items())]
    if unnamed := [x for k, x in others.items() if k not in named]:
        where = "fixed" if len(given) > _MOST_NAMED else "at the middle of their domains"
        pieces.append(f"{len(unnamed)} other variable{'s' * (len(unnamed) > 1)} {where}")
        if len(set(unnamed)) == 1:
            pieces[-1] = pieces[-1].replace(where, f"at {unnamed[0]:.4g}")
    return f"Slice with {', '.join(pieces)}" if pieces else ""
