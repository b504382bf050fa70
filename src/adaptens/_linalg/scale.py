"""Real numbers with an unbounded binary exponent."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import final

from .error_free import two_product
from .weights import weight_remainder

_FAR_BELOW = 900  # binary; beside a term that is so much larger, a mantissa is about to underflow


@final
@dataclass(frozen=True, slots=True)
class Scale:
    """mantissa * 2^exponent, with |mantissa| in [1/2, 1), or zero. Build one with `Scale.of`.

    The weight of a right-hand side may go through any number of operations. So `of_weight`,
    `times` and `accurate_sum` keep what the mantissa lacks in `remainder`. All others drop it.
    """

    mantissa: float
    exponent: int
    remainder: float = 0.0

    @staticmethod
    def of(value: float, exponent: int = 0) -> Scale:
        """value * 2^exponent."""
        mantissa, shift = math.frexp(value)
        return Scale(mantissa, int(exponent) + shift if mantissa else 0)

    @staticmethod
    def exp(x: float) -> Scale:
        """e^x, to a relative error of about (1 + |x|) EPS. It ends at 2^(+-10^15)."""
        octaves = min(max(x / math.log(2), -1e15), 1e15)
        return Scale.of(2 ** (octaves - math.floor(octaves)), math.floor(octaves))

    @staticmethod
    def of_weight(weight: float) -> Scale:
        """`of`, in twice the precision if the weight holds more than its float."""
        return Scale._of_pair(weight, weight_remainder(weight), 0)

    @staticmethod
    def _of_pair(high: float, low: float, exponent: int) -> Scale:
        """(high + low) * 2^exponent, where high is the float nearest to that sum."""
        mantissa, shift = math.frexp(high)
        return Scale(mantissa, exponent + shift if mantissa else 0, math.ldexp(low, -shift))

    @staticmethod
    def sum(terms: Iterable[Scale]) -> Scale:
        """The sum, rounded once."""
        nonzero = [term for term in terms if term]
        top = max((term.exponent for term in nonzero), default=0)
        total = math.fsum(math.ldexp(t.mantissa, t.exponent - top) for t in nonzero)
        if not total and (far := [t for t in nonzero if t.exponent < top - _FAR_BELOW]):
            near = Scale.sum(t for t in nonzero if t.exponent >= top - _FAR_BELOW)
            return Scale.sum([near, *far])
        return Scale.of(total, top)

    @staticmethod
    def accurate_sum(terms: Sequence[Scale]) -> Scale:
        """The sum in twice the precision. Terms whose floats cancel exactly give zero."""
        rounded, top = Scale.sum(terms), max((t.exponent for t in terms if t), default=0)
        if not rounded or rounded.exponent < top - _FAR_BELOW:
            return rounded
        parts = [math.ldexp(x, t.exponent - top) for t in terms for x in (t.mantissa, t.remainder)]
        high = math.fsum(parts)
        return Scale._of_pair(high, math.fsum([*parts, -high]), top)

    def times(self, other: Scale) -> Scale:
        """The product in twice the precision."""
        a, b = self.mantissa, other.mantissa
        high, low = a * b, a * other.remainder + self.remainder * b
        if abs(a) > 0.5 and abs(b) > 0.5:  # a power of two rounds nothing, and is the usual case
            low += float(two_product(a, b)[1])
        total = high + low
        return Scale._of_pair(total, high - total + low, self.exponent + other.exponent)

    def __mul__(self, other: Scale | float) -> Scale:
        other = other if isinstance(other, Scale) else Scale.of(other)
        return Scale.of(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: Scale | float) -> Scale:
        other = other if isinstance(other, Scale) else Scale.of(other)
        return Scale.of(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def __pow__(self, power: int) -> Scale:
        result, left = Scale.of(1.0), int(power)
        while left:
            step = min(left, 1000)  # mantissa^1000 is still a normal float
            result, left = result * Scale.of(self.mantissa**step, self.exponent * step), left - step
        return result

    def __abs__(self) -> Scale:
        return Scale(abs(self.mantissa), self.exponent)

    def __bool__(self) -> bool:
        return self.mantissa != 0

    def __float__(self) -> float:
        try:
            return math.ldexp(self.mantissa, self.exponent)
        except OverflowError:
            return math.copysign(math.inf, self.mantissa)

    def rounded_up(self) -> float:
        """A float that is no smaller, and so is zero only if this is."""
        value = float(self)
        return math.nextafter(value, math.inf) if self and abs(value) < 1e-307 else value

    def log(self) -> float:
        """The natural logarithm of the absolute value."""
        return math.log(abs(self.mantissa)) + self.exponent * math.log(2) if self else -math.inf
