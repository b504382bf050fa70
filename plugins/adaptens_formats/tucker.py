"""The Tucker format. It needs nothing but the defaults of `TensorFormat`."""

from __future__ import annotations

import math
from typing import final

from adaptens import TensorFormat
from adaptens.toolkit import ArgumentError, Network, Tree

MAX_MODES = 62  # NumPy has 64 axes; the root's rank takes one, and changing trees another


@final
class Tucker(TensorFormat[Network]):
    """One core with an axis for each mode. Its size is the product of the ranks."""

    name = "tucker"

    def tree(self, modes: int) -> Tree:
        if modes > MAX_MODES:
            raise ArgumentError(
                f'format "tucker" holds at most {MAX_MODES} modes, not {modes}, as its one core '
                'has an axis for each: use format="ht"'
            )
        return Tree.flat(modes)

    def quasi_optimality(self, modes: int) -> float:
        return math.sqrt(modes) if modes > 2 else 1.0

    def from_network(self, network: Network) -> Network:
        return network

    def network(self, data: Network) -> Network:
        return data
