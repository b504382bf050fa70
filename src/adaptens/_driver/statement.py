"""From the user's A and f to the scaled equation that a method sees, and its first iterate.

f is scaled to a norm near 1, and so is A if its singular values are far from 1. The scales are
powers of two, so they round nothing, and the method can use plain floats for its tolerances. A
negative definite A changes its sign too. The spectral constants and the preconditioner are settled
here, and an operator that the method cannot take is refused.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import final

from .._algebra.norms import DividedInverse
from .._algebra.operators import OperatorMultiple
from .._algebra.right_hand_sides import load_caveats, magnitude_on
from .._algebra.series import holds_series
from .._errors import ArgumentError
from .._interfaces.metric import Preconditioner
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from .._interfaces.tensors.compression import recompressed
from .._interfaces.tensors.conversion import padded, zero_tensor
from .._interfaces.tensors.modes import common_bases
from .._interfaces.tensors.tensor import Tensor
from .._linalg.scale import Scale
from .._linalg.stability import Stability
from .._linalg.tree import Tree
from .._methods.constants import Constants, balancing_weight, stability_of, stability_of_negative
from .._methods.equation import Equation
from .options import Options


@final
@dataclass(frozen=True)
class Units:
    """The user's u and f are these multiples of the scaled equation's.

    Both are powers of two, and that of u has a minus sign if A was negated.
    """

    u: Scale
    f: Scale


def stated(
    A: Operator, f: RightHandSide, options: Options, *, hinted: bool
) -> tuple[Equation, Units]:
    """The scaled equation, and its units. If `hinted`, the format takes the tree of A."""
    bases = common_bases("A and f", [A, f])
    # A tree for the modes of A has no place for those that f brings.
    hint = "linear" if f.open_ended and isinstance(A.tree, Tree) else A.tree
    format = options.format.with_tree(hint) if hinted and hint else options.format
    given = options.spectral_bounds
    f_unit = Scale.of(1.0, magnitude_on(f, bases).exponent)
    rhs = f.scaled(Scale.of(1.0) / f_unit)
    if (sampler := A.error_sampler(rhs)) and given:
        raise ArgumentError("spectral_bounds does not go with an A whose error is sampled: drop it")
    # A sampled error takes the place of the residual, and so is divided by 1.
    stability = Stability(1.0, guaranteed=False) if sampler else None
    stability = stability or (Stability(coercivity=given[0]) if given else stability_of(A))
    weight = balancing_weight(stability.least_singular, given[1] if given else A.bounds().norm)
    if A.bounds().upper < 0 and not given:  # -A is coercive
        weight, stability = -weight, stability_of_negative(A, stability)
    if weight != 1:
        A, stability = _in_its_own_norm(weight, A), stability.scaled(abs(weight))
        given = given and (weight * given[0], weight * given[1])
    constants = Constants.of(A.bounds(), stability, given)
    units = Units(f_unit * weight, f_unit)
    preconditioner = _preconditioner(A, weight, options.preconditioner, constants)
    equation = Equation(
        operator=A,
        rhs=rhs,
        bases=bases,
        constants=constants,
        metric=A.metric(),
        preconditioner=preconditioner,
        direct=bool(options.preconditioner is None and preconditioner and preconditioner.exact),
        format=format,
        coarsener=options.coarsener,
        rtol=options.rtol,
        atol=min(float(Scale.of(options.atol) / abs(units.u)), 1e300),
        max_rank=options.max_rank,
        error_sampler=sampler,
        caveats=load_caveats(rhs, A) if A.metric().steady_only else (),
    )
    _require_suitable(equation, options)
    return equation, units


def _in_its_own_norm(weight: float, A: Operator) -> Operator:
    """weight * A in the norm of A, to which its constants refer. A multiple may choose another."""
    with suppress(ArgumentError):  # terms that cancel may not bear the weight
        multiple: Operator = weight * A
        multiple.bounds()  # only this merges them
        new, old = multiple.metric(), A.metric()
        if new.embedding_into(old) == 1 == old.embedding_into(new):
            return multiple
    return OperatorMultiple(weight, A)


def _require_suitable(equation: Equation, options: Options) -> None:
    """Refuse an operator that the method cannot take."""
    A, constants, method = equation.operator, equation.constants, options.method
    name = getattr(method, "name", type(method).__name__)
    has_norm = constants.given or constants.continuity < math.inf
    if not has_norm and A.norm_on(zero_tensor(equation.bases, equation.format)) == math.inf:
        raise ArgumentError(
            "A has no finite norm even on its first basis functions. If its norm lies beyond the "
            "floats, scale its factors. If it is unbounded, it must define norm_on. If you know "
            "its bounds, pass spectral_bounds=(lambda, Lambda)"
        )
    if method.needs_coercivity and not constants.coercivity > 0:
        raise ArgumentError(
            f"method {name!r} needs a coercive operator, and A is not known to be coercive: the "
            f"derived bound of <A v, v> / ||v||^2 from below is {constants.coercivity:.3g}. Use "
            'method="auto", or if you know better, pass spectral_bounds=(lambda, Lambda)'
        )
    is_unknown = constants.given and A.bounds().lower == -math.inf  # and not really unbounded
    if A.bounds().norm < math.inf or is_unknown or equation.preconditioner is not None:
        return
    if method.needs_coercivity or A.kronecker_form(Tree.balanced(len(A.bases))) is None:
        raise ArgumentError(
            f"A is unbounded, and for method {name!r} it then needs a preconditioner=, such as a "
            'kronsum near it. With method="auto", an operator built from factors needs none'
        )


def _preconditioner(
    A: Operator, weight: float, given: Operator | Preconditioner | None, constants: Constants
) -> Preconditioner | None:
    """From the option `preconditioner=`, for an A that is `weight` times the user's."""
    if given is None:
        return A.preconditioner()
    if isinstance(given, Preconditioner):
        return DividedInverse(given, weight)
    common_bases("A and preconditioner", [A, given])
    lowest = given.bounds().lower
    # Scaled to A, so that the preconditioned residual has the size of the error.
    if lowest > 0 and constants.least_singular:
        given = given * (constants.least_singular / lowest)
    inverse = given.inverse(A.metric())
    if inverse is None:
        raise ArgumentError(
            "preconditioner must be positive definite, and either a kron of invertible factors or "
            "a kronsum of symmetric semidefinite ones plus a multiple of the identity; in a "
            'kron, the factors "matrix" and "diagonal" can be inverted, if they are bounded'
        )
    return inverse


def first_iterate(equation: Equation, unit: Scale, name: str, given: Tensor | None) -> Tensor:
    """The first iterate, in the equation's scale, format and space."""
    zero = zero_tensor(equation.bases, equation.format)
    if given is None:
        return zero
    sides: list[Operator | RightHandSide] = [equation.operator, equation.rhs]
    has_late_modes = len(given.bases) > len(equation.bases) and any(map(holds_series, sides))
    bases = common_bases(f"{name} and the problem", [given, *sides], pad=has_late_modes)
    for basis in given.bases[len(equation.bases) :]:
        if not math.isclose(basis.mass, 1.0):  # a series switches on no other
            raise ArgumentError(
                f"{name} has a further mode with {basis!r}, which the problem cannot switch on, as "
                f"its measure has the mass {basis.mass:g}: start on the problem's own bases"
            )
    if len(bases) > len(given.bases):
        given = padded(given.to(given.format.with_tree("linear")), bases)
    start: Tensor = given.to(equation.format).scaled(Scale.of(1.0) / unit)
    # ||f|| / sigma bounds the solution. Zero is a better start than one of twice that norm, and as
    # good as a tiny one, whose squares might underflow. An unknown sigma is put at rounding level.
    sigma = equation.constants.least_singular or 1e-16 * equation.reach(start) or 1.0
    largest_norm = 2 * equation.metric.embedding * equation.rhs_bound() / sigma
    if not 1e-100 * largest_norm < start.norm() <= largest_norm:
        return zero
    if equation.max_rank is not None:
        start = recompressed(start, 0.0, equation.max_rank).tensor
    return equation.metric.admit(start)
