"""Intervals with exact ends, which may be infinite, and the regions on which records are bounded.

A ball's radius is rounded up, so the ball around [0, h] holds negative numbers, and has no square
root. An interval keeps its ends. Where a function is defined on part of an interval only, the
result encloses its values on that part.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb, fmpq

from .elementary import Elementary, magnitude

INFINITY, _ZERO = arb.pos_inf(), arb(0)


class Interval(NamedTuple):
    """The numbers from `low` to `high`. The operators are those of interval arithmetic."""

    low: arb
    high: arb

    @staticmethod
    def around(low: arb, high: arb) -> Interval:
        """From the lower end of one ball to the upper end of another."""
        return Interval(
            low.lower() if low.is_finite() else -INFINITY,
            high.upper() if high.is_finite() else INFINITY,
        )

    def is_finite(self) -> bool:
        return self.low.is_finite() and self.high.is_finite()

    def ball(self) -> arb:
        """A ball that holds the interval."""
        return self.low.union(self.high)

    def magnitude(self) -> float:
        """A bound of the size of its numbers."""
        return max(magnitude(self.low), magnitude(self.high))

    def radius(self) -> float:
        """A bound of their distance from the middle."""
        return magnitude((self.high - self.low) / 2)

    def hull(self, other: Interval) -> Interval:
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def within(self, other: Interval) -> Interval:
        """The intersection of two enclosures of the same values."""
        return Interval(max(self.low, other.low), min(self.high, other.high))

    def __neg__(self) -> Interval:
        return Interval.around(-self.high, -self.low)

    def __abs__(self) -> Interval:
        mirrored = -self
        return Interval(max(self.low, mirrored.low, _ZERO), max(self.high, mirrored.high))

    def __add__(self, other: Interval) -> Interval:  # type: ignore[override]
        return Interval.around(self.low + other.low, self.high + other.high)

    def __mul__(self, other: Interval) -> Interval:  # type: ignore[override]
        corners = [_product(a, b) for a in self for b in other]
        return Interval(min(low for low, _ in corners), max(high for _, high in corners))

    def reciprocal(self) -> Interval:
        low, high = self
        if low < 0 < high:
            return EVERYTHING
        return Interval.around(1 / high, 1 / low)  # 1 / 0 is not finite, so that end is open

    def power(self, exponent: fmpq) -> Interval:
        if exponent < 0:
            return self.power(-exponent).reciprocal()
        if exponent.q == 1 and exponent.p % 2:
            return Interval.around(self.low**exponent.p, self.high**exponent.p)
        base = abs(self) if exponent.q == 1 else self
        if base.high < 0:
            return EVERYTHING
        low, high = (max(end, _ZERO) ** arb(exponent) for end in base)
        return Interval.around(low, high).within(NOT_NEGATIVE)

    def image(self, function: Elementary) -> Interval:
        """The values of an elementary function."""
        low, high = self.within(Interval(*map(arb, function.domain)))
        if low > high:
            return EVERYTHING
        if function.slope:
            ends = function.value(low), function.value(high)
        else:
            ends = (function.value(self.ball()),) * 2
            if function.value is arb.cosh:  # it rises with the size of its argument
                ends = abs(self).low.cosh(), abs(self).high.cosh()
        enclosure = Interval.around(*ends[:: function.slope or 1])
        return enclosure.within(Interval(*map(arb, function.limits)))


EVERYTHING = Interval(-INFINITY, INFINITY)
NOT_NEGATIVE = Interval(_ZERO, INFINITY)
UNIT = Interval(_ZERO, arb(1))


def _product(a: arb, b: arb) -> tuple[arb, arb]:
    """Bounds of the product of two ends. An infinite end is never reached, so 0 times it is 0."""
    if a.is_finite() and b.is_finite():
        product = a * b
        return product.lower(), product.upper()
    end = _ZERO if a.is_zero() or b.is_zero() else INFINITY if (a > 0) == (b > 0) else -INFINITY
    return end, end


class Region(NamedTuple):
    """A box, or one half of a square on the diagonal.

    Attributes:
        spans: The ends of each variable's range.
        side: 1 for the triangle where x_1 < x_0, -1 for the other, and 0 for the whole box.
    """

    spans: Sequence[tuple[fmpq, fmpq]]
    side: int = 0

    def extremes(self, affine: Sequence[fmpq]) -> tuple[fmpq, fmpq]:
        """The least and the largest value of an affine step with these coefficients."""
        if self.side:
            (a, b), (c, c0, c1) = self.spans[0], affine
            corner = c0 * b + c1 * a if self.side > 0 else c0 * a + c1 * b
            values = (c0 + c1) * a, (c0 + c1) * b, corner
            return c + min(values), c + max(values)
        low = high = affine[0]
        for slope, (a, b) in zip(affine[1:], self.spans, strict=True):
            if slope:
                low, high = (
                    (low + slope * a, high + slope * b)
                    if slope > 0
                    else (low + slope * b, high + slope * a)
                )
        return low, high

    def interval(self, affine: Sequence[fmpq]) -> Interval:
        """The same, as an interval."""
        low, high = self.extremes(affine)
        return Interval.around(arb(low), arb(high))
