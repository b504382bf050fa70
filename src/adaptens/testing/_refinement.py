"""Approximations to ever tighter tolerances, of which the finest shows the others' true errors.

The exact result is seldom known. But by the triangle inequality, each coarse result must lie within
its reported error, plus the finest one's, of the finest. The checks hold such refinements as a list
of pairs (tolerance, result), from loose to tight.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._interfaces.coefficients import Coefficients
from .._types import Array, Indices
from ._dense import on_rows
from ._require import norm, require, require_at_most, require_index_set, require_tolerances_kept

R = TypeVar("R", bound=Any)  # a result, with the attribute `error`


def refine(
    approximate: Callable[[float], R],
    scale: float,
    is_large: Callable[[R], bool],
    *,
    floor: float = 1e-10,
    ratio: float = 4.0,
) -> list[tuple[float, R]]:
    """Pairs (tolerance, result), until a result is large or `floor * scale` is reached.

    The tolerances start at 0.3 times `scale`, and fall by `ratio`: a smaller one tests more of
    them, and takes longer. Each tolerance that can be met must be.
    """
    refinements: list[tuple[float, R]] = []
    relative = 0.3
    while relative >= floor:
        tol = relative * (scale or 1.0)
        refinements.append((tol, result := approximate(tol)))
        # A result that lags two steps behind its tolerance will not get finer.
        if len(refinements) > 1 and (is_large(result) or result.error > ratio**2 * tol):
            break
        relative /= ratio
    require_tolerances_kept([(tol, result.error) for tol, result in refinements])
    return refinements


def require_well_formed(result: Coefficients, width: int, columns: tuple[int, ...]) -> Coefficients:
    require(isinstance(result, Coefficients), "the result must be a Coefficients")
    require_index_set(result.indices, width, "the result's indices")
    shape = (len(result.indices), *columns)
    require(
        result.values.shape == shape and result.values.dtype == np.float64,
        f"the result's values must be float64 of shape {shape}",
    )
    require(np.isfinite(result.values).all(), "the result's values hold NaN or inf")
    require(result.tail >= 0 and result.defect >= 0, "tail and defect must be at least 0")
    return result


def require_errors_hold(
    result: Coefficients, indices: Indices, exact: Array, slack: float, where: str
) -> None:
    """`exact` holds the coefficients on `indices`, to within `slack`."""
    inside = on_rows(result.indices, np.ones(len(result.indices)), indices) > 0
    deviation = on_rows(result.indices, result.values, indices) - exact
    message = f"{where}, the error is understated: the true"
    require_at_most(norm(deviation[~inside]), result.tail, slack, f"{message} tail exceeds `tail`")
    require_at_most(
        norm(deviation[inside]), result.defect, slack, f"{message} defect exceeds `defect`"
    )


def parts_of(result: Coefficients) -> list[Any]:
    return [result.indices, result.values, result.tail, result.defect]
