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
from .._catalogue import as_coarsener, as_format, as_method
from .._errors import ArgumentError, ArgumentTypeError, ConvergenceWarning
from .._interfaces.format import TensorFormat
from .._interfaces.metric import Preconditioner
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from .._tensors.compression import recompressed
from .._tensors.conversion import converted, padded, zero_tensor
from .._tensors.modes import common_bases
from .._tensors.scale import Scale
from .._tensors.tensor import Tensor
from .checkpoint import Checkpoint
from .constants import Constants, constants_of
from .equation import Equation
from .progress import reporting
from .run import Limits, Run
from .solution import Solution, Step

_MAX_THREADS = 256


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
        x0: A tensor to start from.
        maxiter: The most steps to take.
        max_rank: The largest rank of an iterate.
        max_seconds: The most time to take, though the first step is always completed.
        max_memory: The most bytes for the tensors of a step.
        callback: Called with each step of the history.
        progress: Whether to show a bar. By default there is one at a terminal or in a notebook.
        threads: How many threads to use, by default one. The result does not depend on it.
        checkpoint: A file that is written after each step, and resumed from if it exists.
    """
    started = time.perf_counter()
    _checks.instance("A", A, Operator, "build it with identity, kron or kronsum")
    _checks.instance("f", f, RightHandSide, "build it with outer([function(g, basis), ...])")
    rtol, atol = _checks.tolerances(rtol, atol, 1e-6)
    limits = Limits(
        math.inf if maxiter is None else _checks.integer("maxiter", maxiter, 1),
        _optional_limit("max_seconds", max_seconds),
        _optional_limit("max_memory", max_memory),
        1 if threads is None else _checks.integer("threads", threads, 1, _MAX_THREADS),
    )
    if callback is not None and not callable(callback):
        raise ArgumentTypeError("callback must be a callable that takes one step of the history")
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    chosen = as_method(method)
    bases = common_bases("A and f", [A, f])

    with reporting(progress) as report:
        inverse = _own_preconditioner(A) if preconditioner is None else None
        constants = constants_of(A, spectral_bounds)
        if preconditioner is not None:
            inverse = _inverse_of(preconditioner, A, constants)
        unit = Scale.of(1.0, f.magnitude().exponent)
        equation = Equation(
            operator=A,
            rhs=f.scaled(Scale.of(1.0) / unit),
            bases=bases,
            constants=constants,
            metric=A.metric(),
            preconditioner=inverse,
            direct=preconditioner is None and inverse is not None and inverse.exact,
            format=_format(format, A),
            coarsener=as_coarsener(coarsener),
            rtol=rtol,
            atol=min(float(Scale.of(atol) / unit), 1e300),
            max_rank=None if max_rank is None else _checks.integer("max_rank", max_rank, 1),
        )
        start = _start(equation, unit, "x0", x0)
        if saved and (resumed := saved.resume()) is not None:
            start = _start(equation, unit, "the tensor in checkpoint", resumed)
        run = Run(equation, unit, limits, started)
        solution = run.until_done(chosen, start, report, callback, saved)
    if not solution.converged:
        text = f"solve ended at the bound {solution.error_bound:.3g}: {solution.message}"
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return solution


def _optional_limit(name: str, value: Any) -> float:
    unlimited = value is None or (_checks.is_scalar(value) and value == math.inf)
    return math.inf if unlimited else _checks.positive_number(name, value)


def _format(given: Any, operator: Operator) -> TensorFormat[Any]:
    chosen = as_format(given)
    hinted = isinstance(given, str) and operator.tree is not None
    return chosen.with_tree(operator.tree or "balanced") if hinted else chosen


def _own_preconditioner(A: Operator) -> Preconditioner | None:
    own, bounds = A.preconditioner(), A.bounds()
    if own is None and bounds.norm == math.inf and bounds.lower > -math.inf:
        where = "an operator that has no preconditioner="
        raise ArgumentError(
            f"A is unbounded, and {UNBOUNDED_REFUSAL.format(where=where)}, positive definite as a "
            "whole"
        )
    return own


def _inverse_of(given: Any, A: Operator, constants: Constants) -> Preconditioner:
    _checks.instance("preconditioner", given, Operator, "pass a kron or a kronsum")
    common_bases("A and preconditioner", [A, given])
    lowest = given.bounds().lower
    # Scaled to A, so that the preconditioned residual has the size of the error.
    scaled = given * (constants.coercivity / lowest) if lowest > 0 else given
    inverse = scaled.inverse(A.metric())
    if inverse is None:
        raise ArgumentError(
            "preconditioner must be positive definite, and either a kron of invertible factors or "
            "a kronsum of symmetric semidefinite ones plus a multiple of the identity; the "
            'factors "matrix", "diagonal" and "identity" can be inverted'
        )
    return inverse  # type: ignore[no-any-return]


def _start(equation: Equation, unit: Scale, name: str, given: Any) -> Tensor:
    """The first iterate, in the equation's scale, format and space."""
    zero = zero_tensor(equation.bases, equation.format)
    if given is None:
        return zero
    if isinstance(given, Solution):
        given = given.u
    _checks.instance(name, given, Tensor, "pass the u of an earlier solution")
    bases = common_bases(f"{name} and the problem", [given, equation.operator, equation.rhs])
    if len(bases) > len(given.bases):
        given = padded(given.to(given.format.with_tree("linear")), bases)
    start: Tensor = converted(given, equation.format).scaled(Scale.of(1.0) / unit)
    # So far from the solution, zero is the better start.
    largest = 2 * equation.metric.embedding * equation.rhs_bound() / equation.constants.coercivity
    if not 1e-100 * largest < start.norm() <= largest:
        return zero
    if equation.max_rank is not None:
        start = recompressed(start, 0.0, equation.max_rank).tensor
    return equation.metric.admit(start)
