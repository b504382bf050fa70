"""The interface of a tensor format."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from .. import _registry
from .._linalg import plain
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._linalg.plain import Placement
from .._linalg.scale import Scale
from .._linalg.tree import Tree
from .._types import Array, Integers
from .named import Named

Data = TypeVar("Data")


class TensorFormat(Named, ABC, Generic[Data]):
    """How cores join mode frames. It sees rows of frames, and never what they stand for.

    `Data` is whatever the format stores for one tensor; it is immutable and pickles. Three
    methods are required. The others go through them in plain NumPy, and may be overridden.

    A method that returns `(data, exponent)` stands for 2^exponent times `data`, and its data is
    *normal*: orthogonalised, and of a norm near 1 or zero. All data that these methods receive is
    normal, except for the `core` of `apply_core`.
    """

    @abstractmethod
    def tree(self, modes: int) -> Tree:
        """The tree of this format's networks over that many modes."""

    @abstractmethod
    def from_network(self, network: Network) -> Data:
        """Store a network that is on `tree(modes)` and has the exponent 0."""

    @abstractmethod
    def network(self, data: Data) -> Network:
        """The inverse of `from_network`. Orthonormal columns that went in come out orthonormal."""

    def with_tree(self, tree: Tree | str) -> TensorFormat[Data]:
        """This format on a suggested tree, "balanced" or "linear". It may ignore the hint."""
        return self

    def quasi_optimality(self, modes: int) -> float:
        """By what factor at most `truncate` errs more than the best tensor of the same ranks."""
        tree = self.tree(modes)
        return math.sqrt(tree.root - (len(tree.children[-1]) == 2))

    def orthogonalise(self, network: Network) -> tuple[Data, int]:
        """Take in a network on `tree(modes)`, however its weight is spread."""
        result = plain.orthogonalise(network)
        return self.from_network(Network(result.tree, result.arrays)), result.exponent

    def network_view(self, data: Data) -> Network:
        """`network`, for reading only. Its arrays may be views of the data, with any strides."""
        return self.network(data)

    def outer(self, columns: PerMode[Array]) -> tuple[Data, int]:
        """The product of one vector, (n,), a mode."""
        return self.orthogonalise(plain.outer(self.tree(len(columns)), columns))

    def combine(
        self, terms: Sequence[Data], weights: Sequence[float], placements: PerMode[Placement]
    ) -> tuple[Data, int]:
        """The sum of weights[k] * terms[k], with the rows of each mode placed as given."""
        networks = [self.network(term) for term in terms]
        return self.orthogonalise(plain.combine(networks, weights, placements))

    def frames(self, data: Data) -> PerMode[Array]:
        """Each mode's frame, (n, r), with orthonormal columns."""
        return PerMode.of(self.network(data).frames)

    def replace_frames(self, data: Data, frames: PerMode[Array]) -> tuple[Data, int]:
        """Put any matrices, (m, r), in the place of `frames(data)`."""
        return self.orthogonalise(self.network(data).with_frames(frames))

    def apply_core(self, core: Data, data: Data, images: PerMode[Array]) -> tuple[Data, int]:
        """The sum over n of `core[n]` times data, with the frame `images[i][:, n_i, :]` in mode i.

        `core` is an operator's tensor of coefficients; images[i] has shape (m, R_i, r).
        """
        return self.orthogonalise(plain.apply_core(self.network(core), self.network(data), images))

    def singular_frames(self, data: Data) -> tuple[Data, PerMode[tuple[Array, Array]]]:
        """The same tensor, normal, with frames U that are singular vectors; and each (U, s).

        For any matrix E on one mode, ||E tensor|| is at most the Frobenius norm of E U diag(s).
        A format that keeps frames of its own, as a full array does, gets an s that fits those.
        """
        network = self.network(data)
        svds = [pair for _, pair in sorted(plain.edge_svds(network).items())][: network.tree.modes]
        # Completed to square matrices, so that the parents keep their orthonormal columns.
        rotations = [np.hstack([u, np.linalg.qr(u, "complete")[0][:, len(s) :]]) for u, s in svds]
        rotated = self.from_network(plain.project(network, dict(enumerate(rotations))))
        values = [np.pad(s, (0, len(u) - len(s))) for u, s in svds]
        frames = [
            frame @ rotation for frame, rotation in zip(network.frames, rotations, strict=True)
        ]
        if not all(map(_same_frame, frames, self.frames(rotated))):
            rotated, frames = data, list(network.frames)
            values = [_dominating_weights(u * s) for u, s in svds]
        return rotated, PerMode.of(list(zip(frames, values, strict=True)))

    def truncate(self, data: Data, tol: float, max_rank: int | None) -> tuple[Data, int, float]:
        """Lower the ranks: (data, exponent, a bound of the error).

        The error is at most `tol` unless `max_rank` forces more. No rank falls below 1.
        """
        network, error = plain.truncate(self.network(data), tol, max_rank)
        return *self.orthogonalise(network), error

    def norm(self, data: Data) -> float:
        """The l2 norm."""
        return float(np.linalg.norm(self.network(data).arrays[-1]))

    def inner(self, x: Data, y: Data, rows: PerMode[tuple[Integers, Integers] | None]) -> Scale:
        """The inner product. In each mode, `rows` pairs rows of x with rows of y (None: all)."""
        networks = [self.network(x), self.network(y)]
        for side, network in enumerate(networks):
            pairs = zip(network.frames, rows, strict=True)
            networks[side] = network.with_frames(f if r is None else f[r[side]] for f, r in pairs)
        return plain.inner(*networks)

    def ranks(self, data: Data) -> Integers:
        """The rank of each node, in the tree's numbering."""
        return np.array([array.shape[-1] for array in self.network(data).arrays], dtype=np.int64)


def _same_frame(a: Array, b: Array) -> bool:
    return a.shape == b.shape and bool(np.abs(a - b).max() <= 1e-15)


def _dominating_weights(factor: Array) -> Array:
    """An s with factor @ factor.T <= diag(s)^2: the rows' norms, times how much they overlap."""
    sizes: Array = np.linalg.norm(factor, axis=1)
    return sizes * float(np.linalg.norm(factor / np.where(sizes > 0, sizes, 1.0)[:, None], 2))


def as_format(given: Any) -> TensorFormat[Any]:
    """From a name or an object."""
    return given if isinstance(given, TensorFormat) else _registry.create("format", given, {})
