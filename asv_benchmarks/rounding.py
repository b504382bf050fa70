"""Rounding: z = x + x + 1e-10 y to a relative 1e-8, where x and y are sums of random products."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

import adaptens as at
from adaptens.toolkit import Network, tensor_from_network

from .peak_memory import tracks_memory

Size = tuple[int, int, int]  # modes, points a mode, and the rank of z


def random_sum(rng: np.random.Generator, size: Size, name: str) -> at.Tensor:
    """A third of the rank's worth of random products, each of norm 1."""
    modes, points, rank = size[0], size[1], size[2] // 3
    frames = rng.standard_normal((modes, points, rank))
    frames /= np.linalg.norm(frames, axis=1, keepdims=True)
    diagonal = np.einsum("ab,bc->abc", np.eye(rank), np.eye(rank))
    format, basis = at.format(name), at.basis("finite", size=points)
    arrays = [*frames, *[diagonal] * (modes - 2), np.eye(rank)[..., None]]
    network = Network(format.tree(modes), arrays)
    return tensor_from_network([basis] * modes, [basis.first(points)] * modes, network, format)


class Rounding:
    params: ClassVar = [
        ["ht", "tt"],
        [(128, 200, 6), (128, 1000, 24), (32, 500, 60), (16, 200, 150), (1024, 100, 12)],
    ]
    param_names: ClassVar = ["format", "modes, points, rank"]

    def setup(self, name: str, size: Size) -> None:
        # x is built twice, as a sum would merge one object with itself before any arithmetic.
        self.x, self.again, self.y = (
            random_sum(np.random.default_rng(seed), size, name) for seed in (0, 0, 1)
        )
        self.rounded()

    def rounded(self) -> at.Tensor:
        return (self.x + self.again + 1e-10 * self.y).recompress(rtol=1e-8)

    def time_rounding(self, name: str, size: Size) -> None:
        self.rounded()

    @tracks_memory
    def track_memory_rounding(self, name: str, size: Size) -> None:
        self.rounded()

    def track_rank(self, name: str, size: Size) -> int:
        return max(self.rounded().ranks)

    def track_relative_error(self, name: str, size: Size) -> float:
        return (self.rounded() - 2 * self.x - 1e-10 * self.y).norm() / (2 * self.x.norm())


class LargeCores:
    """Terms of falling weight, as in a solver's iterates. Loose tolerances use Gram matrices."""

    params: ClassVar = [["ht", "tt"], [1e-2, 1e-8]]
    param_names: ClassVar = ["format", "rtol"]

    def setup(self, name: str, rtol: float) -> None:
        rng = np.random.default_rng(0)
        self.z = sum(0.2**k * random_sum(rng, (16, 100, 12), name) for k in range(15))
        self.z.recompress(rtol=rtol)

    def time_recompress(self, name: str, rtol: float) -> None:
        self.z.recompress(rtol=rtol)

    def track_rank(self, name: str, rtol: float) -> int:
        return max(self.z.recompress(rtol=rtol).ranks)

    def track_error_over_tolerance(self, name: str, rtol: float) -> float:
        return (self.z.recompress(rtol=rtol) - self.z).norm() / (rtol * self.z.norm())
