"""The picture of a solve: its convergence, its ranks, and the indices that it chose."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from .. import _checks
from .._analysis.multi_indices import distinct_rows
from .._interfaces.display import bound_text, status_text
from .._interfaces.tensors.frames import singular_frames
from .._interfaces.tensors.tensor import Tensor
from .._linalg.tree import Tree
from .._types import Array, Indices, Integers
from .canvas import literal, new_figure, note, whole_numbers

if TYPE_CHECKING:
    from .._interfaces.eigenpairs import Eigenpairs
    from .._interfaces.solution import Solution

_MOST_NUMBERED = 16  # modes of a tree whose nodes have room for their ranks
_ROUNDING = 1e-15  # an index with a smaller share of the norm is stored, but carries nothing


def plot_solution(solution: Solution, mode: int = 0) -> Figure:
    """Three panels, the last of which shows `mode`."""
    u = solution.u
    mode = _checks.integer("mode", mode, -len(u.bases), len(u.bases) - 1) % len(u.bases)
    figure = new_figure(13.0, 4.0)
    left, middle, right = figure.subplots(1, 3, width_ratios=[1, 1.15, 1.15])
    draw_convergence(left, solution)
    draw_ranks(figure, middle, u)
    _indices(figure, right, u, mode)
    bound = "proved error bound" if solution.guaranteed else "estimated error"
    text = f"{bound} {bound_text(solution.error_bound)}, norm: {solution.error_norm}"
    figure.suptitle(literal(f"{status_text(solution)}: {text}"))
    return figure


def draw_convergence(axes: Axes, result: Solution | Eigenpairs) -> None:
    """The bound and the residual of each step, and the tolerance."""
    history, guaranteed = result.history, result.guaranteed
    axes.set(title="Convergence", xlabel="step")
    curves = {
        "error bound" if guaranteed else "error estimate": [step.error_bound for step in history],
        "residual": [step.residual for step in history],
    }
    for (label, given), style in zip(curves.items(), ("o-", ".--"), strict=True):
        values = np.array(given)
        steps = np.flatnonzero((values > 0) & np.isfinite(values))
        if len(steps):
            axes.semilogy(steps + 1, values[steps], style, markersize=4, label=label)
    if axes.lines:
        if 0 < result._target < np.inf:
            axes.axhline(result._target, color="0.3", linestyle=":", label="tolerance")
        axes.legend()
        axes.grid(alpha=0.3)
        whole_numbers(axes.xaxis)
    else:
        axes.set(xticks=[], yticks=[])
        note(axes, "no step with an error to show")


def draw_ranks(figure: Figure, axes: Axes, u: Tensor) -> None:
    """The tree with its leaves at the bottom, and each node coloured by its rank."""
    tree = u.format.tree(len(u.bases))
    ranks = np.empty(tree.root + 1, dtype=np.int64)
    ranks[list(tree.preorder)] = u.ranks
    axes.set(title=literal(f"Ranks in {u.format.name!r}"), xlabel="mode")
    if tree.modes > _MOST_NUMBERED and tree == Tree.linear(tree.modes):
        _train_ranks(axes, ranks[: tree.modes], ranks[tree.modes :])
        return
    leaves = [node for node in tree.preorder if node < tree.modes]
    places = _layout(tree, leaves)
    x, y = places.T
    edges = [
        places[[child, node]]
        for node, children in enumerate(tree.children, tree.modes)
        for child in children
    ]
    axes.add_collection(LineCollection(edges, colors="0.75", linewidths=0.7, zorder=1))
    axes.set_yticks([])
    axes.spines[["left", "top", "right"]].set_visible(False)
    axes.margins(0.07)
    if tree.modes <= _MOST_NUMBERED:
        axes.scatter(x, y, s=230, color="#dbe9f6", edgecolors="C0", clip_on=False)
        for place, rank in zip(places.tolist(), ranks.tolist(), strict=True):
            axes.annotate(str(rank), place, ha="center", va="center_baseline", fontsize="small")
        axes.set_xticks(range(tree.modes), map(str, leaves))
        return
    top = int(ranks.max())
    colours = _colours(min(top, 256))
    dots = axes.scatter(x, y, c=ranks, s=18, cmap=colours, vmin=0.5, vmax=top + 0.5, lw=0)
    whole_numbers(figure.colorbar(dots, label="rank").ax.yaxis)
    whole_numbers(axes.xaxis)
    names = dict(enumerate(map(str, leaves)))
    axes.xaxis.set_major_formatter(FuncFormatter(_Lookup(names)))


def _train_ranks(axes: Axes, leaves: Integers, inner: Integers) -> None:
    """A long train reads better as a profile. Inner node k joins the modes up to k + 1."""
    bonds = np.concatenate([leaves[:1], inner[:-1]])
    axes.plot(np.arange(len(bonds)) + 0.5, bonds, drawstyle="steps-mid", label="between modes")
    axes.plot(leaves, ".", markersize=3, label="of a mode")
    axes.set(ylabel="rank", ylim=(0, 1.3 * max(leaves.max(), inner.max())))
    axes.legend(loc="upper center", ncols=2)
    whole_numbers(axes.xaxis)
    whole_numbers(axes.yaxis)


def _colours(count: int = 256) -> Colormap:
    """Viridis without its yellow, in which small dots vanish on white."""
    return ListedColormap(colormaps["viridis"](np.linspace(0, 0.8, count)))


class _Lookup:
    """Tick labels from a table. Unlike a closure, it lets the figure pickle."""

    def __init__(self, names: dict[int, str]) -> None:
        self._names = names

    def __call__(self, x: float, position: int | None) -> str:
        return self._names.get(round(x), "")


def _layout(tree: Tree, leaves: Sequence[int]) -> Array:
    """Each node's (x, y): between its children, and one step above the highest."""
    places = np.zeros((tree.root + 1, 2))
    places[leaves, 0] = np.arange(tree.modes)
    for node, children in enumerate(tree.children, tree.modes):
        below = places[list(children)]
        places[node] = below[:, 0].mean(), below[:, 1].max() + 1
    return places


def _indices(figure: Figure, axes: Axes, u: Tensor, mode: int) -> None:
    """The active indices, each with the share of the tensor's norm that it carries."""
    basis, (indices, frame, values) = u.bases[mode], singular_frames(u)[1][mode]
    shares = np.linalg.norm(frame * values, axis=1)
    is_active = (shares > _ROUNDING) | (np.arange(len(shares)) == shares.argmax())
    indices, shares = indices[is_active], shares[is_active].clip(_ROUNDING)
    count = f"{len(indices)} active {'index' if len(indices) == 1 else 'indices'}"
    axes.set_title(literal(f"Mode {mode} ({basis.name}): {count}"))
    label = "share of the norm"
    positions = basis.positions(indices)
    if positions is not None:
        x, y = positions
        axes.set(xlabel="position", ylabel="level")
        if np.isfinite(basis.domain).all():
            axes.update_datalim([(end, y[0]) for end in basis.domain])
    elif len(basis.parts) > 1:
        x, y = (_numbers(*distinct_rows(basis, indices, [k])) for k in range(2))
        axes.set(xlabel="member of the first variable", ylabel="member of the second variable")
        whole_numbers(axes.xaxis)
    else:
        x = _numbers(indices, np.arange(len(indices)))
        axes.semilogy(x, shares, "o", markersize=4 if len(x) < 200 else 1.5)
        axes.set(xlabel="member", ylabel=label)
        axes.grid(alpha=0.3)
        whole_numbers(axes.xaxis)
        return
    order = np.argsort(shares)  # of several members in one place, the largest lies on top
    scale = LogNorm(min(shares.min(), 0.1), 1.0)
    dots = axes.scatter(
        x[order], y[order], c=shares[order], s=18, norm=scale, cmap=_colours(), lw=0
    )
    figure.colorbar(dots, label=label)
    whole_numbers(axes.yaxis)


def _numbers(rows: Indices, places: Integers) -> Array:
    """For some rows of an index set: the index itself if it is one number, else its place."""
    return (rows[places, 0] if rows.shape[1] == 1 else places).astype(np.float64)
