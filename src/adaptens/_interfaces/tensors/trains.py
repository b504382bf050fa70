"""A tensor as a train over its modes in any order, with all its weight in the first frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from ..._linalg.dense import qr
from ..._linalg.network import Network
from ..._linalg.restructure import restructure
from ..._linalg.tree import Tree
from ..._types import Array, Indices
from ..basis import Basis
from ..format import TensorFormat
from .conversion import network_of, supports, tensor_from_network
from .tensor import Tensor


@final
@dataclass(frozen=True, eq=False)
class Train:
    """2^exponent times frames[0], contracted with cores[0], cores[1], and so on.

    Attributes:
        order: The mode at each position.
        indices: The index set at each position.
        frames: (n_0, r_0) at position 0, and (n_k, p_k) at position k.
        cores: (r_(k-1), p_k, r_k) for position k = 1, 2, ... The last rank is 1.
    """

    order: Sequence[int]
    indices: Sequence[Indices]
    frames: Sequence[Array]
    cores: Sequence[Array]
    exponent: int = 0

    @staticmethod
    def of(v: Tensor, order: Sequence[int]) -> Train:
        """The cores have orthonormal rows, and all frames but the first orthonormal columns."""
        return Train.of_network(network_of(v), list(supports(v)), order)

    @staticmethod
    def of_network(network: Network, indices: Sequence[Indices], order: Sequence[int]) -> Train:
        """The same for a network on any tree."""
        if network.tree != (tree := Tree.train(order)):
            network = restructure(network, tree)
        carry = network.cores[0] if len(order) == 1 else np.ones((1, 1))
        frames, cores = [], []
        for mode, core in zip(order[:0:-1], network.cores[::-1], strict=False):
            frame, triangle = qr(network.frames[mode])
            core = triangle @ (core @ carry)
            rows, triangle = qr(core.reshape(len(core), -1).T)
            frames.append(frame)
            cores.append(rows.T.reshape(-1, *core.shape[1:]))
            carry = triangle.T
        frames.append(network.frames[order[0]] @ carry)
        sets = [indices[mode] for mode in order]
        return Train(order, sets, frames[::-1], cores[::-1], network.exponent)

    def tensor(self, bases: Sequence[Basis], format: TensorFormat[Any]) -> Tensor:
        """The inverse of `of`. The arrays need not be orthonormal."""
        positions = np.argsort(self.order).tolist()
        arrays = [*(self.frames[k] for k in positions), *(self.cores or [np.ones((1, 1))])]
        network = Network(Tree.train(self.order), arrays, self.exponent)
        return tensor_from_network(bases, [self.indices[k] for k in positions], network, format)
