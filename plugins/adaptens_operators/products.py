"""One Kronecker product, stored by the modes on which it is not the identity."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import final

from adaptens import Factor
from adaptens.toolkit import ArgumentError, Bounds, Identity, PerMode, Scale
from adaptens.toolkit.provisional import cached_property


@final
@dataclass(frozen=True)
class Product:
    """The product with factors[k] on mode modes[k]. The modes ascend."""

    modes: tuple[int, ...]
    factors: tuple[Factor, ...]

    @staticmethod
    def of(pairs: Iterable[tuple[int, Factor]]) -> Product:
        kept = sorted((pair for pair in pairs if not isinstance(pair[1], Identity)), key=_mode)
        return Product(tuple(mode for mode, _ in kept), tuple(factor for _, factor in kept))

    @cached_property
    def distinct(self) -> list[tuple[Factor, int]]:
        """Each factor once, with its number of modes."""
        objects = PerMode.of(self.factors)
        counts: Counter[Factor] = Counter()
        for factor, count in zip(objects.distinct, objects.counts().tolist(), strict=True):
            counts[factor] += count
        return list(counts.items())

    @cached_property
    def _hash(self) -> int:
        return hash((self.modes, frozenset(self.distinct)))

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, object]:
        return {"modes": self.modes, "factors": self.factors}  # hashes differ between processes

    @cached_property
    def T(self) -> Product:
        return Product(self.modes, tuple(factor.T for factor in self.factors))

    def refuse_unbounded(self) -> None:
        """Raise if an unbounded factor would magnify the error that another mode's factor makes."""
        if len(self.modes) == 1 or all(factor.exact for factor, _ in self.distinct):
            return
        if any(factor.bounds().norm == math.inf for factor, _ in self.distinct):
            raise ArgumentError(
                "an unbounded factor cannot stand in a kron with other factors, as it would "
                "magnify their errors without bound: use it in a kronsum"
            )

    @cached_property
    def _bounds(self) -> Bounds:
        if len(self.modes) == 1:
            return self.factors[0].bounds()
        # The factors are scaled to norm 1, so that no partial product leaves the floats.
        bounds, scale = Bounds(lower=1.0, upper=1.0, symmetric=True), Scale.of(1.0)
        for factor, count in self.distinct:
            norm = factor.bounds().norm if 0 < factor.bounds().norm < math.inf else 1.0
            scale *= Scale.of(norm) ** count
            power = factor.bounds().scaled(1 / norm)
            while count:  # the Kronecker power, by repeated squaring
                bounds = bounds.kron(power) if count % 2 else bounds
                power, count = power.kron(power), count // 2
        if not 1e-300 < float(scale) < math.inf:  # only an upper bound survives the rounding
            norm = bounds.scaled(scale.rounded_up()).norm
            return Bounds(norm, symmetric=bounds.symmetric, guaranteed=bounds.guaranteed)
        return bounds.scaled(float(scale))

    def bounds(self) -> Bounds:
        return self._bounds

    @cached_property
    def norm_without_cancellation(self) -> float:
        """A bound of the norm in which terms that cancel within a factor count in full."""
        scale = Scale.of(1.0)
        for factor, count in self.distinct:
            norm = max(factor.bounds().norm, factor.norm_on(factor.basis.first(1)))
            scale *= Scale.of(norm) ** count
        return scale.rounded_up()


def _mode(pair: tuple[int, Factor]) -> int:
    return pair[0]


Term = tuple[float, Product]
"""A weight, and the product that it multiplies."""
