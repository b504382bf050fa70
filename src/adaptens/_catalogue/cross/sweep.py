"""One pass of cross approximation over the variables, from the first to the last.

Fixing all variables outside a group at a sample point, an *anchor*, leaves a function of that
group. The principal components of a few such functions span nearly all others. As many points of
the group as there are components, the *pivots*, then determine any function in their span.

The groups are each single variable k, which is sampled on its grid, and each run 0, ..., k, which
is sampled at the pairs of a pivot of 0, ..., k - 1 and one of k. This is Nouy's higher-order
principal component analysis. As anchors are whole random points, it sees couplings between
variables that lie far apart, and its truncations are in L2.

A pass starts from the grids and anchors of the last, and prefers its pivots. So most of the values
that it needs are known already.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import final

import numpy as np
import scipy

from ..._linalg.dense import left_singular, multiply_axes
from ..._linalg.truncation import truncation
from ..._types import Array, Integers
from .black_box import BlackBox, keys_of
from .grid import Grid
from .probes import Probes
from .train import Train

_WORST_ANCHORS = 2  # each pass takes in these many of the points where the last one erred most
_PREFERENCE = 4.0  # a new pivot replaces an old one only if it is this many times better
# A pass adds at most half to a group's anchors and to a grid's nodes, and these many. A g that has
# no low rank or is noisy then gives results on the way, before it has used up the calls.
_SPARE_ANCHORS, _SPARE_NODES = 6, 128


@final
@dataclass(frozen=True, eq=False)
class Group:
    """What a pass has found for some variables, on which it keeps r orthonormal functions.

    Attributes:
        anchors: Rows of the probes.
        pivots: (r, the group's variables).
        values: The functions at the pivots, (r, r).
        inverse: From values at the pivots to coefficients, (r, r).
    """

    anchors: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    pivots: Array = field(default_factory=lambda: np.zeros((1, 0)))
    values: Array = field(default_factory=lambda: np.ones((1, 1)))
    inverse: Array = field(default_factory=lambda: np.ones((1, 1)))


@final
class Sweep:
    """The pass in which each group is resolved to `tol`, relative to the norm of g.

    Attributes:
        train: The result.
        groups: What the next pass starts from.
        known_error: The relative error that the grids and the truncations show by themselves.
        is_cut_short: Whether some group has met a limit of its growth.
    """

    def __init__(
        self,
        g: BlackBox,
        probes: Probes,
        tol: float,
        grids: Sequence[Grid],
        earlier: dict[range, Group],
    ) -> None:
        self._g, self._probes, self._tol, self._earlier = g, probes, tol, earlier
        self.groups: dict[range, Group] = {}
        self.known_error, self.is_cut_short = 0.0, False
        leaves = [self._variable(k, grid) for k, grid in enumerate(grids)]
        left, cores = Group(), []
        for k in range(len(grids)):
            cores.append(self._run(k, left, self.groups[range(k, k + 1)]))
            left = self.groups[range(k + 1)]
        self.train = Train([grid for grid, _ in leaves], [frame for _, frame in leaves], cores)

    def _variable(self, k: int, grid: Grid) -> tuple[Grid, Array]:
        """The grid and the frame of variable k."""
        group, most_nodes = range(k, k + 1), 3 * len(grid.nodes) // 2 + _SPARE_NODES
        anchors = self._first_anchors(group)
        while True:
            points = self._probes.points[anchors]
            fibres = grid.interpolate(self._g.block(grid.nodes[:, None], slice(k, k + 1), points))
            sizes = self._sizes(fibres, group, anchors)
            fibres, at_anchors = fibres / sizes, self._probes.values[anchors] / sizes
            finer, error = grid.refined(fibres, points[:, k], at_anchors, self._tol)
            if finer is not grid and len(grid.nodes) < most_nodes:
                grid = finer
                continue
            frame, dropped = self._principal_components(fibres)
            if not len(further := self._further_anchors(group, anchors, frame.shape[1])):
                break
            anchors = np.concatenate([anchors, further])
        self.is_cut_short |= finer is not grid
        self.known_error = math.hypot(self.known_error, error, dropped)
        values = grid.evaluate(frame, grid.nodes)
        self._choose_pivots(group, anchors, grid.nodes[:, None], values, grid.root_weights)
        return grid, frame

    def _run(self, k: int, left: Group, leaf: Group) -> Array:
        """The core, (R, r, R'), that joins variable k to those before it."""
        group, shape = range(k + 1), (len(left.pivots), len(leaf.pivots), -1)
        rows = np.hstack([left.pivots.repeat(shape[1], 0), np.tile(leaf.pivots, (shape[0], 1))])

        def coefficients(anchors: Integers) -> Array:
            values = self._g.block(rows, slice(0, k + 1), self._probes.points[anchors])
            inverses = [left.inverse, leaf.inverse]
            return multiply_axes(values.reshape(shape), inverses).reshape(len(rows), -1)

        if k + 1 == self._probes.points.shape[1]:  # no variable is left to be fixed
            self.groups.setdefault(group, Group())
            return coefficients(np.zeros(1, dtype=np.int64)).reshape(shape)
        if k == 0:
            return np.eye(shape[1])[None]
        anchors = self._first_anchors(group)
        while True:
            columns = coefficients(anchors)
            core, dropped = self._principal_components(
                columns / self._sizes(columns, group, anchors)
            )
            if not len(further := self._further_anchors(group, anchors, core.shape[1])):
                break
            anchors = np.concatenate([anchors, further])
        self.known_error = math.hypot(self.known_error, dropped)
        values = multiply_axes(core.reshape(shape), [left.values, leaf.values]).reshape(core.shape)
        root_weights = np.outer(*(np.hypot.reduce(part.inverse, axis=0) for part in (left, leaf)))
        self._choose_pivots(group, anchors, rows, values, root_weights.ravel())
        return core.reshape(shape)

    def _first_anchors(self, group: range) -> Integers:
        kept = self._earlier.get(group, Group()).anchors
        return np.concatenate([kept, self._probes.worst_first[:_WORST_ANCHORS]])

    def _further_anchors(self, group: range, anchors: Integers, rank: int) -> Integers:
        """Those that are lacking for `rank` components to be trusted, as far as there are any."""
        keys = self._probes.keys_outside(group)
        have = np.unique(keys[anchors])
        lacking = rank + 3 + rank // 2 - len(have)
        if lacking <= 0:
            return anchors[:0]
        candidates = self._probes.worst_first
        candidates = candidates[np.sort(np.unique(keys[candidates], return_index=True)[1])]
        candidates = candidates[~np.isin(keys[candidates], have)]
        room = (
            3 * len(self._earlier.get(group, Group()).anchors) // 2 + _SPARE_ANCHORS - len(anchors)
        )
        self.is_cut_short |= room <= 0 and len(candidates) > 0
        return candidates[: min(lacking, max(room, 0))]

    def _sizes(self, columns: Array, group: range, anchors: Integers) -> Array:
        """What to divide each column by, so that their squares add up to an integral over g^2.

        As many anchors follow the measure as follow g^2, whose marginal is a column's squared norm.
        """
        typical = self._probes.norm * self._probes.envelope_outside(group)[anchors]
        sizes = np.hypot(typical, np.hypot.reduce(columns, axis=0)) * math.sqrt(len(anchors) / 2)
        return np.where(sizes > 0, sizes, 1.0)

    def _principal_components(self, columns: Array) -> tuple[Array, float]:
        """The fewest orthonormal vectors that leave at most `tol`, and what they leave."""
        u, s = left_singular(columns)
        rank, dropped = truncation(s, self._tol)
        return u[:, :rank], dropped

    def _choose_pivots(
        self, group: range, anchors: Integers, rows: Array, values: Array, root_weights: Array
    ) -> None:
        """Record the group, with the rows at which the weighted values have a large volume."""
        old = keys_of(self._earlier.get(group, Group()).pivots, group.start)
        preference = np.where(np.isin(keys_of(rows, group.start), old), _PREFERENCE, 1.0)
        weighted = values * root_weights[:, None]
        order = scipy.linalg.qr(weighted.T * preference, mode="r", pivoting=True)[1]
        chosen = order[: values.shape[1]]
        inverse = np.linalg.inv(weighted[chosen]) * root_weights[chosen]
        self.groups[group] = Group(anchors, rows[chosen], values[chosen], inverse)
