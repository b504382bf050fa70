"""The step of a sweep for k vectors, whose residuals are B x - value * M x."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Callable
from typing import final

import numpy as np

from adaptens.toolkit import Array, Network

from ..alternation import Alternation
from ..local import LocalSystem
from ..local_solver import LocalSolver
from ..sites import Move, Site, Sites
from ..system import GalerkinSystem
from .davidson import LocalPencil

# What a truncation may take of the vectors' norm. The residual alone would let it drop one of two
# vectors whose values are equal.
_MOST_DROPPED = 1e-2
# What a sweep's truncations may add, relative to the local residuals that the last sweep met. Close
# values take many sweeps to part. With a tenth of this, the ranks triple in the meantime.
_TRUNCATION = 0.4


@final
class BlockAlternation(Alternation):
    """Sweeps over the Galerkin matrices of B and M. The channels of M follow those of B.

    Args:
        start: Its root has the rank k, and numbers the vectors.
        is_identity: Whether M is, so that the local solves can leave it out.

    Attributes:
        values: The k Ritz values of the last step.
    """

    def __init__(
        self,
        system: GalerkinSystem,
        mass: GalerkinSystem,
        start: Network,
        max_rank: int | None,
        *,
        is_identity: bool,
    ) -> None:
        self._masses, self._is_identity = Sites(mass, mass.rhs), is_identity
        super().__init__(system, start, max_rank, symmetric=True)
        root = self._moves[0][0]
        root.x = root.x[:, :, None, :]
        self._misfits: deque[float] = deque(maxlen=self.length)
        self.values = np.zeros(root.x.shape[3])

    def _tour(self) -> list[Move]:
        """It starts at the root, where the vectors are numbered."""
        nodes = self.sites.by_node
        self._twins = {site: self._masses.by_node[node] for node, site in nodes.items()}
        tour = self.sites.tour()
        first = [site for site, _ in tour].index(nodes[self.sites.tree.root])
        return tour[first:] + tour[:first]

    def _mass(self, local: LocalSystem) -> LocalSystem:
        return LocalSystem(self._twins[local.site], local.view.order[2])

    def networks(self, tolerance: Callable[[float], float]) -> list[Network]:
        """The k vectors, after a local solve that makes them orthonormal again."""
        site, out = self._moves[0]
        local = LocalSystem(site, out)
        x = self._solved(local, local.arranged(site.x), tolerance)[0]
        site.x = x.transpose(*np.argsort(local.view.order), 3)
        return [self.sites.network(number) for number in range(len(self.values))]

    def _updated(
        self,
        solver: LocalSolver,
        local: LocalSystem,
        x: Array,
        load: Array,
        tolerance: Callable[[float], float],
    ) -> tuple[Array, float, float]:
        return self._solved(local, x, tolerance)

    def _solved(
        self, local: LocalSystem, x: Array, tolerance: Callable[[float], float]
    ) -> tuple[Array, float, float]:
        # Until there are values, the tolerance is not known.
        least = self._share * tolerance(1.0) / 2 if self.norm else 0.0
        pencil = LocalPencil(local, None if self._is_identity else self._mass(local))
        rows = np.ascontiguousarray(x.reshape(-1, x.shape[3]).T)
        self.values, rows, before, misfit = pencil.lowest(rows, least)
        self.norm = float(np.linalg.norm(rows))
        if not math.isfinite(self.norm + misfit):
            raise FloatingPointError("a local eigenproblem has overflowed")
        self._misfits.append(before)
        limit = self._share * max(tolerance(1.0), _TRUNCATION * statistics.median(self._misfits))
        return np.ascontiguousarray(rows.T).reshape(x.shape), misfit, limit

    def _half(self, local: LocalSystem, frame: Array) -> Array:
        return np.concatenate([local.tested_half(frame), self._mass(local).tested_half(frame)])

    def _beyond(self, local: LocalSystem, carry: Array) -> Array:
        """(channels, rank, k r')."""
        rank, r, count = carry.shape
        rows = carry.swapaxes(1, 2)
        sides = (local, rows), (self._mass(local), -self.values[:, None] * rows)
        parts = [w.reshape(-1, r) @ side.right.tested.swapaxes(1, 2) for side, w in sides]
        return np.concatenate(parts).reshape(-1, rank, count * parts[0].shape[2])

    def _load(self, local: LocalSystem, load: Array) -> Array:
        return np.zeros((load[..., 0].size, len(self.values) * len(local.legs[2].loads)))

    def _least_rank(self, singular_values: Array) -> int:
        tails = np.cumsum(np.square(singular_values[::-1]))
        return int(np.count_nonzero(tails > _MOST_DROPPED**2 * tails[-1] / len(self.values)))

    def _pass_on(self, site: Site, local: LocalSystem, tested: Array, loads: Array) -> None:
        mass, channels = self._mass(local), local.coupling.core.shape[2]
        super()._pass_on(site, local, tested[:channels], loads)
        super()._pass_on(mass.site, mass, tested[channels:], loads)
