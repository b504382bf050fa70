"""Real numbers with an unbounded binary exponent."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import final


@final
@dataclass(frozen=True, slots=True)
class Scale:
    """mantissa * 2^exponent, with |mantissa| in [1/2, 1), or zero. Build one with `Scale.of`."""

    mantissa: float
    exponent: int

    @staticmethod
    def of(value: float, exponent: int = 0) -> Scale:
        """value * 2^exponent."""
        mantissa, shift = math.frexp(value)
        return Scale(mantissa, int(exponent) + shift if mantissa else 0)

    @staticmethod
    def sum(terms: Iterable[Scale]) -> Scale:
        """The sum, rounded once."""
        nonzero = [term for term in terms if term]
        top = max((term.exponent for term in nonzero), default=0)
        return Scale.of(math.fsum(math.ldexp(t.mantissa, t.exponent - top) for t in nonzero), top)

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
