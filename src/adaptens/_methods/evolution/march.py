"""One march through time, and the bounds on the way.

A wanted time need not end a step, since the step's polynomial and its bound hold throughout.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import final

import numpy as np

from ..._interfaces.tensors.compression import largest_rank
from ..._interfaces.tensors.conversion import uncancelled_magnitude
from ..._interfaces.tensors.tensor import Tensor
from ..._linalg.rounding import EPS, relative_rounding
from ..._types import Array, Mask
from ..equation import Residual
from .allowance import Allowance
from .control import FOR_TRUNCATION, ROUGHEST, Plan, accepted_step
from .ledger import Entry, Ledger
from .problem import Attempt, Evolution, Sizes

LARGEST_NORM = 1e290  # a solution that grows beyond it ends the march
_LEAST_NORM = 1e-290  # one that decays below it is taken for 0
_SWAMPING = 100.0  # each digit by which a step outgrows a wanted state is lost to that state
_FIRST_STEP = 4.0  # times the time in which the start would change by its own size


@final
@dataclass(frozen=True, eq=False)
class State:
    """The approximation at one time.

    Attributes:
        bound: A bound of its error.
        floor: The part of that bound which no accuracy of the steps can lower.
    """

    time: float
    u: Tensor
    bound: float
    floor: float


@final
@dataclass(frozen=True, eq=False)
class Stride:
    """One step: the state at its end, and those at the wanted times within it, by their numbers.

    Attributes:
        residual: The norm of the residual of its equation.
        rank: The largest rank on the way.
    """

    end: State
    states: dict[int, State]
    residual: float
    rank: int


class March:
    """From time 0 to the last of `times`, which ascend.

    Args:
        previous: An earlier march through the same times, from which this one may learn.

    Attributes:
        obstacle: The residual of the step that has exceeded its allowance by most, if any has.
    """

    def __init__(
        self, problem: Evolution, times: Array, allowance: Allowance, previous: March | None
    ) -> None:
        self._problem, self._times, self._allowance = problem, times, allowance
        self._errors, self._floors = Ledger(problem.semigroup), Ledger(problem.semigroup)
        self._first_step: float | None = previous._first_step if previous else None
        self.obstacle: Residual | None = None
        self._worst_cost = 1.0

    def strides(self) -> Iterator[Stride]:
        """Each step, once it is accepted. A wanted time 0 is a step of its own."""
        yield from self.strides_from(self._start())

    def strides_from(self, u: Tensor) -> Iterator[Stride]:
        """The same from the tensor that stands for u0."""
        problem, t, end = self._problem, 0.0, float(self._times[-1])
        if at_start := self._states(self._times == 0, lambda _: u, 0.0):
            yield Stride(at_start[0], at_start, 0.0, largest_rank(u))
        plan = Plan(self._first_step or self._first_length(u) if end else 0.0)
        while t < end and u.norm() < LARGEST_NORM:
            if self._has_faded(u, t):
                yield self._rest_as_zero(u, t)
                return
            if early := self._early_length(u, t, plan.length):
                attempt, cost, _ = accepted_step(problem, self._allowance, u, t, Plan(early), end)
            else:
                attempt, cost, plan = accepted_step(problem, self._allowance, u, t, plan, end)
                self._first_step = self._first_step if t else attempt.end
            self._record(attempt, cost)
            within = (self._times > t) & (self._times <= attempt.end)
            states = self._states(within, partial(problem.state, attempt), attempt.rounding)
            u, t = problem.state(attempt, attempt.end), attempt.end
            problem.test_rate(u)
            last = State(t, u, self._errors.bound(t) + attempt.rounding, 0.0)
            yield Stride(last, states, attempt.unit * attempt.residual.norm, attempt.rank)
            if t < end:
                u = self._truncated(u, t, plan, attempt.rounding)

    def _start(self) -> Tensor:
        """u0 as a tensor."""
        problem, u0 = self._problem, self._problem.u0

        def entry(error: float) -> Entry:
            return Entry(0.0, 0.0, *problem.widened((0.0, 0.0), error))

        size = math.sqrt(problem.pencil.mass.least) * u0.norm_bound()
        tol = 1 / (self._allowance.cost(entry(1.0), 0.0, size) or 1e-300)
        tol = min(max(tol, EPS * u0.norm_bound()), ROUGHEST * u0.norm_bound())
        start = u0.to_tolerance(tol, problem.clock.space)
        if not start.guaranteed:
            problem.equation.estimates.add("start")
        rounding = relative_rounding(len(u0.bases)) * u0.norm_bound()
        unresolved = start.error if start.error > tol else 0.0
        self._enter(entry(start.error + rounding))
        self._floors.add(entry(unresolved + rounding))
        if unresolved > rounding:
            self._worst_cost = unresolved / tol
            self.obstacle = Residual(lambda: start.tensor, 0.0, unresolved, rounding, unresolved)
        return start.tensor

    def _has_faded(self, u: Tensor, t: float) -> bool:
        """Whether floats can show no digit of the solution at any later time."""
        problem = self._problem
        if problem.f is not None and uncancelled_magnitude(problem.f):
            return False
        # The factor exp(-decay t) is rounded in proportion to its exponent.
        is_late = 4 * EPS * problem.decay * (t + self._allowance.wait(t)) > 1
        return is_late or u.norm() < _LEAST_NORM

    def _rest_as_zero(self, u: Tensor, t: float) -> Stride:
        """One step to the end, which starts with the jump from u to 0."""
        problem = self._problem
        if problem.f and not problem.f.to_tolerance(0.0, problem.clock.space).guaranteed:
            problem.equation.estimates.add("rhs")  # only its samples are zero
        jump = Entry(t, 0.0, *problem.sizes(u))
        self._enter(jump)
        self._floors.add(jump)
        states = self._states(self._times > t, lambda _: u * 0.0, 0.0)
        return Stride(states[len(self._times) - 1], states, 0.0, 1)

    def _first_length(self, u: Tensor) -> float:
        problem, end = self._problem, float(self._times[-1])
        if not u.norm() and problem.f:
            u = problem.f.to_tolerance(0.1 * problem.f.norm_bound(), problem.clock.space).tensor
        speed = problem.speed(u)
        return min(end, _FIRST_STEP / speed) if speed else end

    def _early_length(self, u: Tensor, t: float, length: float) -> float:
        """That of a step to the next wanted time, if one of this length would swamp it. Else 0.

        A step errs in proportion to its largest state, and a source makes much of a small start.
        """
        problem, wait = self._problem, self._allowance.wait(t)
        there = problem.pencil.mass.norm(u) + problem.size_from_source(wait)
        return wait if problem.size_from_source(length) > _SWAMPING * there else 0.0

    def _enter(self, entry: Entry) -> None:
        self._errors.add(entry)
        self._allowance.spend(entry)

    def _record(self, attempt: Attempt, cost: float) -> None:
        jump, residual = attempt.entry_of_jump(), attempt.residual
        of_solve = attempt.entry_of_residual(residual.bound).residual
        self._enter(replace(jump, residual=jump.residual + of_solve))
        self._enter(Entry(attempt.start, 0.0, attempt.rounding, math.inf))  # of w(0) itself
        floor = attempt.entry_of_residual(residual.floor)
        self._floors.add(replace(floor, jump=attempt.rounding, dual_jump=math.inf))
        if cost > self._worst_cost:
            self._worst_cost, self.obstacle = cost, residual

    def _truncated(self, u: Tensor, t: float, plan: Plan, rounding: float) -> Tensor:
        """The state from which the next step starts."""
        problem, mass = self._problem, self._problem.pencil.mass
        size = mass.norm(u)

        def cost(jump: Sizes) -> float:
            allowed = self._allowance.cost(Entry(t, 0.0, *jump), plan.length, size)
            # The next step has to resolve what becomes of this jump.
            return (
                max(allowed, jump[1] * plan.accuracy / problem.dual_size(size, 0.0))
                / FOR_TRUNCATION
            )

        smaller, jump = problem.compressed(u, cost)
        self._enter(Entry(t, 0.0, *problem.widened(jump, rounding / math.sqrt(mass.largest))))
        return smaller

    def _states(
        self, chosen: Mask, at: Callable[[float], Tensor], rounding: float
    ) -> dict[int, State]:
        states = {}
        for number in np.flatnonzero(chosen).tolist():
            t = float(self._times[number])
            bound, floor = self._errors.bound(t) + rounding, self._floors.bound(t) + rounding
            states[number] = State(t, at(t), bound, floor)
        return states
