"""The checks of a right-hand side.

It is scaled to a norm near 1, and approximated to falling tolerances. The finest result stands in
for the exact tensor, within its own error.
"""

from __future__ import annotations

from functools import partial
from typing import Any

from .._interfaces.format import as_format
from .._interfaces.rhs import Approximation, RightHandSide
from .._interfaces.tensors.tensor import Tensor
from .._linalg.scale import Scale
from ._approximations import (
    Refinements,
    require_fits,
    require_near_finest,
    rounding,
    tensor_refinements,
)
from ._dense import block, contents, corner
from ._hints import Hints
from ._require import require, require_at_most, require_close, require_repeatable
from ._values import require_pickles


def _unit(rhs: RightHandSide) -> RightHandSide:
    """The right-hand side with a norm bound in [1/2, 1) or of 0, as `solve` scales it."""
    require(0 <= rhs.magnitude().mantissa < 1, "norm_bound must be finite and at least 0")
    return rhs.scaled(Scale.of(1.0, -rhs.magnitude().exponent))


def _approximate(rhs: RightHandSide, format: Any, tol: float) -> Approximation:
    chosen = as_format(format)
    return require_fits(rhs.to_tolerance(tol, chosen), rhs.bases, rhs.open_ended, chosen)


def _refinements(rhs: RightHandSide, format: Any) -> Refinements:
    return tensor_refinements(partial(_approximate, rhs, format), rhs.norm_bound(), len(rhs.bases))


def errors_hold(rhs: RightHandSide, hints: Hints) -> None:
    rhs = _unit(rhs)
    by_format = [_refinements(rhs, format) for format in hints.formats]
    for refinements in by_format:  # the finest of one format judges all
        require_near_finest([*refinements, by_format[0][-1]], 1.0, Tensor.norm)


def matches_reference(rhs: RightHandSide, hints: Hints) -> None:
    if hints.reference is None:
        return
    indices = corner(rhs.bases, 4096)
    expected = hints.reference(indices)
    for tol, result in _refinements(rhs, hints.formats[0]):
        allowed = result.error + 100 * rounding(result.tensor) * rhs.norm_bound()
        message = f"at tol={tol:.3g}, it differs from reference by more than its error"
        require_close(block(result.tensor, indices), expected, allowed, message)


def norm_bound_holds(rhs: RightHandSide, hints: Hints) -> None:
    if abs(rhs.magnitude().exponent) < 1000:
        bound = rhs.norm_bound()
        require_close(float(rhs.magnitude()), bound, 1e-12 * bound, "magnitude is not norm_bound")
    rhs = _unit(rhs)
    fine = _refinements(rhs, hints.formats[0])[-1][1]
    slack = fine.error + 1e-8 * len(rhs.bases)  # the norm of a function may be a computed one
    require_at_most(fine.tensor.norm(), rhs.norm_bound(), slack, "the norm exceeds norm_bound")


def scaling(rhs: RightHandSide, hints: Hints) -> None:
    rhs, weight = _unit(rhs), -3e7
    multiple = rhs.scaled(Scale.of(weight))
    expected = abs(weight) * rhs.norm_bound()
    require_close(multiple.norm_bound(), expected, 1e-9 * expected, "scaled has a wrong norm_bound")
    refinements = [
        (tol / -weight, Approximation(result.tensor / weight, result.error / -weight))
        for tol, result in _refinements(multiple, hints.formats[0])
    ]
    require_near_finest([*refinements, _refinements(rhs, hints.formats[0])[-1]], 1.0, Tensor.norm)


def value_semantics(rhs: RightHandSide, hints: Hints) -> None:
    def result(subject: RightHandSide, tol: float) -> list[Any]:
        approximation = _approximate(_unit(subject), hints.formats[0], tol)
        return [approximation.error, *contents(approximation.tensor)]

    require_repeatable("to_tolerance", [partial(result, rhs, tol) for tol in (0.3, 0.1)])
    require_pickles(rhs, lambda subject: result(subject, 0.1))


CHECKS = (errors_hold, matches_reference, norm_bound_holds, scaling, value_semantics)
