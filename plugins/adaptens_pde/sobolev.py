"""The H1_0 norm of polynomials on the unit cube, and compression in it."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from adaptens import Coarsener, Tensor
from adaptens.toolkit import (
    Array,
    Indices,
    Metric,
    PerMode,
    frames_of,
    largest_rank,
    recompressed,
    singular_frames,
    supports,
    with_frames,
)

from .dual_norm import dual_norm
from .polynomials import boundary_part, degrees, derivative, filled, primitive, steepness


@final
class SobolevMetric(Metric):
    """||v||^2 = the integral of |grad v|^2 + reaction * v^2, for v that vanish on the boundary."""

    def __init__(self, modes: int, reaction: float) -> None:
        super().__init__("energy" if reaction else "H1_0")
        self.modes, self.reaction = modes, reaction
        self.embedding = 1 / math.sqrt(modes * math.pi**2 + reaction)

    def embedding_into(self, other: Metric) -> float | None:
        if isinstance(other, SobolevMetric) and other.modes == self.modes:
            return max(self.embedding / other.embedding, 1.0)  # reached by the lowest eigenfunction
        return super().embedding_into(other)

    def _spectrum(self, v: Tensor) -> tuple[Array, Array, Array]:
        """Over all modes' singular vectors U: s relative to ||v||, ||U'||^2, and their number."""
        frames = singular_frames(v)[1]
        slopes = [np.square(derivative(filled(i, u))).sum(axis=0) for i, u, _ in frames.distinct]
        counts = np.repeat(frames.counts(), [len(own) for own in slopes]).astype(np.float64)
        return np.concatenate([s for _, _, s in frames.distinct]), np.concatenate(slopes), counts

    def _mean_energy(self, v: Tensor) -> float:
        """||v||^2 over its L2 norm squared."""
        values, slopes, counts = self._spectrum(v)
        return float(counts @ (values**2 * slopes)) + self.reaction

    def _steepest(self, v: Tensor) -> float:
        """The largest ratio of this norm to the L2 norm, with the degrees of v."""
        each = supports(v).map(lambda indices: steepness(int(indices[-1, 0])))
        return math.sqrt(
            max(float(each.counts() @ each.distinct) + self.reaction, self.embedding**-2)
        )

    def norm(self, v: Tensor) -> float:
        return v.norm() * math.sqrt(self._mean_energy(v))

    def noise(self, v: Tensor) -> float:
        return v.norm() * self._steepest(v)

    def distance(self, v: Tensor) -> float:
        frames = singular_frames(v)[1]
        squares = [np.square(boundary_part(filled(i, u * s))).sum() for i, u, s in frames.distinct]
        return math.sqrt(frames.counts() @ squares) * self.noise(v)

    def admit(self, v: Tensor) -> Tensor:
        def projected(frame: tuple[Indices, Array]) -> tuple[Indices, Array]:
            full = filled(*frame, 3)
            return degrees(len(full)), full - boundary_part(full)

        return with_frames(v, frames_of(v).map(projected))

    def dual_norm(self, r: Tensor) -> float:
        return dual_norm(r, self.reaction)

    def recompress(self, v: Tensor, tol: float, max_rank: int | None = None) -> Tensor:
        """Truncates in L2, by `tol` over the energy that a direction in the frames has on average.

        A second round follows if the first one has taken the rough directions out.
        """
        roughness = math.inf
        while largest_rank(v) > 1 and (own := self._roughness(v)) < roughness / 4:
            v, roughness = recompressed(v, tol / 1.5 / math.sqrt(own), max_rank).tensor, own
        return v

    def _roughness(self, v: Tensor) -> float:
        each = frames_of(v).map(lambda own: np.square(derivative(filled(*own))).sum(axis=0).mean())
        return float(each.counts() @ each.distinct) / len(each) + self.embedding**-2

    def coarsen(self, v: Tensor, tol: float, coarsener: Coarsener) -> Tensor:
        """Lowers the degrees. Dropping coefficients of the derivative keeps the boundary values."""
        if not v.norm():
            return v
        others = self._mean_energy(v)
        v, frames = singular_frames(v)
        slopes = [derivative(filled(indices, u, 3)) for indices, u, _ in frames.distinct]
        contractions = [
            np.linalg.norm(own * s, axis=1)
            * np.sqrt(1 + others / (2 * np.arange(len(own)) + 1) ** 2)
            for own, (_, _, s) in zip(slopes, frames.distinct, strict=True)
        ]
        sizes = [len(own) for own in slopes]
        counts = np.repeat(frames.counts(), sizes)
        keep, _ = coarsener.select(np.concatenate(contractions), counts, tol / v.norm())
        lengths = [
            own.nonzero()[0].max(initial=1) + 1 for own in np.split(keep, np.cumsum(sizes)[:-1])
        ]
        kept = [
            (degrees(n + 1), primitive(own[:n])) for own, n in zip(slopes, lengths, strict=True)
        ]
        return with_frames(v, PerMode(kept, frames.kind))
