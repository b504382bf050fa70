"""From the user's A and mass to the equation that a march sees, with its rate of growth."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, final

from .._interfaces.format import TensorFormat, as_format
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from .._interfaces.tensors.tensor import Tensor
from .._linalg.rounding import rounded_down
from .._linalg.tree import Tree
from .._methods.certified import CertifiedMethod
from .._methods.evolution.growth import USELESS_EXPONENT, estimated_rate
from .._methods.evolution.problem import Evolution
from .._methods.evolution.semigroup import Semigroup
from .._methods.evolution.space_time import Clock
from .._methods.mass import Mass
from .._methods.pencil import Pencil
from .options import Options
from .spectral_statement import equation_of, proved_mass

_ESTIMATED_RATE = (
    "No useful bound of <A v, v> from below was proved, so the rate at which errors grow was "
    "estimated, as {rate:.3g}. Pass spectral_bounds=(lambda, Lambda) if you know one, or state A "
    "with kron and kronsum, or with train cores that have not been rounded."
)


@final
@dataclass(frozen=True)
class Statement:
    """For the times up to `end`. A rate of the user's is `pace` times one of this equation."""

    method: CertifiedMethod
    options: Options
    end: float
    pace: float

    def of(
        self,
        A: Operator,
        mass: Mass,
        u0: RightHandSide,
        f: RightHandSide | None,
        given_rate: float | None,
        format: TensorFormat[Any],
    ) -> tuple[Evolution, tuple[str, ...]]:
        """The equation, and the caveats of its rate."""
        end, caveats = self.end, []
        rate = float(mass.floors_of(A, 1)[0]) if given_rate is None else given_rate
        pencil = Pencil.of(A, mass, rate, 1 / end if end else 0.0)
        tree = format.tree(len(A.bases))
        clock = Clock(pencil, as_format("ht"), tree if tree.is_binary else Tree.linear(tree.modes))
        equation = equation_of(pencil.operator, clock.space, self.options, 0.0)
        if pencil.b:  # B is coercive
            least = 1 / (pencil.b * equation.metric.embedding**2 * mass.largest)
            rate = max(rate, float(rounded_down(rounded_down(least) - pencil.shift)))
        if not end:
            rate = 0.0
        elif given_rate is None and -rate * end > USELESS_EXPONENT:
            estimate = estimated_rate(equation, pencil, self.method, end)
            if rate == -math.inf or -estimate * end < min(USELESS_EXPONENT, -rate * end / 2):
                rate = estimate
                caveats.append(_ESTIMATED_RATE.format(rate=-estimate * self.pace))
        # Without a source, the decay is taken out of the equation. What is left changes slowly.
        decay = rate if f is None and rate > 0 else 0.0
        is_proved = given_rate is None and not caveats and pencil.operator.bounds().guaranteed
        semigroup = Semigroup.of(pencil, rate, decay)
        problem = Evolution(
            equation, pencil, semigroup, clock, self.method, u0, f, decay, is_proved, self.pace
        )
        return problem, tuple(caveats)

    def of_one_mode(self, A: Operator, u0: Tensor) -> Evolution:
        """That of one term of a Kronecker sum whose rate is proved."""
        rate = float(A.eigenvalue_floors(1)[0])
        return self.of(A, proved_mass(None, A.bases), u0, None, rate, u0.format)[0]
