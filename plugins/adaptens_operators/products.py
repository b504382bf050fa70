"""One Kronecker product, stored by the modes on which it is not the identity."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import final

from adaptens import Factor
from adaptens.toolkit import Bounds, Identity, PerMode, Scale
from adaptens.toolkit.provisional import EPS, cached_property, reciprocal, uncancelled_norm, widened

_SAFE_EXPONENT = 500  # binary; a product of norms within it is far from the ends of the floats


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
        if len(self.factors) == 1:  # a Kronecker sum has one of these for each mode
            return [(self.factors[0], 1)]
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

    @cached_property
    def _bounds(self) -> Bounds:
        if len(self.modes) == 1:
            return self.factors[0].bounds()
        powers = tuple((factor.bounds(), count) for factor, count in self.distinct)
        bounds = _kron_bounds(powers)
        # A factor that was made symmetric may have a skew part, which meets that of another.
        is_mixed = not bounds.symmetric and any(
            factor.bounds().symmetric and factor.rounding_error() for factor, _ in self.distinct
        )
        return widened(bounds, self.rounding_error) if is_mixed else bounds

    def bounds(self) -> Bounds:
        return self._bounds

    @cached_property
    def norm_without_cancellation(self) -> float:
        """A bound of the norm in which terms that cancel within a factor count in full."""
        scale = Scale.of(1.0)
        for factor, count in self.distinct:
            scale *= Scale.of(uncancelled_norm(factor)) ** count
        return scale.rounded_up()

    @cached_property
    def rounding_error(self) -> float:
        """The sum of each factor's `rounding_error` times the norms of the others."""
        if not any(factor.rounding_error() for factor, _ in self.distinct):
            return 0.0
        norms = [(factor.bounds().norm, factor.rounding_error(), n) for factor, n in self.distinct]
        if any(norm == math.inf for norm, _, _ in norms):
            return math.inf
        scale = Scale.of(sum(n * error / norm for norm, error, n in norms if norm))
        for norm, _, count in norms:
            scale *= Scale.of(norm) ** count
        return scale.rounded_up()


@lru_cache(maxsize=256)  # the terms of a chain are mostly alike
def _kron_bounds(powers: tuple[tuple[Bounds, int], ...]) -> Bounds:
    """Of a Kronecker product, from each distinct factor's bounds and its number of modes."""
    norms = [part.norm if 0 < part.norm < math.inf else 1.0 for part, _ in powers]
    pairs = list(zip(powers, norms, strict=True))
    if sum(count * abs(math.log2(norm)) for (_, count), norm in pairs) < _SAFE_EXPONENT:
        return _product_of_powers(powers)
    # The factors are scaled to norm 1, so that no partial product leaves the floats.
    bounds = _product_of_powers([(part.scaled(reciprocal(norm)), n) for (part, n), norm in pairs])
    scale, roundings = Scale.of(1.0), 0
    for (_, count), norm in pairs:
        scale *= Scale.of(norm) ** count
        roundings += 2 + count // 500  # a power is rounded twice for every 1000 modes
    bounds = widened(bounds, 0.0, roundings * EPS)
    if not 1e-300 < float(scale) < math.inf:  # only an upper bound survives the rounding
        norm = bounds.scaled(scale.rounded_up()).norm
        return Bounds(norm, symmetric=bounds.symmetric, guaranteed=bounds.guaranteed)
    return bounds.scaled(float(scale))


def _product_of_powers(powers: Iterable[tuple[Bounds, int]]) -> Bounds:
    """By repeated squaring."""
    parts = []
    for power, count in powers:
        while count > 1:
            parts += [power] * (count % 2)
            power, count = power.kron(power), count // 2
        parts.append(power)
    return reduce(Bounds.kron, parts) if parts else Bounds(lower=1.0, upper=1.0, symmetric=True)


def _mode(pair: tuple[int, Factor]) -> int:
    return pair[0]


Term = tuple[float, Product]
"""A weight, and the product that it multiplies."""
