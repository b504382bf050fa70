"""What the checks of operators and of right-hand sides share.

Both give tensors to a tolerance, with an error. `Refinements` are such results for falling
tolerances, in which the last stands in for the exact tensor; see `_refinement`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .._interfaces.basis import Basis
from .._interfaces.format import TensorFormat
from .._interfaces.rhs import Approximation
from .._interfaces.tensors.compression import largest_rank
from .._interfaces.tensors.conversion import supports
from .._interfaces.tensors.tensor import Tensor
from .._linalg.per_mode import PerMode
from ._refinement import refine
from ._require import ROUNDING, require, require_at_most, require_index_set

Refinements = list[tuple[float, Approximation]]


def rounding(v: Tensor) -> float:
    """The rounding that a check allows in v, relative to its norm. It grows with the modes."""
    return ROUNDING * (1 + len(v.bases) / 8)


def require_fits(
    result: Approximation, bases: Sequence[Basis], open_ended: bool, format: TensorFormat[Any]
) -> Approximation:
    """The result must be on these bases and in this format, with valid index sets."""
    require(isinstance(result, Approximation), "the result must be an Approximation")
    v = result.tensor
    require(v.format == format, f"the result is in {v.format!r}, not in {format!r}")
    require(v.bases[: len(bases)] == tuple(bases), "the result is on other bases")
    require(open_ended or len(v.bases) == len(bases), "further modes need open_ended = True")
    for basis, indices in PerMode.zip(PerMode.of(v.bases), supports(v)).distinct:
        require_index_set(indices, basis.width, "the result's indices")
    return result


def tensor_refinements(
    approximate: Callable[[float], Approximation], scale: float, modes: int
) -> Refinements:
    """Results for falling tolerances, until they are so large that checks would be slow."""

    def is_large(result: Approximation) -> bool:
        v = result.tensor
        rows = max(len(indices) for indices in supports(v).distinct)
        return rows > 400 or largest_rank(v) > 12 or len(v.bases) > modes + 10

    return refine(approximate, scale, is_large, floor=1e-9, ratio=7.0)


def require_near_finest(
    refinements: Refinements, scale: float, measure: Callable[[Tensor], float]
) -> None:
    """Each result must lie within its error of the last, up to that one's own error.

    `measure` must not exceed the norm in which the errors are stated.
    """
    finest = refinements[-1][1]
    slack = finest.error + rounding(finest.tensor) * scale
    for tol, result in refinements[:-1]:
        message = f"at tol={tol:.3g}, the error is understated: the true one exceeds it"
        require_at_most(measure(result.tensor - finest.tensor), result.error, slack, message)
