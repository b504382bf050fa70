"""Fresh random points, at which an approximation is compared with the black box.

In many variables, both the norm and the error may come from a region of tiny measure, such as a
corner. So only a third of the points follow the bases' measures. A third follow the square of the
approximation, and a third the square of its latest change, near which the error tends to remain.
Each point is weighted by the mixture of these densities. Once they have served, they are anchors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from ..._caching import cached_property
from ..._linalg.dense import frobenius
from ..._types import Array, Integers
from .black_box import BlackBox, Keys, keys_of
from .grid import Grid
from .train import Train

LEAST_PROBES = 200  # after each pass


@final
@dataclass(frozen=True, eq=False)
class Probes:
    """All points that have been drawn, and what the latest have shown.

    Attributes:
        points: (n, variables).
        values: Those of g, (n,).
        log_envelopes: The logarithm of each grid's envelope at each point, (n, variables).
        worst_first: The rows of the latest points, by falling error.
        sizes: For these rows, what to divide a value by, so that squares add up to an integral.
        norm: The estimate of the norm of g.
        error: The estimate of the distance between g and the approximation.
    """

    points: Array
    values: Array
    log_envelopes: Array
    worst_first: Integers
    sizes: Array
    norm: float
    error: float

    @cached_property
    def _totals(self) -> tuple[Keys, Array]:
        return keys_of(self.points), self.log_envelopes.sum(axis=1)

    def keys_outside(self, group: range) -> Keys:
        """For each point, a hash of its other variables."""
        return self._totals[0] - keys_of(self.points[:, group.start : group.stop], group.start)

    def envelope_outside(self, group: range) -> Array:
        """For each point, the product of the envelopes of its other variables."""
        inside: Array = self.log_envelopes[:, group.start : group.stop].sum(axis=1)
        return np.exp(self._totals[1] - inside)


def probed(
    g: BlackBox, grids: Sequence[Grid], trains: Sequence[Train], earlier: Probes | None
) -> Probes:
    """The earlier probes, with fresh ones at which g is compared with the last train, or zero."""
    known = len(earlier.points) if earlier else 0
    random = np.random.default_rng(known)
    guides = [*trains[-1:], *(trains[-1].minus(before) for before in trains[-2:-1])]
    guides = [guide for guide in guides if guide.norm]
    rank = max((max(core.shape) for guide in guides for core in guide.cores), default=0)
    # The next pass may take three anchors for each rank.
    each = max(LEAST_PROBES, 3 * rank) // (1 + len(guides))
    points = np.vstack([_by_measure(grids, each, random), *(v.drawn(each, random) for v in guides)])
    envelopes = np.stack(
        [grid.envelope(x) for grid, x in zip(grids, points.T, strict=True)], axis=1
    )
    logs = np.log(np.maximum(envelopes, np.finfo(float).tiny))
    root_densities = [np.exp(logs.sum(axis=1)), *(v(points) / v.norm for v in guides)]
    sizes = np.maximum(np.hypot.reduce(root_densities), np.finfo(float).tiny) * math.sqrt(each)
    values = g.at(points)
    errors = np.abs(values - (trains[-1](points) if trains else 0.0)) / sizes
    norm, error = frobenius(values / sizes), frobenius(errors)
    if earlier:
        # Few of the probes before were anchors, so they give a second opinion for nothing.
        rows = earlier.worst_first
        again = np.abs(earlier.values[rows] - trains[-1](earlier.points[rows])) / earlier.sizes
        error = max(error, frobenius(again))
        points, logs = np.vstack([earlier.points, points]), np.vstack([earlier.log_envelopes, logs])
        values = np.concatenate([earlier.values, values])
    order = np.argsort(-errors, kind="stable")
    return Probes(points, values, logs, known + order, sizes[order], norm, error)


def _by_measure(grids: Sequence[Grid], count: int, random: np.random.Generator) -> Array:
    """Points, (count, variables), whose variables are independent."""
    points = np.empty((count, len(grids)))
    for k, grid in enumerate(grids):
        nodes, root_weights = grid.fresh_rule(random)
        weights = np.square(root_weights * grid.envelope(nodes))
        points[:, k] = random.choice(nodes, count, p=weights / weights.sum())
    return points
