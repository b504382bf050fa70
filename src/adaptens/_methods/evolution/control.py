"""The length and the degree of each step. No bound depends on these choices.

A step is tried, and its errors are measured. If the jump at its start is too large, its degree is
raised or, beyond a limit, its length is cut. How many coefficients it needed then sets the length
of the next.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from ..._interfaces.tensors.frames import singular_frames
from ..._interfaces.tensors.tensor import Tensor
from ..._types import Array
from .allowance import Allowance
from .ledger import Entry
from .polynomials import restriction
from .problem import Attempt, Evolution

# The shares of a step's allowance: for truncating its start, for the residual of its equation, and
# for the jump that its degree leaves. Only the second has much effect on the ranks.
FOR_TRUNCATION, _FOR_SOLVE, _FOR_DEGREE = 0.1, 0.6, 0.3
ROUGHEST = 0.01  # relative; an error that no wanted time would feel is kept below this all the same
# Coefficients in time: about one for each factor e of accuracy. They cost far less than further
# steps, but the rounding of a step grows with the square of their number.
_FEWEST, _TYPICAL, _MOST_PREFERRED = 4, 10, 26
_MOST_GROWTH = 8.0  # of the length from one step to the next
_MOST_ATTEMPTS = 24  # at one step; the last is accepted as it is
_MOST_DECAY = 1e-3  # a step is held to the size at its end, but to no less than this of its start


@final
@dataclass(frozen=True)
class Plan:
    """For one step.

    Attributes:
        count: Its number of coefficients in time, or 0 if that is still open.
        accuracy: The size of the terms of its equation, over about its tolerance.
    """

    length: float
    count: int = 0
    accuracy: float = 1.0


def accepted_step(
    problem: Evolution, allowance: Allowance, u: Tensor, t: float, plan: Plan, end: float
) -> tuple[Attempt, float, Plan]:
    """The step from u at time t, the share of its allowance that it takes, and the next plan."""
    mass, tau, count, guess = problem.pencil.mass, plan.length, plan.count, None
    size = mass.norm(u) or problem.size_from_source(tau)
    least_size = _MOST_DECAY * size
    for number in range(1, _MOST_ATTEMPTS + 1):
        # No sliver is left at the end, and no step is too short to move the time.
        later = end if t + 1.2 * tau >= end else max(t + tau, t * (1 + 1e-9))
        tau = later - t
        # Errors that would fade in time are kept as small as if the step went on to the next wanted
        # time. Otherwise the step that gets there would have to resolve their fading.
        lengths = tau, allowance.wait(t)
        accuracy = max(
            _accuracy(problem, allowance, t, s, count or _TYPICAL, size) for s in lengths
        )
        tol, preferred = problem.dual_size(size, tau) / accuracy, _preferred_count(accuracy)
        count = count or preferred
        guess = guess or problem.clock.times(problem.equation.metric.admit(u), np.eye(count)[0])
        for tries, attempt in enumerate(problem.attempts(u, guess, t, later, tol)):
            of_degree, of_solve = _costs(allowance, attempt, size)
            # No accuracy of the solve would mend a jump that is far above its residual.
            if tries and number < _MOST_ATTEMPTS and of_degree > 5 * max(of_solve, _FOR_DEGREE):
                break
        size = max(mass.norm(problem.state(attempt, later)), least_size)
        of_degree, of_solve = _costs(allowance, attempt, size)
        is_at_limit = attempt.is_last and attempt.unit * attempt.residual.bound > tol
        if of_degree + of_solve <= 1 - FOR_TRUNCATION or (
            is_at_limit and of_degree <= 2 * of_solve
        ):
            break
        share = 1.0
        if of_degree > _FOR_DEGREE:
            share, count = _refined(attempt, of_degree / _FOR_DEGREE, preferred, number)
        guess = problem.clock.mapped(attempt.w, restriction(attempt.count, share, count))
        tau *= share
    return attempt, of_degree + of_solve, _next_plan(attempt, accuracy, end)


def _accuracy(
    problem: Evolution, allowance: Allowance, t: float, tau: float, count: int, size: float
) -> float:
    """The size of the terms of a step's equation, over the residual that it is allowed."""
    # That equation is tau times the differential equation.
    entry = Entry(t, tau, residual=problem.dual_size(size, tau) / math.sqrt(tau), count=count)
    return min(max(allowance.cost(entry, tau, size) / _FOR_SOLVE, 1 / ROUGHEST), 1e16)


def _costs(allowance: Allowance, attempt: Attempt, size: float) -> tuple[float, float]:
    """Those of its jump and of its residual."""
    entries = attempt.entry_of_jump(), attempt.entry_of_residual(attempt.residual.bound)
    of_jump, of_residual = (allowance.cost(entry, attempt.length, size) for entry in entries)
    return of_jump, of_residual


def _preferred_count(accuracy: float) -> int:
    """For a step whose tolerance is 1 / accuracy of its size."""
    return int(min(max(3 + math.log(accuracy), _FEWEST + 2), _MOST_PREFERRED))


def _tails(attempt: Attempt) -> Array:
    """For each degree, the norm of all coefficients of w from it on, relative to that of w."""
    rows, frame, values = singular_frames(attempt.w)[1][-1]
    squares = np.zeros(attempt.count)
    squares[rows[:, 0]] = np.square(frame * values).sum(axis=1)
    return np.sqrt(np.cumsum(squares[::-1])[::-1]) + 1e-300


def _refined(attempt: Attempt, excess: float, preferred: int, number: int) -> tuple[float, int]:
    """The share of its length to keep and the new count, after a jump that was too large."""
    count, tails = attempt.count, _tails(attempt)
    decay = max(math.log(tails[count // 2] / tails[-1]) / (count - 1 - count // 2), 1e-3)
    needed = count + 1 + math.log(min(excess, 1e30)) / decay
    if needed <= 1.5 * preferred:
        return 1.0, math.ceil(needed)
    # Beside a singularity the count goes with the root of the length. If a cut has failed already,
    # the singularity is at the very start.
    return min(max((preferred / needed) ** 2, 1 / 8 if number < 3 else 1 / 64), 1 / 2), preferred


def _next_plan(attempt: Attempt, accuracy: float, end: float) -> Plan:
    """From the number of coefficients that this step has needed."""
    preferred = _preferred_count(accuracy)
    needed = int(np.count_nonzero(_tails(attempt) > 1 / accuracy / attempt.count)) + 1
    growth = min(
        max((preferred / needed) ** 2, 1.5 if needed <= preferred + 1 else 0.5), _MOST_GROWTH
    )
    length = min(growth * attempt.length, end - attempt.end)
    count = math.ceil(needed * math.sqrt(max(length / attempt.length, 1.0))) + 1
    return Plan(length, min(max(count, _FEWEST), preferred + 2), accuracy)
