"""The weights of factors and operators, added and multiplied without rounding.

In (A + 1e12 * B + 0.3 * B) - 1e12 * B, rounding the weight of B on the way would change the
operator by far more than any allowance that is relative to the result. So a weight that is no float
keeps its exact value beside the nearest float. Code that only computes with it sees that float.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, final

from .._errors import ArgumentError
from .rounding import NEAR_UNDERFLOW


@final
class _Weight(float):
    """The float nearest to `exact`. It compares by `exact`, and gives that as its ratio."""

    exact: Fraction

    def as_integer_ratio(self) -> tuple[int, int]:
        return self.exact.as_integer_ratio()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Weight) and self.exact == other.exact

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = float.__hash__

    def __neg__(self) -> float:
        return exact_weight(-self.exact)

    def __abs__(self) -> float:
        return exact_weight(abs(self.exact))

    def __reduce__(self) -> tuple[Any, ...]:
        return exact_weight, (self.exact,)


def exact_weight(exact: Fraction) -> float:
    """The fraction as a weight: a plain float if one is exact, and infinite beyond the floats."""
    try:
        nearest = float(exact)
    except OverflowError:
        return math.inf if exact > 0 else -math.inf
    if nearest.as_integer_ratio() == exact.as_integer_ratio():
        return nearest
    # A term must not vanish on the way, as a later multiple may bring it back.
    weight = _Weight(nearest or math.copysign(math.ulp(0.0), nearest))
    weight.exact = exact
    return weight


def _exact(weight: float) -> Fraction:
    return weight.exact if isinstance(weight, _Weight) else Fraction(weight)


def weight_product(a: float, b: float) -> float:
    """a * b."""
    if a == 1 or b == 1:
        return b if a == 1 else a
    return exact_weight(_exact(a) * _exact(b)) if math.isfinite(a) and math.isfinite(b) else a * b


def weight_sum(weights: Iterable[float]) -> float:
    """The sum of the weights."""
    terms = [weight for weight in weights if weight] or [0.0]
    if len(terms) == 1:
        return terms[0]
    if not all(map(math.isfinite, terms)):
        if math.isnan(total := sum(terms)):
            raise ArgumentError("weights that cancel have grown beyond the floats: scale them down")
        return total
    return exact_weight(sum(map(_exact, terms), Fraction()))


def reciprocal(weight: float) -> float:
    """1 / weight, for a finite weight other than 0."""
    return exact_weight(1 / _exact(weight))


def weight_remainder(weight: float) -> float:
    """What the float lacks of the exact weight, itself rounded."""
    return float(weight.exact - Fraction(float(weight))) if isinstance(weight, _Weight) else 0.0


def is_unrounded(weight: object) -> bool:
    """Whether this is a weight that holds more than its float, which `float()` would lose."""
    return isinstance(weight, _Weight)


def weight_underflow(weight: float) -> float:
    """What a weight may lose in floats beyond their precision, by being so near to zero."""
    return math.ulp(0.0) if isinstance(weight, _Weight) and abs(weight) < NEAR_UNDERFLOW else 0.0
