"""Fresh random points, at which an approximation is compared with the black box.

Half of them follow the bases' measures, and find what the approximation has missed. The others
follow its square, since in many variables the norm may come from a region of tiny measure. Each
point is weighted by the mixture of the two densities. Once they have served, they become anchors.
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
        norm: The estimate of the norm of g.
        error: The estimate of the distance between g and the approximation.
    """

    points: Array
    values: Array
    log_envelopes: Array
    worst_first: Integers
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
        return np.exp(self._totals[1] - self.log_envelopes[:, group.start : group.stop].sum(axis=1))


def probed(g: BlackBox, grids: Sequence[Grid], u: Train | None, earlier: Probes | None) -> Probes:
    """The earlier probes, with fresh ones at which g is compared with u, or with zero."""
    known = len(earlier.points) if earlier else 0
    random = np.random.default_rng(known)
    rank = max(max(core.shape) for core in u.cores) if u else 0
    count = max(LEAST_PROBES, 4 * rank)  # the next pass may need three anchors for each rank
    if u is not None and u.norm:
        points = np.vstack([_by_measure(grids, count // 2, random), u.drawn(count // 2, random)])
    else:
        points, u = _by_measure(grids, count, random), None
    envelopes = np.stack([grid.envelope(x) for grid, x in zip(grids, points.T, strict=True)], axis=1)
    logs = np.log(np.maximum(envelopes, np.finfo(float).tiny))
    values, approximate = g.at(points), u(points) if u else np.zeros(count)
    root_density = np.exp(logs.sum(axis=1))
    if u:
        root_density = np.hypot(root_density, approximate / u.norm) / math.sqrt(2)
    sizes = np.maximum(root_density, np.finfo(float).tiny) * math.sqrt(count)
    errors, norm = np.abs(values - approximate) / sizes, frobenius(values / sizes)
    if earlier:
        points, logs = np.vstack([earlier.points, points]), np.vstack([earlier.log_envelopes, logs])
        values = np.concatenate([earlier.values, values])
    worst_first = known + np.argsort(-errors, kind="stable")
    return Probes(points, values, logs, worst_first, norm, frobenius(errors))


def _by_measure(grids: Sequence[Grid], count: int, random: np.random.Generator) -> Array:
    """Points, (count, variables), whose variables are independent."""
    points = np.empty((count, len(grids)))
    for k, grid in enumerate(grids):
        nodes, root_weights = grid.fresh_rule(random)
        weights = np.square(root_weights * grid.envelope(nodes))
        points[:, k] = random.choice(nodes, count, p=weights / weights.sum())
    return points
