"""A format. These three methods are all that is required; override others to make it fast."""

import math
from typing import final

import numpy as np
from adaptens import TensorFormat
from adaptens.toolkit import Array, Network, Tree, reserve


@final
class Dense(TensorFormat[Array]):
    """The full array of coefficients, with one axis a mode."""

    name = "dense"

    def tree(self, modes: int) -> Tree:
        return Tree.flat(modes)

    def from_network(self, network: Network) -> Array:
        reserve(math.prod(map(len, network.frames)), "a dense array", 'use format="ht"')
        array = network.cores[0][..., 0]
        for frame in network.frames:  # each turns the first axis into the last
            array = np.tensordot(array, frame, (0, 1))
        return array

    def network(self, data: Array) -> Network:
        return Network(self.tree(data.ndim), [*map(np.eye, data.shape), data[..., None]])
