"""`solve`: checks its arguments, has the equation stated, and runs a method on it."""

from __future__ import annotations

from collections.abc import Callable
from os import PathLike
from typing import Any

from .. import _checks
from .._algebra.norms import norm_name
from .._interfaces.metric import Preconditioner
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from .._interfaces.solution import Solution, Step
from .._interfaces.tensors.conversion import zero_tensor
from .._interfaces.tensors.modes import common_bases
from .._interfaces.tensors.tensor import Tensor
from .checkpoint import Checkpoint
from .linear_run import LinearRun
from .options import DATA_REMEDY, checked_options
from .progress import announce
from .run import driven
from .statement import stated
from .statuses import message_of
from .unbounded import ended_in_proof


def solve(
    A: Operator,
    f: RightHandSide,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    format: Any = "ht",
    method: Any = "auto",
    coarsener: Any = "sort",
    preconditioner: Operator | Preconditioner | None = None,
    spectral_bounds: tuple[float, float] | None = None,
    x0: Tensor | None = None,
    maxiter: int | None = None,
    max_rank: int | None = None,
    max_seconds: float | None = None,
    max_memory: float | None = None,
    callback: Callable[[Step], object] | None = None,
    progress: bool | None = None,
    threads: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Solution:
    """Solve A u = f, and bound the error against the exact solution.

    A solve that stops short of its tolerance returns its best iterate with a bound that holds,
    and warns with `ConvergenceWarning`. Ctrl-C raises a `KeyboardInterrupt` whose attribute
    `solution` is that result, or None before the first step.

    Args:
        A: An invertible operator.
        f: The right-hand side.
        rtol: Stop when the bound is at most this times the solution's norm. With neither
            tolerance it is 1e-6; with one, the other is 0.
        atol: Stop when the bound is at most this.
        format: "ht", "tt", "tucker", or an object. "ht" takes the tree that A suggests.
        method: "auto", "sweep", "richardson", or an object.
        coarsener: "sort", "binning", or an object.
        preconditioner: A `kron` or a `kronsum` that is spectrally close to A, or a
            `toolkit.Preconditioner` that approximates the inverse of A.
        spectral_bounds: (lambda, Lambda), in place of the derived ones. The bound rests on them.
        x0: A tensor or a solution to start from.
        maxiter: The most steps to take.
        max_rank: The largest rank of an iterate.
        max_seconds: The most time to take. Once the spectral bounds are known, the first step is
            always completed.
        max_memory: The most bytes for the tensors of a step.
        callback: Called with each step of the history.
        progress: Whether to show a bar. By default there is one at a terminal or in a notebook.
        threads: How many threads to use, by default one. The result does not depend on it.
        checkpoint: A file that is written after each step, and resumed from if it exists.
    """
    given = dict(locals())
    _checks.instance("A", A, Operator, "build it with identity, kron or kronsum")
    _checks.instance("f", f, RightHandSide, DATA_REMEDY)
    options = checked_options(given)
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    resumed = saved.resume() if saved else None

    def prepared() -> LinearRun:
        equation, units = stated(A, f, options, hinted=isinstance(format, str))
        return LinearRun(equation, units, options, saved, resumed)

    def unstarted(status: str, detail: str) -> Solution:
        u = resumed or options.x0 or zero_tensor(common_bases("A and f", [A, f]), options.format)
        norm, message = norm_name(A.metric(), u.bases), message_of(status, detail, far=False)
        return ended_in_proof(u, norm, status, message, options)

    solution = driven(options, prepared, unstarted)
    announce("solve", solution, solution.error_bound)
    return solution
