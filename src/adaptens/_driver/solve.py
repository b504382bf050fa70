"""`solve`: checks its arguments, states the equation, and runs a method on it."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable
from os import PathLike
from typing import Any

from .. import _checks
from .._algebra.factors import UNBOUNDED_REFUSAL
from .._errors import ArgumentError, ConvergenceWarning
from .._interfaces.metric import Preconditioner
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from .._interfaces.solution import Solution, Step
from .._interfaces.tensors.compression import recompressed
from .._interfaces.tensors.conversion import padded, zero_tensor
from .._interfaces.tensors.modes import common_bases
from .._interfaces.tensors.tensor import Tensor
from .._linalg.scale import Scale
from .._methods.constants import Constants, balancing_weight, constants_of
from .._methods.equation import Equation
from .._resources import usual_error_state
from .checkpoint import Checkpoint
from .options import Options, checked_options
from .progress import logger, reporting
from .run import Run, Units


def solve(
    A: Operator,
    f: RightHandSide,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    format: Any = "ht",
    method: Any = "auto",
    coarsener: Any = "sort",
    preconditioner: Operator | None = None,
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
        A: A coercive operator.
        f: The right-hand side.
        rtol: Stop when the bound is at most this times the solution's norm. With neither
            tolerance it is 1e-6; with one, the other is 0.
        atol: Stop when the bound is at most this.
        format: "ht", "tt", "tucker", or an object. "ht" takes the tree that A suggests.
        method: "auto", "richardson", or an object.
        coarsener: "sort", "binning", or an object.
        preconditioner: A `kron` or a `kronsum` that is spectrally close to A.
        spectral_bounds: (lambda, Lambda), in place of the derived ones. The bound rests on them.
        x0: A tensor or a solution to start from.
        maxiter: The most steps to take.
        max_rank: The largest rank of an iterate.
        max_seconds: The most time to take, though the first step is always completed.
        max_memory: The most bytes for the tensors of a step.
        callback: Called with each step of the history.
        progress: Whether to show a bar. By default there is one at a terminal or in a notebook.
        threads: How many threads to use, by default one. The result does not depend on it.
        checkpoint: A file that is written after each step, and resumed from if it exists.
    """
    given, started = dict(locals()), time.perf_counter()
    run = None
    try:
        _checks.instance("A", A, Operator, "build it with identity, kron or kronsum")
        _checks.instance("f", f, RightHandSide, "build it with outer([function(g, basis), ...])")
        options = checked_options(given)
        saved = None if checkpoint is None else Checkpoint(checkpoint)
        with reporting(options.progress, options.callback) as report, usual_error_state():
            equation, units = _stated(A, f, options, hinted=isinstance(format, str))
            start = _start(equation, units.u, "x0", options.x0)
            if saved and (resumed := saved.resume()) is not None:
                start = _start(equation, units.u, "the tensor in checkpoint", resumed)
            run = Run(equation, units, options, started, saved)
            solution = run.until_done(start, report)
    except KeyboardInterrupt as interrupt:
        interrupt.solution = run and run.interrupted()  # type: ignore[attr-defined]
        raise
    logger.info("%s after %d steps", solution.status, len(solution.history))
    if not solution.converged:
        text = f"solve ended at the bound {solution.error_bound:.3g}: {solution.message}"
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return solution


def _stated(
    A: Operator, f: RightHandSide, options: Options, *, hinted: bool
) -> tuple[Equation, Units]:
    """The scaled equation, and its units. If `hinted`, the format takes the tree of A."""
    bases = common_bases("A and f", [A, f])
    _require_bounded(A, options)
    constants, f_unit = (
        constants_of(A, options.spectral_bounds),
        Scale.of(1.0, f.magnitude().exponent),
    )
    weight = balancing_weight(constants)
    if weight != 1:
        A, bounds = weight * A, options.spectral_bounds
        constants = constants_of(A, bounds and (weight * bounds[0], weight * bounds[1]))
    units = Units(f_unit * weight, f_unit)
    own = A.preconditioner() if options.preconditioner is None else None
    equation = Equation(
        operator=A,
        rhs=f.scaled(Scale.of(1.0) / units.f),
        bases=bases,
        constants=constants,
        metric=A.metric(),
        preconditioner=own or _inverse_of(options.preconditioner, A, constants),
        direct=own is not None and own.exact,
        format=options.format.with_tree(A.tree) if hinted and A.tree else options.format,
        coarsener=options.coarsener,
        rtol=options.rtol,
        atol=min(float(Scale.of(options.atol) / units.u), 1e300),
        max_rank=options.max_rank,
    )
    return equation, units


def _require_bounded(A: Operator, options: Options) -> None:
    unbounded = A.bounds().norm == math.inf and A.bounds().lower > -math.inf
    if unbounded and options.preconditioner is None and A.preconditioner() is None:
        where = "an operator that has no preconditioner="
        raise ArgumentError(
            f"A is unbounded, and {UNBOUNDED_REFUSAL.format(where=where)}, positive definite as a "
            "whole"
        )


def _inverse_of(given: Operator | None, A: Operator, constants: Constants) -> Preconditioner | None:
    if given is None:
        return None
    common_bases("A and preconditioner", [A, given])
    lowest = given.bounds().lower
    # Scaled to A, so that the preconditioned residual has the size of the error.
    scaled = given * (constants.coercivity / lowest) if lowest > 0 else given
    inverse = scaled.inverse(A.metric())
    if inverse is None:
        raise ArgumentError(
            "preconditioner must be positive definite, and either a kron of invertible factors or "
            "a kronsum of symmetric semidefinite ones plus a multiple of the identity; in a "
            'kron, the factors "matrix" and "diagonal" can be inverted'
        )
    return inverse


def _start(equation: Equation, unit: Scale, name: str, given: Tensor | None) -> Tensor:
    """The first iterate, in the equation's scale, format and space."""
    zero = zero_tensor(equation.bases, equation.format)
    if given is None:
        return zero
    bases = common_bases(f"{name} and the problem", [given, equation.operator, equation.rhs])
    if len(bases) > len(given.bases):
        given = padded(given.to(given.format.with_tree("linear")), bases)
    start: Tensor = given.to(equation.format).scaled(Scale.of(1.0) / unit)
    # So far from the solution, zero is the better start.
    largest = 2 * equation.metric.embedding * equation.rhs_bound() / equation.constants.coercivity
    if not 1e-100 * largest < start.norm() <= largest:
        return zero
    if equation.max_rank is not None:
        start = recompressed(start, 0.0, equation.max_rank).tensor
    return equation.metric.admit(start)
