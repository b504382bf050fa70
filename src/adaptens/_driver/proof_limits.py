"""The limits of a solve while it proves the spectral bounds, and the result if it ends there."""

from __future__ import annotations

import math

from .._algebra.norms import norm_name
from .._errors import DeadlineError
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from .._interfaces.solution import Solution, Step
from .._interfaces.tensors.compression import largest_rank, total_support
from .._interfaces.tensors.conversion import zero_tensor
from .._interfaces.tensors.modes import common_bases
from .._interfaces.tensors.tensor import Tensor
from .._resources import LIVE_COPIES, LONG_CALL, Budget
from .options import Options
from .statuses import message_of

# Bytes for a request. With less, even small matrices would go without a bound.
_LEAST_MEMORY = 2.0**25
_NO_BOUND = (
    "The solve ended while it was proving the spectral bounds of A, so there is no bound. Raise "
    "{limit}, or pass spectral_bounds=(lambda, Lambda)."
)


def budget_for_proofs(options: Options, started: float) -> Budget:
    """A quick, small proof is always completed, so that the tightest limits still give a bound."""
    memory = max(options.max_memory / LIVE_COPIES, _LEAST_MEMORY)
    return Budget(started + options.max_seconds, memory, grace=LONG_CALL)


def unstarted(
    A: Operator, f: RightHandSide, options: Options, start: Tensor | None, error: Exception
) -> Solution:
    """The start itself, without a bound. Without `max_memory`, a lack of memory is an error."""
    status = "max_seconds" if isinstance(error, DeadlineError) else "max_memory"
    if status == "max_memory" and options.max_memory == math.inf:
        raise error
    u = start or zero_tensor(common_bases("A and f", [A, f]), options.format)
    rank = largest_rank(u)
    seconds = options.max_seconds if status == "max_seconds" else 0.0
    return Solution(
        u=u,
        error_bound=math.inf,
        relative_error_bound=math.inf,
        error_norm=norm_name(A.metric(), u.bases),
        guaranteed=False,
        converged=False,
        status=status,
        message=message_of(status, str(error) or "in the proof of the spectral bounds", far=False),
        history=(Step(math.inf, math.inf, rank, total_support(u), 0.0, seconds, rank),),
        caveats=(_NO_BOUND.format(limit=status),),
    )
