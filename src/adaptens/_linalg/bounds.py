"""What is known of an operator's spectrum, and how that passes through arithmetic.

Every result is rounded outwards, since a difference of two bounds may be all that proves an
operator invertible. A result that is exact stays so: a semidefinite operator keeps its 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, final

from .rounding import EPS, NEGLIGIBLE_SKEW
from .weights import weight_underflow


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
        norm, lower, upper = float(self.norm), float(self.lower), float(self.upper)
        center, radius = float(self.center), float(self.radius)
        if math.isfinite(center + radius):
            norm = min(norm, _add_up(abs(center), radius))
            lower, upper = (
                max(lower, -_add_up(radius, -center)),
                min(upper, _add_up(center, radius)),
            )
        else:
            center, radius = 0.0, math.inf
        lower, upper = max(lower, -norm) + 0.0, min(upper, norm)
        if self.symmetric and math.isfinite(upper - lower):
            norm, center = max(abs(lower), abs(upper)), (lower + upper) / 2
            radius = max(_add_up(upper, -center), _add_up(center, -lower), 0.0)
        elif radius >= norm:
            center, radius = 0.0, norm
        derived = {"norm": norm, "lower": lower, "upper": upper, "center": center, "radius": radius}
        for name, value in derived.items():
            object.__setattr__(self, name, value)

    @property
    def skew(self) -> bool:
        """Whether A^T = -A, which is so exactly if <A v, v> is always 0."""
        return self.lower == self.upper == 0

    def scaled(self, weight: float) -> Bounds:
        """Of weight * A."""
        if weight == 1:
            return self
        weight = weight if isinstance(weight, float) else float(weight)
        low, high = (self.lower, self.upper) if weight > 0 else (self.upper, self.lower)
        center, shift = _rounded_product(weight, self.center)
        return Bounds(
            _times_up(abs(weight), self.norm),
            _times_down(weight, low),
            _times_up(weight, high),
            self.symmetric or weight == 0,
            center,
            _add_up(_times_up(abs(weight), self.radius), math.ulp(center) if shift else 0.0),
            self.guaranteed,
        )

    @staticmethod
    def sum(terms: Iterable[Bounds]) -> Bounds:
        """Of a sum."""
        parts = list(terms)
        center, shift = _rounded_sum([part.center for part in parts])
        return Bounds(
            _sum_up([part.norm for part in parts]),
            -_sum_up([-part.lower for part in parts]),
            _sum_up([part.upper for part in parts]),
            all(part.symmetric for part in parts),
            center,
            _sum_up([*(part.radius for part in parts), math.ulp(center) if shift else 0.0]),
            all(part.guaranteed for part in parts),
        )

    def narrowed(self, other: Bounds) -> Bounds:
        """With what `other` says of the same operator, unless that turns a proof into a guess."""
        if self.guaranteed and not other.guaranteed:
            return self
        return replace(
            self,
            norm=min(self.norm, other.norm),
            lower=max(self.lower, other.lower),
            upper=min(self.upper, other.upper),
            symmetric=self.symmetric or other.symmetric,
        )

    def product(self, other: Bounds) -> Bounds:
        """Of A B, where `other` is of B."""
        center, shift = _rounded_product(self.center, other.center)
        # A B - a b I = A (B - b I) + b (A - a I), for the centres a and b.
        radii = [
            _times_up(_add_up(abs(self.center), self.radius), other.radius),
            _times_up(self.radius, abs(other.center)),
            math.ulp(center) if shift else 0.0,
        ]
        return Bounds(
            _times_up(self.norm, other.norm),
            center=center,
            radius=_sum_up(radii),
            guaranteed=self.guaranteed and other.guaranteed,
        )

    def kron(self, other: Bounds) -> Bounds:
        """Of the Kronecker product."""
        guaranteed = self.guaranteed and other.guaranteed
        if self.skew and other.skew:  # the two changes of sign under transposition cancel
            return Bounds(_times_up(self.norm, other.norm), symmetric=True, guaranteed=guaranteed)
        if not (self.symmetric or other.symmetric):
            return self.product(other)
        # With one side symmetric, the symmetric part is the product of the symmetric parts.
        lower, upper = _range_of_products((self.lower, self.upper), (other.lower, other.upper))
        if self.symmetric and other.symmetric:
            return Bounds(lower=lower, upper=upper, symmetric=True, guaranteed=guaranteed)
        return replace(self.product(other), lower=lower, upper=upper)

    def sandwiched(self, outside: Bounds) -> Bounds:
        """Of F A F^T, where `outside` is of F."""
        least, most = max(outside.lower, -outside.upper, 0.0), outside.norm
        squares = _times_down(least, least), _times_up(most, most)
        return Bounds(
            _times_up(self.norm, squares[1]),
            *_range_of_products((self.lower, self.upper), squares),
            self.symmetric,
            guaranteed=self.guaranteed and outside.guaranteed,
        )


def widened(bounds: Bounds, error: float, relative: float = 0.0) -> Bounds:
    """Of (1 + t) A + E, for any |t| <= relative and ||E|| <= error."""
    if not (error or relative):
        return bounds

    def raised(value: float) -> float:
        return _add_up(value, _add_up(error, _times_up(relative, abs(value))))

    radius = _add_up(raised(bounds.radius), _times_up(relative, abs(bounds.center)))
    lower, upper = -raised(-bounds.lower), raised(bounds.upper)
    return replace(bounds, norm=raised(bounds.norm), lower=lower, upper=upper, radius=radius)


def with_hidden_skew(bounds: Bounds, skew: float) -> Bounds:
    """No longer symmetric, if an error of this size may hide more than a negligible skew part."""
    if not bounds.symmetric or skew <= NEGLIGIBLE_SKEW * bounds.norm:
        return bounds
    return replace(bounds, symmetric=False)


def is_multiple_of_identity(bounds: Bounds) -> bool:
    """Whether A is `center` times I, up to the rounding of that number."""
    return bounds.radius <= 4 * EPS * abs(bounds.center)


def underflow_error(weight: float, part: Any) -> float:
    """How far weight * part moves if its weight underflows. `part` must have `bounds`."""
    lost = weight_underflow(weight)
    return _times_up(lost, part.bounds().norm) if lost else 0.0


def times(a: float, b: float) -> float:
    """a * b, where zero wins over inf: an exact result stays exact under an unbounded map."""
    return a * b if a and b else 0.0


def _rounded_product(a: float, b: float) -> tuple[float, int]:
    """The float nearest to a * b, and a number with the sign of what it lacks."""
    product = times(a, b)
    if not (a and b and math.isfinite(product)):
        return product, 0
    (m, n), (p, q) = a.as_integer_ratio(), b.as_integer_ratio()
    numerator, denominator = m * p, n * q
    product = numerator / denominator if abs(product) < 1e308 else product
    x, y = product.as_integer_ratio()
    return product, numerator * y - x * denominator


def _times_up(a: float, b: float) -> float:
    product, lacking = _rounded_product(a, b)
    return math.nextafter(product, math.inf) if lacking > 0 else product


def _times_down(a: float, b: float) -> float:
    product, lacking = _rounded_product(a, b)
    return math.nextafter(product, -math.inf) if lacking < 0 else product


def _range_of_products(x: tuple[float, float], y: tuple[float, float]) -> tuple[float, float]:
    """The range of s * t, for s and t in these intervals."""
    if x[0] >= 0 and y[0] >= 0:
        return _times_down(x[0], y[0]), _times_up(x[1], y[1])
    return min(_times_down(s, t) for s in x for t in y), max(_times_up(s, t) for s in x for t in y)


def _add_up(a: float, b: float) -> float:
    total = a + b
    # Taking the larger term off the sum is exact, and leaves what became of the smaller.
    return math.nextafter(total, math.inf) if total - a < b or total - b < a else total


def _rounded_sum(values: list[float]) -> tuple[float, float]:
    """The float nearest to the sum, and what it lacks. It is inf if the sum is not finite."""
    if not math.isfinite(sum(map(abs, values))):
        return math.inf, 0.0
    total = math.fsum(values)
    return total, math.fsum([*values, -total])


def _sum_up(values: list[float]) -> float:
    """A bound of the sum. Where terms cancel, it also allows for a rounding of each."""
    total, lacking = _rounded_sum(values)
    if min(values, default=0) < 0 < max(values):
        return total + 2 * EPS * sum(map(abs, values))
    return math.nextafter(total, math.inf) if lacking > 0 else total


IDENTITY_BOUNDS = Bounds(lower=1.0, upper=1.0, symmetric=True)
