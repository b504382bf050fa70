"""`evolve`: checks its arguments, has the equation stated, and marches through time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import _checks
from .._errors import ArgumentError, ArgumentTypeError
from .._interfaces.format import as_format
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from .._interfaces.solution import Solution, Step
from .._interfaces.tensors.conversion import uncancelled_magnitude, zero_tensor
from .._interfaces.tensors.modes import common_bases
from .._linalg.scale import Scale
from .._methods.evolution.march import March
from .._methods.evolution.separated import KroneckerSum, SeparatedMarch
from .._resources import public_call
from .._types import Array
from .evolution_run import EvolutionRun, norm_of_states
from .evolution_statement import Statement
from .options import DATA_REMEDY, checked_options
from .progress import announce
from .run import driven
from .spectral_statement import (
    balanced,
    blaming_late_modes,
    chain_format,
    checked_mass,
    further_modes_refusal,
    proved_mass,
    require_spectrum,
)
from .statuses import evolution_message
from .unbounded import ended_in_proof


def evolve(
    A: Operator,
    u0: RightHandSide | Solution | float,
    times: Any,
    *,
    f: RightHandSide | None = None,
    mass: Any = None,
    rtol: float | None = None,
    atol: float | None = None,
    format: Any = "ht",
    method: Any = "auto",
    coarsener: Any = "sort",
    spectral_bounds: tuple[float, float] | None = None,
    maxiter: int | None = None,
    max_rank: int | None = None,
    max_seconds: float | None = None,
    max_memory: float | None = None,
    callback: Callable[[Step], object] | None = None,
    progress: bool | None = None,
    threads: int | None = None,
) -> list[Solution]:
    """Solve `mass u' + A u = f` from u(0) = u0, and bound the error at each of the `times`.

    Each bound covers the approximation of u0, all steps of time and all truncations. It is in L2,
    or in the norm of `mass`. Limits and Ctrl-C act as in `solve`, which also explains the other
    options. A time that was not reached then has the bound inf.

    Args:
        A: An operator that is bounded from below. For `u' = Q u`, pass -Q.
        u0: The start, or the number 0. Of a `Solution`, only its u counts, and not its bound.
        times: The times, none of them negative, in any order. There is one result for each.
        f: A source that is constant in time.
        mass: A positive definite operator, or a matrix for a finite variable 0.
        rtol: Stop when each bound is at most this times the norm of the solution at its time. With
            neither tolerance it is 1e-6; with one, the other is 0.
        atol: Stop when each bound is at most this.
        format: "ht", "tt", "tucker", or an object. "ht" takes the tree that A suggests, or a train.
        method: "auto" or "sweep", for the linear equation of each step.
        spectral_bounds: (lambda, Lambda), where `<A v, v> >= lambda <mass v, v>`. lambda may have
            either sign, and the bound rests on it. Lambda is not used, and may be inf.
        maxiter: The most steps of time to take, those of a first, rough pass included. Where equal
            modes evolve by themselves, a whole pass counts as one.
    """
    options = checked_options({**locals(), "spectral_bounds": None})
    with public_call():
        stepping, wanted = require_spectrum("evolve", A, options), _checked_times(times)
        start = _checked_data("u0", u0.u if isinstance(u0, Solution) else u0, A)
        source = None if f is None else _checked_data("f", f, A)
        rate, M = _checked_rate(spectral_bounds), checked_mass(mass, A)
    ascending, numbers = np.unique(wanted, return_inverse=True)
    tensor_format = chain_format(A, options, hinted=isinstance(format, str))

    def prepared() -> EvolutionRun:
        inner = proved_mass(M, A.bases)
        scaled, pace = balanced(A, inner, tensor_format)
        paced, weight = _paced(ascending, pace), Scale.of(inner.weight) / pace
        end = float(paced[-1])
        size = uncancelled_magnitude(start), uncancelled_magnitude(source or start) * weight * end
        unit = Scale.of(1.0, Scale.sum(size if source else size[:1]).exponent)
        first, forcing = start.scaled(Scale.of(1.0) / unit), source and source.scaled(weight / unit)
        if end and forcing and forcing.norm_bound() > 1e305:  # it may be about 1 / end
            raise ArgumentError(
                f"times ends at {ascending[-1]:g}, which is too short for floats to hold the rate "
                "of f: ask for a later time too"
            )
        statement = Statement(stepping, options, end, pace)
        problem, caveats = statement.of(
            scaled, inner, first, forcing, rate and rate / pace, tensor_format
        )
        march: Any = March
        is_plain = problem.is_rate_proved and M is None and source is None
        if is_plain and (separated := KroneckerSum.of(scaled, statement.of_one_mode)):
            march = partial(SeparatedMarch, operator=separated)
        return EvolutionRun(problem, march, paced, unit, tensor_format, caveats, options)

    def unstarted(status: str, detail: str) -> list[Solution]:
        u, norm = zero_tensor(A.bases, tensor_format), norm_of_states(M is not None)
        message = evolution_message(status, detail)
        return [ended_in_proof(u, norm, status, message, options)] * len(ascending)

    try:
        with blaming_late_modes(
            "evolve", len(A.bases), {"A": A, "u0": start, "f": source, "mass": M}
        ):
            found = driven(options, prepared, unstarted)
    except KeyboardInterrupt as interrupt:
        so_far = interrupt.solution  # type: ignore[attr-defined]
        interrupt.solution = so_far and [so_far[n] for n in numbers]  # type: ignore[attr-defined]
        raise
    reported = next((solution for solution in found if not solution.converged), found[-1])
    announce("evolve", reported, reported.error_bound)
    return [found[number] for number in numbers]


def _checked_times(times: Any) -> Array:
    checked = np.atleast_1d(_checks.real_array("times", times))
    if checked.ndim != 1 or not len(checked):
        raise ArgumentError("times must be a list of at least one time, such as [0.5, 1.0]")
    if checked.min() < 0:
        raise ArgumentError(
            f"times holds {checked.min():g}, but evolve starts at 0 and goes forwards: to go "
            "backwards, pass -A, -f and the positive time"
        )
    return checked


def _paced(times: Array, pace: float) -> Array:
    """In the time of the balanced equation, which runs `pace` times as fast as the user's."""
    with np.errstate(over="ignore"):
        paced = times * pace
    if (is_lost := paced / pace != times).any():
        raise ArgumentError(
            f"times holds {times[is_lost][0]:g}, and its product with the size of A lies beyond "
            f"the floats: ask for times nearer to {1 / pace:.0e}"
        )
    return paced


def _checked_data(name: str, data: Any, A: Operator) -> RightHandSide:
    if _checks.is_scalar(data) and data == 0:
        return zero_tensor(A.bases, as_format("ht"))
    if callable(data) and not isinstance(data, RightHandSide):
        raise ArgumentTypeError(f"{name} is a callable, but cannot depend on time: {DATA_REMEDY}")
    checked: RightHandSide = _checks.instance(name, data, RightHandSide, DATA_REMEDY)
    if checked.open_ended:
        raise further_modes_refusal("evolve", name)
    common_bases(f"A and {name}", [A, checked])
    return checked


def _checked_rate(bounds: Any) -> float | None:
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list | np.ndarray) or np.shape(bounds) != (2,):
        raise ArgumentError("spectral_bounds must be a pair (lambda, Lambda)")
    return _checks.real_number("lambda in spectral_bounds", bounds[0])
