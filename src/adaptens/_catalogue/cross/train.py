"""A black box in train form: each variable has a frame on its grid, and a core."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from ..._linalg.dense import frobenius, left_singular, multiply_axes, qr, unfolding
from ..._resources import count_operations
from ..._types import Array, Integers
from .grid import Grid

_MOST_CANDIDATES = 1024  # among which a coordinate is drawn; a larger rule is thinned first
_BATCH = 2**20  # floats in the slices of a core at several points: 8 MiB


@final
@dataclass(frozen=True, eq=False)
class Train:
    """Frames, (n, r), and cores, (R, r, R'). All but the last core have orthonormal columns."""

    grids: Sequence[Grid]
    frames: Sequence[Array]
    cores: Sequence[Array]

    @property
    def norm(self) -> float:
        """The L2 norm under the grids' measures."""
        return frobenius(self.cores[-1])

    def __call__(self, points: Array) -> Array:
        """The values, (n,), at these points, (n, variables)."""
        left = np.ones((len(points), 1))
        for grid, frame, core, x in zip(self.grids, self.frames, self.cores, points.T, strict=True):
            left = _contracted(core, left, grid.evaluate(frame, x))
        return left[:, 0]

    def minus(self, other: Train) -> Train:
        """The difference, with `other` interpolated on these grids."""
        frames, cores, left = [], [], np.array([[1.0, -1.0]])
        for k, grid in enumerate(self.grids):
            moved = grid.interpolate(other.grids[k].evaluate(other.frames[k], grid.nodes))
            frame, middle = qr(np.hstack([self.frames[k], moved]))
            (rank, width, _), ours, theirs = self.cores[k].shape, self.cores[k], other.cores[k]
            ours = multiply_axes(ours, [left[:, :rank], middle[:, :width]])
            theirs = multiply_axes(theirs, [left[:, rank:], middle[:, width:]])
            columns, left = qr(np.dstack([ours, theirs]).reshape(len(left) * len(middle), -1))
            frames.append(frame)
            cores.append(columns.reshape(len(ours), len(middle), -1))
        cores[-1] = cores[-1] @ left.sum(axis=1, keepdims=True)
        return Train(self.grids, frames, cores)

    def drawn(self, count: int, random: np.random.Generator) -> Array:
        """Random points, (count, variables), whose density is the square of this function.

        The last variable is drawn first, and each other given those after it. The functions of the
        variables before it are orthonormal, so its density is a mixture with one term for each.
        """
        points, right = np.empty((count, len(self.grids))), np.ones((count, 1))
        cores = [*self.cores[:-1], self.cores[-1] / self.norm]
        for k, core in reversed(list(enumerate(cores))):
            nodes, root_weights = self.grids[k].fresh_rule(random)
            values = self.grids[k].evaluate(self.frames[k], nodes) * root_weights[:, None]
            if len(nodes) > _MOST_CANDIDATES:
                sizes = np.linalg.norm(values, axis=1)
                kept = random.choice(len(nodes), _MOST_CANDIDATES, p=sizes**2 / (sizes @ sizes))
                nodes, values = nodes[kept], values[kept] / sizes[kept, None]
            terms = []
            for rows in _batches(count, core[..., 0].size):
                slices = np.tensordot(right[rows], core, (1, 2))  # (rows, R, r)
                term = _drawn_columns(np.square(slices).sum(axis=2), random)
                terms.append(slices[np.arange(len(slices)), term])
            chosen = _drawn_columns(np.square(np.vstack(terms) @ values.T), random)
            points[:, k], right = nodes[chosen], _contracted(core.T, right, values[chosen])
            right /= np.linalg.norm(right, axis=1, keepdims=True) + np.finfo(float).tiny
        return points

    def with_singular_frames(self) -> tuple[Train, list[Array]]:
        """The same function with singular vectors as its frames; and their singular values."""
        frames, cores, singular_values = list(self.frames), list(self.cores), []
        right = np.ones((1, 1))
        for k in reversed(range(len(cores))):
            weighted = cores[k] @ right
            u, s = left_singular(unfolding(weighted, 1))
            frames[k], cores[k] = frames[k] @ u, u.T @ cores[k]
            singular_values.append(s)
            right = np.multiply(*left_singular(unfolding(weighted, 0)))
        return Train(self.grids, frames, cores), singular_values[::-1]


def _batches(count: int, floats_each: int) -> Iterator[slice]:
    step = max(_BATCH // floats_each, 1)
    return (slice(start, start + step) for start in range(0, count, step))


def _contracted(core: Array, first: Array, second: Array) -> Array:
    """For each of n points, the core with a vector on each of its first two axes, (n, R')."""
    count_operations(2 * len(first) * core.size)
    return np.vstack(
        [
            np.einsum("nab,na->nb", np.tensordot(first[rows], core, 1), second[rows])
            for rows in _batches(len(first), core[0].size)
        ]
    )


def _drawn_columns(weights: Array, random: np.random.Generator) -> Integers:
    """For each row, a column that is drawn with a probability in proportion to its weight."""
    cumulative = weights.cumsum(axis=1)
    levels = random.random((len(weights), 1)) * cumulative[:, -1:]
    columns: Integers = (cumulative < levels).sum(axis=1)
    return columns
