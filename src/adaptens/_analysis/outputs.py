"""An output of a solution, as a function of the remaining variables, with a bound of its own.

Let g be the product of the weights, and g~ its approximation. With u~ the computed solution,

    ||integral of (g u - g~ u~)|| <= ||g~||_* ||u - u~|| + ||g - g~|| ||u||,

where ||.||_* is dual to the solution's norm in the variables that are integrated out.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from .._algebra.functions import leading_coefficients
from .._algebra.norms import norm_name
from .._errors import ArgumentError
from .._fitting.caveats import unexplained_estimate
from .._interfaces.coefficients import Coefficients
from .._interfaces.metric import Metric
from .._interfaces.solution import Solution, relative_bound
from .._interfaces.tensors.tensor import Tensor
from .._linalg.dense import frobenius
from .._linalg.indices import gather
from .._linalg.rounding import relative_rounding
from .._linalg.scale import Scale
from .._resources import public_call
from .integrals import Functional, applied, expanded_weight, one_weight_each
from .variables import chosen, spans, variable_bases


@public_call()
def output(solution: Solution, variables: Any, weights: Any) -> Solution:
    """The integral over `variables`, each against its weight."""
    u, parts = solution.u, variable_bases(solution.u.bases)
    which = chosen(variables, len(parts))
    if len(which) == len(parts):
        raise ArgumentError("variables names all variables, which leaves a number: use functional")
    # The errors of the weights should add about a hundredth to that of the solution.
    accuracy = max(min(solution.relative_error_bound, 0.1) / 100 / max(len(which), 1), 1e-15)
    heads: dict[int, Coefficients] = {}
    multiple = Scale.of(1.0)  # kept apart, as its product with the heads may underflow
    caveats, norm, log_growth = list(solution.caveats), Scale.of(1.0), 0.0
    for position, (variable, weight) in enumerate(
        zip(which, one_weight_each(weights, variables, len(which)), strict=True)
    ):
        name = f"weights[{position}]"
        factor, expansion = expanded_weight(
            name, 1.0 if weight is None else weight, parts[variable]
        )
        head = leading_coefficients(expansion, expansion.norm(), accuracy)
        heads[variable], multiple = head, multiple * factor
        if not head.guaranteed:
            caveats += expansion.caveats() or [unexplained_estimate(name)]
        size = max(frobenius(head.values), head.error)
        norm, log_growth = (
            norm * abs(factor) * size,
            log_growth + math.log1p(head.error / (size or 1)),
        )

    result = applied(u, {variable: _pairing(head) for variable, head in heads.items()})
    assert isinstance(result, Tensor)
    result = result.scaled(multiple)
    error, l2_error = (
        Scale.of(solution.error_bound),
        Scale.of(solution.error_bound) * solution._embedding,
    )
    from_weights = math.expm1(log_growth) + relative_rounding(len(parts))
    terms = [
        error * _dual_gain(solution, heads),
        Scale.sum([u.magnitude(), l2_error]) * from_weights,
    ]
    bound = norm * Scale.sum(terms) if norm else norm
    return replace(
        solution,
        u=result,
        error_bound=bound.rounded_up(),
        relative_error_bound=relative_bound(bound, result.magnitude()),
        error_norm=norm_name(Metric(), result.bases),
        guaranteed=not caveats,
        caveats=tuple(dict.fromkeys(caveats)),
        history=(),
        _embedding=1.0,
        _metric=None,
    )


def _pairing(head: Coefficients) -> Functional:
    return lambda _, indices: gather(head.indices, head.values, indices)


def _dual_gain(solution: Solution, heads: dict[int, Coefficients]) -> float:
    """The ratio of ||g~||_* to its l2 norm. It is exact if the norm differs from l2 in one mode."""
    metric, embedding = solution._metric, solution._embedding
    for mode, span in enumerate(spans(solution.u.bases) if metric and not metric.is_l2 else ()):
        if (
            metric
            and len(span) == 1
            and span[0] in heads
            and (coordinates := metric.coordinates(mode))
        ):
            head = heads[span[0]]
            unit = head.values[:, None] / (frobenius(head.values) or 1.0)
            gain = coordinates.stretch * frobenius(coordinates.from_residual(head.indices, unit)[1])
            return min(gain, embedding)
    return embedding
