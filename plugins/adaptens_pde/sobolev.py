"""The H1_0 norm of polynomials on the unit cube, and compression in it.

In one mode, let v have the singular vectors U_k and the singular values s_k. The derivative of v in
that variable has the squared L2 norm sum of s_k^2 ||U_k'||^2. So the norm needs only each mode's
singular frame, (degrees, r), of Legendre coefficients. Truncation and coarsening are guided by
estimates: the solver measures their errors afterwards.
"""

from __future__ import annotations

import math
from typing import final

import numpy as np

from adaptens import Coarsener, Tensor
from adaptens.toolkit import (
    ArgumentError,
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
from .polynomials import (
    boundary_part,
    degrees,
    derivative,
    derivative_norm_squared,
    filled,
    primitive,
)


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
        """For each singular vector U of each distinct mode: s / ||v||_L2, ||U'||^2, and a count.

        The count is the number of modes that share U.
        """
        frames = singular_frames(v)[1]
        slopes = [np.square(derivative(filled(i, u))).sum(axis=0) for i, u, _ in frames.distinct]
        counts = np.repeat(frames.counts(), [len(slope) for slope in slopes]).astype(np.float64)
        return np.concatenate([s for _, _, s in frames.distinct]), np.concatenate(slopes), counts

    def _mean_energy(self, v: Tensor) -> float:
        """||v||^2 over its L2 norm squared."""
        values, slopes, counts = self._spectrum(v)
        return float(counts @ (values**2 * slopes)) + self.reaction

    def _largest_norm_ratio(self, v: Tensor) -> float:
        """The largest ratio of this norm to the L2 norm, with the degrees of v."""
        per_mode = supports(v).map(lambda indices: derivative_norm_squared(int(indices[-1, 0])))
        return math.sqrt(
            max(float(per_mode.counts() @ per_mode.distinct) + self.reaction, self.embedding**-2)
        )

    def _require_no_further_modes(self, v: Tensor) -> None:
        if len(v.bases) > self.modes:
            raise ArgumentError(
                f"A is elliptic in {self.modes} variables, but f or a term of A switches on "
                "further ones, which its norm does not cover: keep a series to those, or use "
                'problem("parametric_diffusion") or problem("affine") for random parameters'
            )

    def norm(self, v: Tensor) -> float:
        self._require_no_further_modes(v)
        return v.norm() * math.sqrt(self._mean_energy(v))

    def noise(self, v: Tensor) -> float:
        return v.norm() * self._largest_norm_ratio(v)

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
        self._require_no_further_modes(r)
        return dual_norm(r, self.reaction)

    def recompress(self, v: Tensor, tol: float, max_rank: int | None = None) -> Tensor:
        """Truncates in L2, by `tol` over the energy that a direction in the frames has on average.

        Another round follows if that energy fell by a factor of 4, which doubles the L2 tolerance.
        """
        roughness = math.inf
        while largest_rank(v) > 1 and (current := self._roughness(v)) < roughness / 4:
            # 1.5 is a margin for dropped directions that are rougher than the average.
            v, roughness = recompressed(v, tol / 1.5 / math.sqrt(current), max_rank).tensor, current
        return v

    def _roughness(self, v: Tensor) -> float:
        """The mean of ||U'||^2 over the frames' columns and the modes, plus the least energy."""
        per_mode = frames_of(v).map(
            lambda frame: np.square(derivative(filled(*frame))).sum(axis=0).mean()
        )
        return float(per_mode.counts() @ per_mode.distinct) / len(per_mode) + self.embedding**-2

    def coarsen(self, v: Tensor, tol: float, coarsener: Coarsener) -> Tensor:
        """Lowers the degrees. Dropping coefficients of the derivative keeps the boundary values."""
        if not v.norm():
            return v
        mean_energy = self._mean_energy(v)
        v, frames = singular_frames(v)
        slopes = [derivative(filled(indices, u, 3)) for indices, u, _ in frames.distinct]
        # Dropping degree n of the derivative changes v by about 1 / (2 n + 1) times as much, and
        # that change counts in the other modes' derivatives.
        contractions = [
            np.linalg.norm(slope * s, axis=1)
            * np.sqrt(1 + mean_energy / (2 * np.arange(len(slope)) + 1) ** 2)
            for slope, (_, _, s) in zip(slopes, frames.distinct, strict=True)
        ]
        sizes = [len(slope) for slope in slopes]
        counts = np.repeat(frames.counts(), sizes)
        keep, _ = coarsener.select(np.concatenate(contractions), counts, tol / v.norm())
        lengths = [
            mask.nonzero()[0].max(initial=1) + 1 for mask in np.split(keep, np.cumsum(sizes)[:-1])
        ]
        kept = [
            (degrees(n + 1), primitive(slope[:n])) for slope, n in zip(slopes, lengths, strict=True)
        ]
        return with_frames(v, PerMode(kept, frames.kind))
