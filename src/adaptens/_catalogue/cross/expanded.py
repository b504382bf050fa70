"""From a train on the grids to a tensor on the bases. This takes no calls of the black box."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import islice
from typing import final

import numpy as np

from ..._interfaces.basis import Basis
from ..._interfaces.format import as_format
from ..._interfaces.rhs import Approximation
from ..._interfaces.tensors.conversion import tensor_from_network
from ..._linalg.indices import gather, union
from ..._linalg.network import Network
from ..._linalg.tree import Tree
from ..._resources import reserve
from ..._types import Array, Indices
from ..train_tensor import frame_and_core
from .grid import Column, root_mass
from .train import Train


def gain(basis: Basis) -> float:
    """How much larger a function's integrals against the members are than its norm on the grid."""
    gram = basis.gram(basis.first(32))  # its largest eigenvalue belongs to the coarse members
    return root_mass(basis) * (1.0 if gram is None else math.sqrt(np.linalg.eigvalsh(gram)[-1]))


@final
class ExpandedTrain:
    """A train whose frames are ready to be expanded, each divided by its variable's `gain`."""

    def __init__(self, train: Train, gains: Sequence[float]) -> None:
        self.train = train
        rotated, self._singular_values = train.with_singular_frames()
        self._cores = rotated.cores
        self._columns = [
            [grid.column(column * (root_mass(grid.basis) / divisor)) for column in frame.T]
            for grid, frame, divisor in zip(rotated.grids, rotated.frames, gains, strict=True)
        ]

    def within(self, bases: tuple[Basis, ...], tol: float) -> Approximation:
        """The tensor in the format "tt".

        Each column is cut by itself, which is no projection. So the variables' errors add linearly.
        """
        variables, error = [], 0.0
        for columns, s, core in zip(self._columns, self._singular_values, self._cores, strict=True):
            rows, frame, of_frame = _frame(columns, s, tol / len(self._cores))
            variables.append((rows, frame, core))
            error += of_frame
        remaining = iter(variables)
        modes = [_joined(list(islice(remaining, len(basis.parts)))) for basis in bases]
        indices, frames, cores = zip(*modes, strict=True)
        arrays = [frames[0] @ cores[0][0], *frames[1:], *(cores[1:] or [np.ones((1, 1))])]
        network = Network(Tree.linear(len(bases)), arrays)
        return Approximation(tensor_from_network(bases, indices, network, as_format("tt")), error)


def _frame(columns: Sequence[Column], weights: Array, tol: float) -> tuple[Indices, Array, float]:
    """One variable's frame on its basis, and its error. Column j counts `weights[j]` times."""
    share = tol / math.sqrt(len(columns))
    # The columns have the norm 1, so a looser tolerance than 1/2 would mean nothing.
    expansions = [
        column(share / weight if weight > 2 * share else 0.5)
        for column, weight in zip(columns, weights.tolist(), strict=True)
    ]
    indices = union([expansion.indices for expansion in expansions])[0]
    frame = np.stack([gather(e.indices, e.values, indices) for e in expansions], axis=1)
    return indices, frame, math.hypot(*(weights * [expansion.error for expansion in expansions]))


def _joined(variables: Sequence[tuple[Indices, Array, Array]]) -> tuple[Indices, Array, Array]:
    """The indices, the frame and the core of a mode, from those of its variables."""
    if len(variables) == 1:
        return variables[0]
    indices, frame, core = variables[0]
    whole = frame @ core  # (R, n, R')
    for rows, frame, core in variables[1:]:
        size = len(indices) * len(rows) * (len(whole) * core.shape[2] + indices.shape[1])
        reserve(4 * size, "a frame on a product basis", "use one mode for each variable")
        whole = np.tensordot(whole, frame @ core, 1).reshape(len(whole), -1, core.shape[2])
        indices = np.hstack([indices.repeat(len(rows), 0), np.tile(rows, (len(indices), 1))])
    return indices, *frame_and_core(whole)
