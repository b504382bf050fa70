"""What is known of an operator's spectrum, and how that passes through arithmetic."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import final


@final
@dataclass(frozen=True, slots=True)
class Bounds:
    """Spectral bounds of an operator or a factor A. Give what you know: the rest is derived.

    Attributes:
        norm: ||A v|| <= norm ||v||. It is inf for an unbounded A.
        lower: lower ||v||^2 <= <A v, v>.
        upper: <A v, v> <= upper ||v||^2.
        symmetric: Whether A equals its transpose.
        center: The c of a disc ||A - c I|| <= radius.
        radius: The radius of that disc.
        guaranteed: False if any of these is an estimate.
    """

    norm: float = math.inf
    lower: float = -math.inf
    upper: float = math.inf
    symmetric: bool = False
    center: float = 0.0
    radius: float = math.inf
    guaranteed: bool = True

    def __post_init__(self) -> None:
        center, radius = self.center, self.radius
        if not math.isfinite(center + radius):
            center, radius = 0.0, math.inf
        norm = min(self.norm, abs(center) + radius)
        lower = max(self.lower, center - radius, -norm)
        upper = min(self.upper, center + radius, norm)
        if self.symmetric and math.isfinite(upper - lower):
            norm = max(abs(lower), abs(upper))
            center, radius = (lower + upper) / 2, abs(upper - lower) / 2
        elif radius >= norm:
            center, radius = 0.0, norm
        derived = {"norm": norm, "lower": lower, "upper": upper, "center": center, "radius": radius}
        for name, value in derived.items():
            object.__setattr__(self, name, float(value))

    @property
    def skew(self) -> bool:
        """Whether A^T = -A, which is so exactly if <A v, v> is always 0."""
        return self.lower == self.upper == 0

    def scaled(self, weight: float) -> Bounds:
        """Of weight * A."""
        lower, upper = sorted([times(weight, self.lower), times(weight, self.upper)])
        return Bounds(
            times(abs(weight), self.norm),
            lower,
            upper,
            self.symmetric or weight == 0,
            weight * self.center,
            times(abs(weight), self.radius),
            self.guaranteed,
        )

    @staticmethod
    def sum(terms: Iterable[Bounds]) -> Bounds:
        """Of a sum."""
        parts = list(terms)
        return Bounds(
            sum(part.norm for part in parts),
            _sum_down([part.lower for part in parts]),
            -_sum_down([-part.upper for part in parts]),
            all(part.symmetric for part in parts),
            sum(part.center for part in parts),
            sum(part.radius for part in parts),
            all(part.guaranteed for part in parts),
        )

    def product(self, other: Bounds) -> Bounds:
        """Of A B, where `other` is of B."""
        return Bounds(
            times(self.norm, other.norm),
            center=self.center * other.center,
            radius=times(abs(self.center) + self.radius, other.radius)
            + times(self.radius, abs(other.center)),
            guaranteed=self.guaranteed and other.guaranteed,
        )

    def kron(self, other: Bounds) -> Bounds:
        """Of the Kronecker product."""
        general = self.product(other)
        if self.skew and other.skew:  # the two changes of sign under transposition cancel
            return Bounds(general.norm, symmetric=True, guaranteed=general.guaranteed)
        if not (self.symmetric or other.symmetric):
            return general
        # With one side symmetric, the symmetric part is the product of the symmetric parts.
        corners = [
            times(a, b) for a in (self.lower, self.upper) for b in (other.lower, other.upper)
        ]
        symmetric = self.symmetric and other.symmetric
        return replace(general, lower=min(corners), upper=max(corners), symmetric=symmetric)

    def sandwiched(self, outside: Bounds) -> Bounds:
        """Of F A F^T, where `outside` is of F."""
        least, most = max(outside.lower, -outside.upper, 0.0), outside.norm
        squares = (least * least, most * most)
        return Bounds(
            times(self.norm, squares[1]),
            min(times(self.lower, square) for square in squares),
            max(times(self.upper, square) for square in squares),
            self.symmetric,
            guaranteed=self.guaranteed and outside.guaranteed,
        )


IDENTITY_BOUNDS = Bounds(lower=1.0, upper=1.0, symmetric=True)


def times(a: float, b: float) -> float:
    """a * b, where zero wins over inf: an exact result stays exact under an unbounded map."""
    return a * b if a and b else 0.0


def _sum_down(values: list[float]) -> float:
    """A sum that cancellation cannot turn from zero into something positive."""
    total = sum(values)
    if not math.isfinite(total):
        return -math.inf
    if all(value >= 0 for value in values) or all(value <= 0 for value in values):
        return total
    return total - 2.0**-51 * sum(map(abs, values))
