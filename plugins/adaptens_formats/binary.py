"""What the formats on binary trees share: packed storage, and compiled sweeps over it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from adaptens import TensorFormat
from adaptens.toolkit import Array, Integers, Network, PerMode, Placement, Scale

from . import orthogonal, singular
from .inner import inner
from .packed import Packed, pack


class BinaryFormat(TensorFormat[Packed]):
    """A format whose nodes have two children each. A single mode takes the plain defaults."""

    def quasi_optimality(self, modes: int) -> float:
        return math.sqrt(max(2 * modes - 3, 1))

    def from_network(self, network: Network) -> Packed:
        return pack(network)

    def network(self, data: Packed) -> Network:
        return data.network()

    def network_view(self, data: Packed) -> Network:
        return data.network(copy=False)

    def orthogonalise(self, network: Network) -> tuple[Packed, int]:
        if network.tree.modes == 1:
            return super().orthogonalise(network)
        data, exponent = orthogonal.normalised(pack(network))
        return data, exponent + network.exponent if data.norm else 0

    def outer(self, columns: PerMode[Array]) -> tuple[Packed, int]:
        if len(columns) == 1:
            return super().outer(columns)
        return orthogonal.outer(self.tree(len(columns)), columns)

    def combine(
        self, terms: Sequence[Packed], weights: Sequence[float], placements: PerMode[Placement]
    ) -> tuple[Packed, int]:
        if len(placements) == 1:
            return super().combine(terms, weights, placements)
        return orthogonal.combine(terms, weights, placements)

    def frames(self, data: Packed) -> PerMode[Array]:
        return data.mode_frames()

    def replace_frames(self, data: Packed, frames: PerMode[Array]) -> tuple[Packed, int]:
        if data.tree.modes == 1:
            return super().replace_frames(data, frames)
        return orthogonal.replace_frames(data, frames)

    def apply_core(self, core: Packed, data: Packed, images: PerMode[Array]) -> tuple[Packed, int]:
        if data.tree.modes == 1:
            return super().apply_core(core, data, images)
        return orthogonal.apply_core(core, data, images)

    def singular_frames(self, data: Packed) -> tuple[Packed, PerMode[tuple[Array, Array]]]:
        if data.tree.modes == 1:
            return super().singular_frames(data)
        return singular.singular_frames(data)

    def truncate(self, data: Packed, tol: float, max_rank: int | None) -> tuple[Packed, int, float]:
        if data.tree.modes == 1:
            return super().truncate(data, tol, max_rank)
        return singular.truncate(data, tol, max_rank)

    def norm(self, data: Packed) -> float:
        return data.norm

    def inner(self, x: Packed, y: Packed, rows: PerMode[tuple[Integers, Integers] | None]) -> Scale:
        if x.tree.modes == 1:
            return super().inner(x, y, rows)
        return inner(x, y, rows)

    def ranks(self, data: Packed) -> Integers:
        return data.ranks
