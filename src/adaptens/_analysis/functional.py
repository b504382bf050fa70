"""The pairing <g, u> of a right-hand side with a solution, and a bound of its error.

With u~ the computed solution and g~ an approximation of g,

    |<g, u> - <g~, u~>| <= ||g||_* ||u - u~|| + ||g - g~|| ||u~||,

where ||g||_* is the norm dual to that of the solution's error bound.
"""

from __future__ import annotations

import math
from typing import final

from .. import _checks
from .._algebra.right_hand_sides import approximate_on, magnitude_on
from .._interfaces.rhs import RightHandSide
from .._interfaces.solution import Solution
from .._interfaces.tensors.conversion import padded
from .._interfaces.tensors.modes import common_bases, padding_gain
from .._linalg.rounding import relative_rounding
from .._linalg.scale import Scale
from .._resources import public_call


@final
class Pairing(tuple[float, float]):
    """The pair (value, bound), whose `guaranteed` tells a proved bound from an estimate."""

    guaranteed: bool


@public_call()
def functional(solution: Solution, g: RightHandSide) -> Pairing:
    """The value <g~, u~>, and a bound of its distance from <g, u>."""
    _checks.instance("g", g, RightHandSide, "build it with outer([function(g, basis), ...])")
    u = solution.u
    bases = common_bases("g and the solution", [u, g], pad=True)
    if len(g.bases) != len(u.bases) or g.open_ended:
        u = u.to(u.format.with_tree("linear"))
    unit_g, unit_u = (Scale.of(1.0, magnitude_on(v, bases).exponent) for v in (g, u))
    g, u = g.scaled(Scale.of(1.0) / unit_g), u.scaled(Scale.of(1.0) / unit_u)

    # The error of g should add about a hundredth to that of the solution.
    accuracy = max(min(solution.relative_error_bound, 0.1) / 100, 1e-15)
    g_size = float(magnitude_on(g, bases))
    approximation = approximate_on(g, bases, accuracy * g_size, u.format)
    weight = padded(approximation.tensor, bases)
    u = padded(u, weight.bases)
    g_error = approximation.error + relative_rounding(len(bases)) * g_size

    dual_norm = solution._embedding * weight.norm()
    if solution._metric is not None and len(weight.bases) == len(solution.u.bases):
        dual_norm = min(dual_norm, solution._metric.dual_norm(weight))
    dual_norm += solution._embedding * g_error
    u_error = Scale.of(solution.error_bound) * padding_gain(bases, len(solution.u.bases))
    from_u = u_error * dual_norm if dual_norm else Scale.of(0.0)
    bound = unit_g * Scale.sum([from_u, unit_u * (g_error * u.norm())])
    value = float(unit_g * unit_u * weight.inner(u))
    pairing = Pairing((value, bound.rounded_up() if math.isfinite(value) else math.inf))
    pairing.guaranteed = solution.guaranteed and approximation.guaranteed
    return pairing
