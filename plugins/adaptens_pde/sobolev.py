"""The H1 norms, and compression in them.

In one mode, let v have the singular vectors U_k and the singular values s_k. The energy of v in
that variable is the sum of s_k^2 times the energy of U_k. So the norm needs only each mode's
singular frame. Truncation and coarsening are guided by estimates: the solver measures their errors
afterwards.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, final

import numpy as np

from adaptens import Coarsener, Tensor
from adaptens.toolkit import (
    Array,
    Integers,
    Mask,
    Metric,
    PerMode,
    frames_of,
    largest_rank,
    network_of,
    recompressed,
    singular_frames,
    supports,
    with_frames,
)
from adaptens.toolkit.provisional import EPS

from .dual_norm import dual_norm
from .interval import Interval
from .lines import Line, RealLine, Variable

T = TypeVar("T")


@lru_cache(maxsize=16)  # so that operators on one space share their norm
def sobolev_metric(variables: tuple[Variable, ...], reaction: float, suffix: str) -> SobolevMetric:
    """H1_0 if all lines have Dirichlet ends, and otherwise H1; with a reaction, its energy norm."""
    modes = PerMode.of(variables, key=lambda variable: variable)
    lines = [line for line in modes.distinct if isinstance(line, Line)]
    is_confined = any(isinstance(line, RealLine) and line.confined for line in lines)
    confinement = " with ||x u||" if is_confined else ""
    if reaction:
        name = "energy" + confinement
    elif not lines:
        name, reaction = "L2", 1.0
    elif all(isinstance(line, Interval) and not any(line.free) for line in lines):
        name = "H1_0"
    else:
        name, reaction = "H1" + confinement, 1.0
    return SobolevMetric(name + suffix, modes, reaction)


@final
class SobolevMetric(Metric):
    """||v||^2 = the sum of the variables' energies + reaction * the squared L2 norm."""

    def __init__(self, name: str, variables: PerMode[Variable], reaction: float) -> None:
        super().__init__(name)
        self.variables, self.reaction = variables, reaction
        least = reaction + _total(variables.map(lambda variable: variable.poincare))
        self.embedding = (1 + 4 * EPS) / math.sqrt(least)

    def embedding_into(self, other: Metric) -> float | None:
        if isinstance(other, SobolevMetric) and list(other.variables) == list(self.variables):
            return max(self.embedding / other.embedding, 1.0)  # reached by the lowest eigenfunction
        return super().embedding_into(other)

    def _by_mode(self, function: Callable[..., T], values: PerMode[Any]) -> PerMode[T]:
        """function(variable, *value) for each mode. Further modes, such as time, count in L2."""
        variables = self.variables
        if further := len(values) - len(variables):
            kinds = np.concatenate([variables.kind, np.full(further, len(variables.distinct))])
            variables = PerMode([*variables.distinct, Variable()], kinds)
        return PerMode.zip(variables, values).map(lambda pair: function(pair[0], *pair[1]))

    def _mean_energy(self, v: Tensor) -> float:
        """||v||^2 over its L2 norm squared."""
        energies = self._by_mode(lambda x, i, u, s: x.energies(i, u) @ s**2, singular_frames(v)[1])
        return _total(energies) + self.reaction

    def norm(self, v: Tensor) -> float:
        return v.norm() * math.sqrt(self._mean_energy(v))

    def noise(self, v: Tensor) -> float:
        largest = self._by_mode(lambda x, i: x.largest_energy(i), supports(v).map(lambda i: [i]))
        return v.norm() * math.sqrt(max(_total(largest) + self.reaction, self.embedding**-2))

    def distance(self, v: Tensor) -> float:
        squares = self._by_mode(lambda x, i, u, s: x.violation(i, u * s), singular_frames(v)[1])
        return math.sqrt(_total(squares)) * self.noise(v)

    def admit(self, v: Tensor) -> Tensor:
        return with_frames(v, self._by_mode(lambda x, i, u: x.admitted(i, u), frames_of(v)))

    def dual_norm(self, r: Tensor) -> float:
        if not r.norm():
            return 0.0
        network = network_of(r / r.norm())
        frames = PerMode.zip(supports(r), PerMode.of(network.frames))
        modes = self._by_mode(lambda x, i, u: x.below_energy(i, u), frames)
        return r.norm() * dual_norm(network, modes, self.reaction)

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
        """The mean energy over the frames' columns and the modes, plus the least energy."""
        means = self._by_mode(lambda x, i, u: x.energies(i, u).mean(), frames_of(v))
        return _total(means) / len(means) + self.embedding**-2

    def coarsen(self, v: Tensor, tol: float, coarsener: Coarsener) -> Tensor:
        return self._coarsened(v, tol, lambda *arguments: coarsener.select(*arguments)[0])

    def trimmed(self, v: Tensor, tol: float) -> Tensor:
        """v with lower ranks and fewer indices, about `tol` or less away."""

        def above_even_share(contractions: Array, counts: Integers, tol: float) -> Mask:
            return contractions > tol / math.sqrt(counts.sum())

        return self._coarsened(self.recompress(v, tol), tol, above_even_share)

    def _coarsened(
        self, v: Tensor, tol: float, select: Callable[[Array, Integers, float], Mask]
    ) -> Tensor:
        if not v.norm():
            return v
        energy = self._mean_energy(v)
        v, frames = singular_frames(v)
        modes = self._by_mode(
            lambda x, i, u, s: (x, i, u, x.contractions(i, u * s, energy)), frames
        )
        contractions = [of_mode for *_, of_mode in modes.distinct]
        sizes = [len(of_mode) for of_mode in contractions]
        counts = np.repeat(modes.counts(), sizes)
        keep = select(np.concatenate(contractions), counts, tol / v.norm())
        masks = np.split(keep, np.cumsum(sizes)[:-1])
        kept = [
            variable.coarsened(indices, u, mask)
            for (variable, indices, u, _), mask in zip(modes.distinct, masks, strict=True)
        ]
        return with_frames(v, PerMode(kept, modes.kind))


def _total(numbers: PerMode[Any]) -> float:
    return float(numbers.counts() @ numbers.distinct)
