"""lambda, Lambda and the fixed step, from derived or from given spectral bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

from .._errors import ArgumentError
from .._interfaces.operator import Operator
from .._linalg.bounds import Bounds

_FAR = 2.0**32


@final
@dataclass(frozen=True)
class Constants:
    """What a method knows of the spectrum.

    Attributes:
        coercivity: lambda, with lambda ||v||^2 <= <A v, v>.
        continuity: Lambda, with ||A v|| <= Lambda ||v||. It may be inf.
        symmetric: Whether A is symmetric.
        omega: The best known fixed step.
        rho: A bound of ||I - omega A||.
        given: Whether the user stated lambda and Lambda.
        guaranteed: Whether they are stated or derived, and not estimated.
    """

    coercivity: float
    continuity: float
    symmetric: bool
    omega: float
    rho: float
    given: bool
    guaranteed: bool

    @property
    def proved(self) -> bool:
        """Whether the library itself has proved them."""
        return self.guaranteed and not self.given


def constants_of(operator: Operator, spectral_bounds: tuple[float, float] | None) -> Constants:
    """Refuses an operator that is not known to be coercive."""
    derived = operator.bounds()
    given = spectral_bounds is not None
    low, high = spectral_bounds or (derived.lower, derived.norm)
    if not low > 0:
        raise ArgumentError(_not_coercive(operator, derived))
    ratio = min(low / high, 1.0)
    if derived.symmetric:
        steps = [((1 - ratio) / (1 + ratio), 2 / (low + high))]
    else:
        steps = [(math.sqrt(1 - ratio**2), ratio / high)]
        if derived.radius < derived.center and (derived.guaranteed or not given):
            steps.append((derived.radius / derived.center, 1 / derived.center))
    rho, omega = min(steps)
    return Constants(low, high, derived.symmetric, omega, rho, given, given or derived.guaranteed)


def balancing_weight(constants: Constants) -> float:
    """A power of two that brings a spectrum far from 1 near it, so that squares stay in range."""
    low, high = constants.coercivity, constants.continuity
    if low > _FAR or (high if high < math.inf else low) < 1 / _FAR:
        return math.ldexp(1.0, min(-math.frexp(low)[1], 1023))
    return 1.0


def _not_coercive(operator: Operator, bounds: Bounds) -> str:
    message = (
        "A is not known to be coercive: the derived bound of <A v, v> / ||v||^2 from below is "
        f"{bounds.lower:.3g}, and it must be positive. "
    )
    if bounds.norm == math.inf:
        message += (
            "Its norm may lie beyond the floats: scale its factors. Or it may be unbounded, which "
            "only a kronsum of semidefinite factors can be. "
        )
    if bounds.upper < 0:
        return message + "A is negative definite: solve (-A) u = -f."
    message += "If you know better, pass spectral_bounds=(lambda, Lambda)."
    if not bounds.symmetric and any(basis.size is not None for basis in operator.bases):
        message += (
            " For a reversible Markov chain, give each finite basis its stationary distribution "
            "as weights=, which makes the generator symmetric."
        )
    return message
