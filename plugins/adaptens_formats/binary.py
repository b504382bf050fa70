"""What the formats on binary trees share."""

from __future__ import annotations

import math

from adaptens import TensorFormat
from adaptens.toolkit import Network


class BinaryFormat(TensorFormat[Network]):
    """A format whose nodes have two children each."""

    def quasi_optimality(self, modes: int) -> float:
        return math.sqrt(max(2 * modes - 3, 1))

    def from_network(self, network: Network) -> Network:
        return network

    def network(self, data: Network) -> Network:
        return data
