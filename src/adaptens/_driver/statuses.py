"""Why a run can end, and what to do about each."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._interfaces.solution import Step
from .._methods.equation import Residual

MESSAGES = {
    "converged": "the bound meets the tolerance",
    "running": "the solve was still running when this checkpoint was written",
    "interrupted": "the solve was interrupted; pass this u as x0 to go on",
    "maxiter": "maxiter was reached; raise it, or pass this u as x0 to go on",
    "max_seconds": "max_seconds was reached; raise it, or pass this u as x0 to go on",
    "max_rank": "the tolerance needs ranks above max_rank; raise it, or loosen the tolerance",
    "max_memory": "the next step does not fit in memory",
    "rounding_limit": (
        "the tolerance is out of reach, as it lies below the allowance for rounding in float64; "
        "loosen it"
    ),
    "float_resolution_limit": (
        "the data cannot be resolved to the tolerance: the spacing of floats limits the accuracy "
        "at a singularity or an undeclared jump, and a basis or a series has a largest size; "
        "declare the breaks, move a singularity to 0, use wavelets, give a narrow or singular "
        'kernel to factor("convolution"), or loosen the tolerance; for a black box, see the caveats'
    ),
    "stalled": (
        "the residual has stopped falling; the solution may have no low ranks on this tree, or the "
        "operator may be too badly conditioned to go without a preconditioner"
    ),
    "singular": (
        "A is singular, or too near to it for a bound of the error, so the equation has no "
        "solution or many; add the condition that fixes one, or a small multiple of the identity"
    ),
    "unbounded_below": (
        "the values keep falling as the basis grows, so A seems to have no lowest eigenvalue; add "
        "a term that confines it, pass -A, or state it on finite bases"
    ),
    "error_growth": (
        "A lets errors grow so much faster than the solution that no accuracy of the steps gives a "
        "useful bound at this time, though u may be accurate; ask for earlier times, give atol, "
        "measure in a mass or in weights in which A is coercive, or pass a better lambda in "
        "spectral_bounds"
    ),
    "spectral_bounds_contradicted": (
        "the iteration contradicts the spectral bounds, so there is no bound of the error; "
        "correct spectral_bounds, or the norm_bound of a factor"
    ),
}


# More of the same is poor advice where the steps so far have not gained a digit.
_FAR_FROM_THE_SOLUTION = (
    "{limit} was reached before the bound showed one correct digit; if the residuals in history "
    "are not falling, try a preconditioner, another tree, or a smaller case of the problem first"
)


def message_of(status: str, detail: str, *, far: bool) -> str:
    """The sentence for a status. `far` says that the bound is about as large as the solution."""
    limited = far and status in ("maxiter", "max_seconds")
    text = _FAR_FROM_THE_SOLUTION.format(limit=status) if limited else MESSAGES[status]
    return f"{text} ({detail})" if detail else text


def eigen_message(status: str, detail: str) -> str:
    """The same for `eigs`."""
    text = message_of(status, detail, far=False).replace("this u as", "this result as")
    return f"{text}, or give atol if a value is near 0" if status == "rounding_limit" else text


def evolution_message(status: str, detail: str) -> str:
    """The same for `evolve`, which has no x0."""
    text = message_of(status, detail, far=False)
    if status == "rounding_limit":
        return f"{text}, or give a u0 that meets the boundary conditions, if there are any"
    return text.replace("pass this u as x0 to go on", "loosen the tolerance")


def obstacle(
    residual: Residual | None, reached: float, history: Sequence[Step], max_rank: int | None
) -> str:
    """Why a method gave up with this residual, after it had `reached` that bound of one."""
    # What no step can remove is blamed if it is within a digit of the bound.
    if residual is not None and residual.floor > reached / 10:
        is_rounding = residual.rounding > residual.unresolved
        return "rounding_limit" if is_rounding else "float_resolution_limit"
    capped = max(step.max_rank for step in history) >= (max_rank or math.inf)
    return "max_rank" if capped else "stalled"
