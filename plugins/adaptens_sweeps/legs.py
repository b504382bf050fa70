"""The operator and the right-hand side, as one axis of a core sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, final

import numpy as np

from adaptens.toolkit import Array, Integers
from adaptens.toolkit.provisional import Matrix, cached_property, linear_combination

NO_IDENTITY = -1
_FULL = 2**40
_BAND_COST = 4  # of an entry of a band, in entries of a matrix that BLAS multiplies


@final
@dataclass(eq=False)
class Matrices:
    """One matrix for each *channel*, an index of the operator's core on this axis.

    On a mode's axis they are the factors' Galerkin matrices. On an edge of the tree they are the
    parts of the operator beyond that edge, projected on the n functions that the edge carries.

    Attributes:
        tested: (channels, m, n), or for a large mode a list of sparse matrices. The first n rows
            are the Galerkin matrix. Further rows sketch what lies outside the n functions.
        identity: The channel that is known to hold the identity, or NO_IDENTITY.
        cache: What preconditioners have worked out for these matrices.
    """

    tested: Any
    identity: int
    cache: dict[Any, Any] = field(default_factory=dict)

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.tested, np.ndarray)

    @property
    def size(self) -> int:
        """n."""
        return int(self.tested[0].shape[1])

    @cached_property
    def galerkin(self) -> Any:
        """The square part of `tested`."""
        return self.tested if self.is_sparse else np.ascontiguousarray(self.tested[:, : self.size])

    @cached_property
    def widths(self) -> Integers:
        """The half width of each matrix's band. Those of an edge are full, but for the identity."""
        count, rows = len(self.tested), np.arange(self.size)
        if self.is_sparse or self.tested.shape[1] > self.size:
            return np.where(np.arange(count) == self.identity, 0, _FULL)
        distances = np.where(self.tested != 0, np.abs(rows[:, None] - rows), 0)
        return np.asarray(distances.max(axis=(1, 2)))

    @cached_property
    def means(self) -> Array:
        """The mean eigenvalue of each Galerkin matrix."""
        if self.is_sparse:
            return np.array([matrix.trace() / self.size for matrix in self.tested])
        return np.asarray(self.galerkin.trace(axis1=1, axis2=2) / self.size)


@final
@dataclass(frozen=True, eq=False)
class Leg:
    """`loads`, (m, r_f), is to the right-hand side what `matrices` is to the operator."""

    matrices: Matrices
    loads: Array


def unit_leg() -> Leg:
    """Of an axis of length 1, which pads a core that has fewer than three."""
    return Leg(Matrices(np.ones((1, 1, 1)), 0), np.ones((1, 1)))


@final
@dataclass(frozen=True, eq=False)
class Coupling:
    """The operator's core at one site, (a, b, c), grouped by the pairs (a, c) that it joins.

    Attributes:
        pairs: (terms, 2), sorted.
        weights: (terms, b). Row t combines the matrices of the middle axis into block t.
    """

    core: Array
    pairs: Integers
    weights: Array

    @staticmethod
    def of(core: Array) -> Coupling:
        pairs = np.ascontiguousarray(np.argwhere(core.any(axis=1)))
        return Coupling(core, pairs, core[pairs[:, 0], :, pairs[:, 1]])

    def identity_channel(self, left: int, middle: int) -> int:
        """The last axis's channel that joins these two identity channels and nothing else."""
        if NO_IDENTITY in (left, middle):
            return NO_IDENTITY
        alone = (self.core[left, middle] == 1) & (np.count_nonzero(self.core, axis=(0, 1)) == 1)
        return int(alone.argmax()) if alone.any() else NO_IDENTITY

    def widths(self, middle: Matrices) -> Integers:
        """For each block, the half width of its band, or -1 if that is too wide to be of use."""
        widths = np.where(self.weights != 0, middle.widths, 0).max(axis=1, initial=0)
        return np.where((widths == 0) | (_BAND_COST * (2 * widths + 1) <= middle.size), widths, -1)

    def blocks(self, matrices: Array | Sequence[Matrix]) -> Any:
        """The middle axis's matrix in each term."""
        if isinstance(matrices, np.ndarray):
            flat = self.weights @ matrices.reshape(len(matrices), -1)
            return flat.reshape(len(flat), *matrices.shape[1:])
        return [linear_combination(list(zip(row, matrices, strict=True))) for row in self.weights]
