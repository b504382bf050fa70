"""Each parameter's degree, and the few functions of it that the solution needs.

The reduced problem is solved along one parameter at a time, at all its nodes, with the others fixed
at a few samples. The coefficients of these solutions show the degree. Their leading singular
vectors span far fewer functions than that: a coefficient between 0.01 and 1 takes the degree 40,
but only eight functions.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from adaptens.toolkit import Array, locate
from adaptens.toolkit.provisional import Nodes, ParametricForm, Train, left_singular

from .samples import Axis, Samples, core_at
from .space import ReducedSpace

_FEWEST, _MOST = 4, 2048  # nodes; the eigenvectors of the most take a second


def first_count(form: ParametricForm, f: Train, parameter: int) -> int:
    """A number of leading members that hold those of f, if there is one within the limit."""
    basis, count = form.bases[form.order[parameter]], _FEWEST
    while count < _MOST and (locate(f.indices[parameter], basis.first(count)) < 0).any():
        count *= 2
    return basis.size or count


def adapted_axes(
    form: ParametricForm, space: ReducedSpace, f: Train, samples: Samples, tol: float
) -> list[Axis]:
    """Axes that lose about `tol` of the solution's norm, all together."""
    share, axes = tol / math.sqrt(max(len(f.cores), 1)), []
    needed = 1
    before = np.broadcast_to(space.of_load(f), (samples.count, *space.of_load(f).shape))
    for j in range(1, len(form.order)):
        # The last parameter's degree is a good guess, and saves some doublings.
        count = form.bases[form.order[j]].size or max(first_count(form, f, j), needed * 5 // 4 + 2)
        others, count = samples.without(samples.coefficients, j), min(count, _MOST)
        while True:
            nodes = form.nodes(j, count)
            loads = before @ (core_at(nodes, f, j) @ samples.loads[j]).transpose(2, 0, 1)
            coefficients = nodes.vectors @ _solutions(space, nodes, others, loads)
            tails = np.sqrt(np.cumsum(np.square(coefficients[::-1]).sum(axis=1)))[::-1]
            allowed = share * tails[0]
            needed = max(int(np.count_nonzero(tails > allowed / 2)), 1)
            # The last coefficients of a Galerkin solution are too small, so some must be to spare.
            is_complete = len(tails) < count or count in (_MOST, form.bases[form.order[j]].size)
            if needed <= len(tails) - 1 - len(tails) // 8 or is_complete:
                break
            count = min(2 * count, _MOST)
        nodes = _compressed(form.nodes(j, needed), coefficients[:needed], allowed)
        squares = np.square(nodes.vectors.T @ coefficients[:needed]).sum(axis=1)
        axes.append(Axis.of(nodes, f, j, squares))
        before = before @ samples.load_core(j)
    return axes


def _solutions(space: ReducedSpace, nodes: Nodes, others: Array, loads: Array) -> Array:
    """At each node, those of all samples side by side: (p, S N). `loads` is (S, N, p)."""
    solutions = []
    for sample, load in zip(others.T, loads, strict=True):
        coefficients = np.repeat(sample[:, None], load.shape[1], axis=1)
        coefficients[nodes.terms] *= nodes.values
        solutions.append(space.solve(coefficients, load))
    return np.vstack(solutions).T


def _compressed(nodes: Nodes, coefficients: Array, tol: float) -> Nodes:
    """Nodes within the leading singular vectors. Several terms would have no common ones."""
    if len(nodes.terms) > 1:
        return nodes
    frame, singular_values = left_singular(coefficients)
    rank = max(int(np.count_nonzero(np.cumsum(np.square(singular_values[::-1])) > tol**2)), 1)
    mixing = nodes.vectors.T @ frame[:, :rank]
    values, rotation = np.linalg.eigh((mixing.T * nodes.values[0]) @ mixing)
    return replace(nodes, vectors=frame[:, :rank] @ rotation, values=values[None])
