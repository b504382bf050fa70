"""The result without a bound, of a run that a limit has ended too early."""

from __future__ import annotations

import math

from .._interfaces.solution import Solution, Step
from .._interfaces.tensors.compression import largest_rank, total_support
from .._interfaces.tensors.tensor import Tensor
from .options import Options

_ENDED_IN_PROOF = (
    "The solve ended while it was proving the spectral bounds of A, so there is no bound. Raise "
    "{limit}, or pass spectral_bounds=(lambda, Lambda)."
)


def step_without_bound(u: Tensor, options: Options, status: str) -> Step:
    """The one step of a run that ended before its first."""
    rank, seconds = largest_rank(u), options.max_seconds if status == "max_seconds" else 0.0
    return Step(math.inf, math.inf, rank, total_support(u), 0.0, seconds, rank)


def solution_without_bound(
    u: Tensor, norm: str, status: str, message: str, history: tuple[Step, ...], caveat: str
) -> Solution:
    """u, of which nothing is claimed."""
    return Solution(
        u=u,
        error_bound=math.inf,
        relative_error_bound=math.inf,
        error_norm=norm,
        guaranteed=False,
        converged=False,
        status=status,
        message=message,
        history=history,
        caveats=(caveat,),
    )


def ended_in_proof(u: Tensor, norm: str, status: str, message: str, options: Options) -> Solution:
    """That of a run which a limit has ended in the proof of the spectral bounds."""
    history, caveat = (
        (step_without_bound(u, options, status),),
        _ENDED_IN_PROOF.format(limit=status),
    )
    return solution_without_bound(u, norm, status, message, history, caveat)
