"""Bounds of an operator from below: the constants that turn a residual into an error."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import final

from .bounds import Bounds
from .rounding import EPS
from .scale import Scale

# Up to this condition number, the allowance for rounding leaves room for the default tolerance.
_TOLERABLE_CONDITION = 1e8
# Up to this one, conjugate gradients take fewer operations than a large sparse factorisation.
_GOOD_CONDITION = 1e3


@final
@dataclass(frozen=True, slots=True)
class Stability:
    """For any w, the solution of A u = f obeys ||u - w|| <= ||f - A w|| / least_singular.

    Attributes:
        least_singular: sigma, with sigma ||v|| <= ||A v|| and sigma ||v|| <= ||A^T v||. It is 0 if
            A is not known to be invertible.
        coercivity: lambda, with lambda ||v||^2 <= <A v, v>. If it is positive it is also a sigma.
        guaranteed: False if either is an estimate.
    """

    least_singular: float = 0.0
    coercivity: float = -math.inf
    guaranteed: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "least_singular", max(self.least_singular, self.coercivity, 0.0))

    @staticmethod
    def of(bounds: Bounds) -> Stability:
        """What follows from spectral bounds. A negative definite operator is invertible too."""
        return Stability(-bounds.upper, bounds.lower, bounds.guaranteed)

    def scaled(self, weight: float) -> Stability:
        """Of weight * A."""
        coercivity = Bounds(lower=self.coercivity).scaled(weight).lower
        least = Bounds(lower=self.least_singular).scaled(abs(weight)).lower
        return Stability(least, coercivity, self.guaranteed)

    def lowered(self, error: float) -> Stability:
        """Of A + E, for any ||E|| <= error."""
        return Stability(self.least_singular - error, self.coercivity - error, self.guaranteed)

    def sharpened(self, other: Stability) -> Stability:
        """With what another proof has found for the same operator."""
        if other.least_singular <= self.least_singular and other.coercivity <= self.coercivity:
            return self
        if other.least_singular >= self.least_singular and other.coercivity >= self.coercivity:
            return other
        return Stability(
            max(self.least_singular, other.least_singular),
            max(self.coercivity, other.coercivity),
            self.guaranteed and other.guaranteed,
        )

    def is_good_enough(self, bounds: Bounds) -> bool:
        """Whether the bound is so near the norm that not even a sharper one is worth asking for."""
        return self.least_singular * _GOOD_CONDITION > bounds.norm

    def suffices(self, bounds: Bounds) -> bool:
        """Whether further proofs would be wasted on an operator with these bounds.

        Without symmetry, a tiny lambda may lie far below the least singular value.
        """
        if bounds.symmetric or bounds.norm == math.inf:
            return self.least_singular > 0
        return self.least_singular * _TOLERABLE_CONDITION > bounds.norm


def product_from_below(values: Iterable[float]) -> float:
    """A bound of the product of numbers >= 0, even if partial products would underflow."""
    factors = list(values)
    product = reduce(mul, factors, Scale.of(1.0)) * (1 - len(factors) * EPS)
    return min(float(product), sys.float_info.max) if float(product) > sys.float_info.min else 0.0
