"""Random tensors in a format, each beside its dense array."""

from __future__ import annotations

from typing import Any, final

import numpy as np

from .._errors import ArgumentError
from .._interfaces.format import TensorFormat
from .._linalg.network import Network
from .._types import Array
from ._dense import full, random_network
from ._hints import Hints
from ._require import (
    ROUNDING,
    norm,
    require,
    require_close,
    require_orthonormal,
)

Format = TensorFormat[Any]


@final
class Case:
    """Random tensors on the format's tree over some number of modes."""

    def __init__(self, format: Format, modes: int) -> None:
        self.format, self.tree, self.rng = format, format.tree(modes), np.random.default_rng(modes)
        self.sizes = [[4, 5, 3][mode % 3] if modes <= 5 else 2 + mode % 2 for mode in range(modes)]

    def network(self, rank: int = 3, decay: float = 1.0) -> Network:
        return random_network(self.rng, self.tree, self.sizes, rank, decay)

    def data(self, rank: int = 3, decay: float = 1.0) -> tuple[Any, Array]:
        """Normal data, and its dense array."""
        data = self.format.orthogonalise(self.network(rank, decay))[0]
        return data, self.dense(data)

    def dense(self, data: Any, exponent: int = 0) -> Array:
        return full(self.format.network(data), exponent)

    def held(self, *data: Any) -> list[Array]:
        """The arrays that these tensors hold, to see that a method does not write to them."""
        return [array for tensor in data for array in self.format.network(tensor).arrays]

    def require_normal(self, what: str, data: Any) -> None:
        network = self.format.network(data)
        require(network.tree == self.tree, f"the network of {what} is not on tree(modes)")
        for array in network.arrays[:-1]:
            message = f"{what} is not normal, as a node below the root lacks orthonormal columns"
            require_orthonormal(array.reshape(-1, array.shape[-1]), message)
        size = norm(full(network))
        require(size == 0 or 2**-8 <= size <= 2**8, f"{what} is not normal: its norm is {size:.3g}")

    def require_result(
        self, what: str, result: tuple[Any, int], expected: Array, size: float = 0.0, shift: int = 0
    ) -> None:
        """`result` is 2^shift times `expected`, up to rounding relative to its norm or `size`."""
        what = f"the result of {what} on {self.tree.modes} modes"
        actual, tol = self.dense(result[0], result[1] - shift), ROUNDING * (size or norm(expected))
        require_close(actual, expected, tol, f"{what} differs from the dense one")
        self.require_normal(what, result[0])


def cases(format: Format, hints: Hints) -> list[Case]:
    """A format may refuse a number of modes, as one with a fixed tree does."""
    accepted = [modes for modes in range(1, 11) if _accepts(format, modes)]
    chosen = hints.modes or [modes for modes in accepted if modes <= 5] or accepted[:1]
    require(chosen, "it refuses 1 to 10 modes, and more are too many for dense arrays")
    return [Case(format, modes) for modes in chosen]


def _accepts(format: Format, modes: int) -> bool:
    try:
        format.tree(modes)
    except ArgumentError:
        return False
    return True
