"""What a method is told of the spectrum: from proofs, from the user, or from an estimate.

From these bounds follow a step omega for the iteration u + omega (f - A u), and its contraction
rho. For a symmetric A with its spectrum in [lambda, Lambda], omega = 2 / (lambda + Lambda). For any
other coercive A, omega = lambda / Lambda^2, or 1 / c if a bound of ||A - c I|| gives a smaller rho.
Without coercivity, rho = 2 says that no contraction is known.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import final

from .._interfaces.operator import Operator
from .._linalg.bounds import Bounds
from .._linalg.stability import Stability

_FAR_FROM_ONE = 2.0**32  # beyond this, products of several norms might leave the floats


@final
@dataclass(frozen=True)
class Constants:
    """The spectral constants of an equation.

    Attributes:
        coercivity: lambda, with lambda ||v||^2 <= <A v, v>. It is positive for any method that
            `needs_coercivity`.
        continuity: Lambda, with ||A v|| <= Lambda ||v||. It may be inf.
        symmetric: Whether A is symmetric.
        omega: The best known fixed step.
        rho: A bound of ||I - omega A||.
        given: Whether the user stated lambda and Lambda.
        guaranteed: Whether all are stated or derived, and none is estimated.
        least_singular: sigma, with sigma ||v|| <= ||A v||. It is at least lambda, and 0 while
            nothing is known.
        estimated: Whether sigma comes from inverse iteration.
    """

    coercivity: float
    continuity: float
    symmetric: bool
    omega: float
    rho: float
    given: bool
    guaranteed: bool
    least_singular: float
    estimated: bool = False

    @staticmethod
    def of(bounds: Bounds, stability: Stability, given: tuple[float, float] | None) -> Constants:
        """From the derived constants, or from the `given` lambda and Lambda in their place."""
        low, high = given or (stability.coercivity, bounds.norm)
        ratio = min(low / high, 1.0) if low > 0 else 0.0
        if low <= 0:
            rates_and_steps = [(2.0, 1 / high if high else 0.0)]
        elif bounds.symmetric:
            rates_and_steps = [((1 - ratio) / (1 + ratio), 2 / (low + high))]
        else:
            rates_and_steps = [(math.sqrt(1 - ratio**2), ratio / high)]
            if bounds.radius < bounds.center and (bounds.guaranteed or not given):
                rates_and_steps.append((bounds.radius / bounds.center, 1 / bounds.center))
        rho, omega = min(rates_and_steps)
        guaranteed = bool(given) or (bounds.guaranteed and stability.guaranteed)
        sigma = low if given else stability.least_singular
        return Constants(low, high, bounds.symmetric, omega, rho, bool(given), guaranteed, sigma)

    @property
    def proved(self) -> bool:
        """Whether the library itself has proved them."""
        return self.guaranteed and not self.given

    @property
    def condition(self) -> float:
        """Lambda / sigma."""
        return self.continuity / self.least_singular if self.least_singular else math.inf


def stability_of(operator: Operator) -> Stability:
    """The operator's bounds from below. Its costlier proofs run only if `bounds` falls short."""
    bounds = operator.bounds()
    cheap = Stability.of(bounds)
    if cheap.is_good_enough(bounds):
        return cheap
    try:
        return cheap.sharpened(operator.stability())
    except MemoryError:  # a proof that does not fit leaves the way to an estimate
        return cheap


def stability_of_negative(operator: Operator, known: Stability) -> Stability:
    """Of -A, for a negative definite A of `known` stability.

    A skew part raises sigma and not lambda, so a sigma from a costlier proof is a lambda only if A
    is symmetric.
    """
    bounds = operator.bounds()
    if bounds.symmetric or known.least_singular <= -bounds.upper:
        return replace(known, coercivity=known.least_singular)
    return replace(known, coercivity=-bounds.upper).sharpened(stability_of(-operator))


def balancing_weight(least: float, largest: float) -> float:
    """A power of two that brings singular values far from 1 near it, so that squares stay floats.

    `least` is 0, or `largest` is inf, if that end of them is unknown.
    """
    least = least or largest
    largest = largest if largest < math.inf else least
    if 0 < least < math.inf and (least > _FAR_FROM_ONE or largest < 1 / _FAR_FROM_ONE):
        return math.ldexp(1.0, min(-math.frexp(least)[1], 1023))
    return 1.0
