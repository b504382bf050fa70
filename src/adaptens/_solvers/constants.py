"""lambda, Lambda and the fixed step, from derived or from given spectral bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, final

from .. import _checks
from .._errors import ArgumentError
from .._interfaces.bounds import Bounds
from .._interfaces.operator import Operator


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


def constants_of(operator: Operator, spectral_bounds: Any) -> Constants:
    """Refuses an operator that is not known to be coercive."""
    derived = operator.bounds()
    given = spectral_bounds is not None
    low, high = _checked_pair(spectral_bounds) if given else (derived.lower, derived.norm)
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


def _checked_pair(spectral_bounds: Any) -> tuple[float, float]:
    try:
        low, high = spectral_bounds
    except (TypeError, ValueError):
        raise ArgumentError("spectral_bounds must be a pair (lambda, Lambda)") from None
    low = _checks.positive_number("lambda in spectral_bounds", low)
    if _checks.is_scalar(high) and high == math.inf:
        return low, math.inf
    return low, _checks.real_number("Lambda in spectral_bounds", high, minimum=low)


def _not_coercive(operator: Operator, bounds: Bounds) -> str:
    message = (
        "A is not known to be coercive: the derived bound of <A v, v> / ||v||^2 from below is "
        f"{bounds.lower:.3g}, and it must be positive. "
    )
    if bounds.norm == math.inf:
        message += "A may be unbounded, which only a kronsum of semidefinite factors can be. "
    if bounds.upper < 0:
        return message + "A is negative definite: solve (-A) u = -f."
    message += "If you know better, pass spectral_bounds=(lambda, Lambda)."
    if not bounds.symmetric and any(basis.size is not None for basis in operator.bases):
        message += (
            " For a reversible Markov chain, give each finite basis its stationary distribution "
            "as weights=, which makes the generator symmetric."
        )
    return message
