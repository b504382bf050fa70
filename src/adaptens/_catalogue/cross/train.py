"""A black box in train form: each variable has a frame on its grid, and a core."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from ..._linalg.dense import frobenius, left_singular, multiply_axes, qr, unfolding
from ..._types import Array
from .grid import Grid

_MOST_CANDIDATES = 1024  # among which a coordinate is drawn; a larger rule is thinned first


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
            left = np.einsum("nab,na->nb", np.tensordot(left, core, 1), grid.evaluate(frame, x))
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

        The last variable is drawn first, and each other given those after it.
        """
        points, right = np.empty((count, len(self.grids))), np.full((count, 1), 1 / self.norm)
        for k in reversed(range(len(self.grids))):
            nodes, root_weights = self.grids[k].fresh_rule(random)
            values = self.grids[k].evaluate(self.frames[k], nodes) * root_weights[:, None]
            if len(nodes) > _MOST_CANDIDATES:
                sizes = np.linalg.norm(values, axis=1)
                kept = random.choice(len(nodes), _MOST_CANDIDATES, p=sizes**2 / (sizes @ sizes))
                nodes, values = nodes[kept], values[kept] / sizes[kept, None]
            slices = np.tensordot(right, self.cores[k], (1, 2)) @ values.T  # (count, R, nodes)
            cumulative = np.square(slices).sum(axis=1).cumsum(axis=1)
            chosen = (cumulative < random.random((count, 1)) * cumulative[:, -1:]).sum(axis=1)
            points[:, k], right = nodes[chosen], slices[np.arange(count), :, chosen]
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
