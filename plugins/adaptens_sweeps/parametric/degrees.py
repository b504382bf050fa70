"""Each parameter's degree, and the few functions of it that the solution needs.

The reduced problem is solved along one parameter at a time, at all its nodes, with the others fixed
at a few samples. The coefficients of these solutions show the degree. Their leading singular
vectors span far fewer functions than that: a coefficient between 0.01 and 1 takes the degree 40,
but only eight functions. Samples are added until those functions hold the solutions at fresh ones.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from adaptens.toolkit import Array, locate
from adaptens.toolkit.provisional import (
    EPS,
    Nodes,
    ParametricForm,
    Train,
    left_singular,
    truncation,
)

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
    form: ParametricForm, space: ReducedSpace, f: Train, samples: Samples, first: int, tol: float
) -> list[Axis]:
    """Axes that add about `tol` to the relative residual. They use at least `first` samples."""
    share, axes, needed = tol / math.sqrt(max(len(f.cores), 1)), [], 1
    before = np.broadcast_to(space.of_load(f), (samples.count, *space.of_load(f).shape))
    for j in range(1, len(form.order)):
        # The last parameter's degree is a good guess, and saves some doublings.
        count = form.bases[form.order[j]].size or max(first_count(form, f, j), needed * 5 // 4 + 2)
        count = max(count, first * 2 // 3)  # few nodes may have missed a feature
        lines = _Lines(form, space, f, samples, j, before)
        axes.append(lines.axis(count, first, share))
        needed, before = len(axes[-1].nodes.indices), before @ samples.load_core(j)
    return axes


@final
@dataclass(frozen=True, eq=False)
class _Lines:
    """The lines along one parameter through the samples.

    Attributes:
        before: The load, with the earlier parameters fixed at the samples, (S, N, r_f).
    """

    form: ParametricForm
    space: ReducedSpace
    f: Train
    samples: Samples
    parameter: int
    before: Array

    def axis(self, count: int, used: int, share: float) -> Axis:
        """From `count` members and `used` samples, which are doubled as needed."""
        most = self.form.bases[self.form.order[self.parameter]].size or _MOST
        count = min(count, most)
        (coefficients, size), is_confirmed = self._solved(count, range(used)), False
        while True:
            allowed = max(share, 4 * count * EPS) * size  # the second is the nodes' rounding
            needed = truncation(np.linalg.norm(coefficients, axis=1), allowed / 2)[0]
            members = len(coefficients)
            # The last coefficients of a Galerkin solution are too small, so some must be to spare.
            # Two are the least, as every other coefficient of an even function is zero.
            if needed > members - 2 - members // 8 and members == count < most:
                count = min(2 * count, most)
                coefficients, size = self._solved(count, range(used))
                continue
            nodes = self.form.nodes(self.parameter, needed)
            nodes = _compressed(nodes, coefficients[:needed], allowed)
            vectors = np.pad(nodes.vectors, ((0, members - needed), (0, 0)))
            if is_confirmed or vectors.shape[1] == needed or 2 * used > self.samples.count:
                squares = np.square(vectors.T @ coefficients).sum(axis=1)
                return Axis.of(nodes, self.f, self.parameter, squares)
            fresh, fresh_size = self._solved(count, range(used, 2 * used))
            missed = np.linalg.norm(fresh - vectors @ (vectors.T @ fresh))
            is_confirmed = bool(missed * size <= 2 * allowed * fresh_size)
            coefficients, size = np.hstack([coefficients, fresh]), math.hypot(size, fresh_size)
            used *= 2

    def _solved(self, count: int, some: range) -> tuple[Array, float]:
        """The solutions' coefficients, (count, len(some) N), and the norm to measure errors by."""
        j, samples = self.parameter, self.samples
        nodes, others = self.form.nodes(j, count), samples.without(samples.coefficients, j)
        beyond = core_at(nodes, self.f, j) @ samples.loads[j][:, some]
        loads, solutions = self.before[some] @ beyond.transpose(2, 0, 1), []  # (S, N, p)
        for sample, load in zip(others.T[some], loads, strict=True):
            coefficients = np.repeat(sample[:, None], load.shape[1], axis=1)
            coefficients[nodes.terms] *= nodes.values
            solutions.append(self.space.solve(coefficients, load))
        at_nodes = np.vstack(solutions).T
        return nodes.vectors @ at_nodes, float(min(np.linalg.norm(at_nodes), np.linalg.norm(loads)))


def _compressed(nodes: Nodes, coefficients: Array, tol: float) -> Nodes:
    """Nodes within the leading singular vectors. Several terms would have no common ones."""
    if len(nodes.terms) > 1:
        return nodes
    frame, singular_values = left_singular(coefficients)
    frame = frame[:, : truncation(singular_values, tol)[0]]
    mixing = nodes.vectors.T @ frame
    values, rotation = np.linalg.eigh((mixing.T * nodes.values[0]) @ mixing)
    return replace(nodes, vectors=frame @ rotation, values=values[None])
