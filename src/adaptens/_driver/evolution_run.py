"""The run of `evolve`: its marches through time, the best state at each time, and the statuses.

A relative tolerance needs the norms of the solution before the first step. So a rough march comes
first. It also shows at which times rounding alone would exceed the tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from .._interfaces.format import TensorFormat
from .._interfaces.solution import Solution, Step, relative_bound
from .._interfaces.tensors.conversion import uncancelled_magnitude, with_size_of_terms, zero_tensor
from .._interfaces.tensors.tensor import Tensor
from .._linalg.rounding import EPS, relative_rounding
from .._linalg.scale import Scale
from .._methods.equation import Residual
from .._methods.evolution.allowance import Allowance
from .._methods.evolution.march import March, State, Stride
from .._methods.evolution.problem import Evolution
from .._types import Array
from .caveats import caveats_of_evolution
from .options import Options
from .progress import Standing
from .run import Run
from .statuses import evolution_message, obstacle
from .unbounded import solution_without_bound, step_without_bound

_ROUGH = 0.03  # the relative accuracy of the first march; it gives the norms to about that
_MOST_MARCHES = 4  # a further one is needed only if a norm was far smaller than it had seemed
_ABOVE_FLOOR = 4.0  # a target must exceed the floor of rounding by this, as finer steps have more
_MUCH_GROWTH = 1e3  # of errors over the solution; beyond it, that is blamed for a missed target
_UNDERFLOW = 1e-300  # an error so far below the data may have been rounded to 0
_GAVE_UP = ("stalled", "rounding_limit")
_OUTGROWN = "here the solution or its bound has grown beyond the floats, so ask for earlier times"
_NOT_REACHED = (
    "The run ended before it had reached this time, so u is an earlier state, without a bound."
)


@final
@dataclass(frozen=True, eq=False)
class _Kept:
    """The best state at one time, its norm from below, and the number of steps that led to it."""

    state: State
    norm: float
    steps: int


@final
class EvolutionRun(Run[Stride, list[Solution]]):
    """Drives marches on the equation for u / unit, through `times`, which ascend.

    Args:
        march: Makes a new march.
        caveats: Those of the rate.
    """

    # A first stride may span all times. This much lets a small problem take one under any limit.
    first_grace = 3e7

    def __init__(
        self,
        problem: Evolution,
        march: Callable[[Evolution, Array, Allowance, March | None], March],
        times: Array,
        unit: Scale,
        format: TensorFormat[Any],
        caveats: tuple[str, ...],
        options: Options,
    ) -> None:
        super().__init__(options)
        self._problem, self._times, self._unit = problem, times, unit
        self._march, self._format, self._caveats = march, format, caveats
        self._atols = np.array(
            [min(float(Scale.of(options.atol) / self._unit_of_norms(t)), 1e300) for t in times]
        )
        self._kept: dict[int, _Kept] = {}
        self._last: State | None = None
        self._peaks = np.zeros(len(times))  # the most that any earlier state could have grown to
        self._obstacle: Residual | None = None
        self._marches, self._reachable = 0, len(times)

    def _unit_at(self, t: float) -> Scale:
        """u(t) is this multiple of the state."""
        return self._unit * Scale.exp(-self._problem.decay * t)

    def _unit_of_norms(self, t: float) -> Scale:
        """A norm in the user's mass is this multiple of one here."""
        return self._unit_at(t) / math.sqrt(self._problem.pencil.mass.weight)

    def iterates(self) -> Iterator[Stride]:
        times, rtol, march = self._times, self.options.rtol, None
        targets, local = np.full(len(times), math.nan), max(_ROUGH, rtol)
        for number in range(_MOST_MARCHES):
            self._marches = number
            allowance = Allowance(
                self._problem.semigroup, times, targets, local, self._atols[: len(times)]
            )
            march = self._march(self._problem, times, allowance, march)
            yield from march.strides()
            self._obstacle = march.obstacle
            # A march ends early only if the solution outgrows the floats. The next need not try.
            reached = self._reachable = len(self._kept)
            times, previous = times[:reached], targets[:reached]
            targets, local = self._targets(), rtol
            if not reached or (self._marches and not (targets < previous / 1.5).any()):
                return

    def _targets(self) -> Array:
        """For the next march. They are NaN where growth puts the tolerance out of reach."""
        targets = np.full(len(self._kept), math.nan)
        for number, kept in self._kept.items():
            # A rough norm is mostly far better than its bound.
            norm = max(kept.norm - kept.state.bound, (1 - 4 * _ROUGH) * kept.norm)
            target = self._target(number, norm / (1 + 2 * self.options.rtol))
            if target > (floor := _ABOVE_FLOOR * kept.state.floor) or not self._has_grown(number):
                targets[number] = max(target, floor, 1e-300)
        return targets

    def _target(self, number: int, norm: float) -> float:
        return max(float(self._atols[number]), self.options.rtol * norm)

    def _has_grown(self, number: int) -> bool:
        return bool(self._peaks[number] > _MUCH_GROWTH * self._kept[number].norm + _UNDERFLOW)

    def _is_met(self, number: int) -> bool:
        kept = self._kept.get(number)
        return bool(kept and kept.state.bound <= self._target(number, kept.norm - kept.state.bound))

    def record(self, iterate: Stride) -> Standing:
        end, mass, times = iterate.end, self._problem.pencil.mass, self._times
        if not self.history:
            self._note_peaks(0.0, math.sqrt(mass.least) * self._problem.u0.norm_bound())
        self._note_peaks(end.time, norm := mass.norm(end.u))
        for number, state in iterate.states.items():
            if number not in self._kept or not self._is_met(number):
                kept = self._finished(number, state)
                old = self._kept.get(number)
                # Bounds that growth has swamped say less than the accuracy of the march.
                if old is None or kept.state.bound <= old.state.bound or old.state.bound > old.norm:
                    self._kept[number] = kept
        self._last, unit = end, self._unit_of_norms(end.time)
        bound, residual = (unit * end.bound).rounded_up(), float(unit * iterate.residual)
        self.history.append(self.step(end.u, bound, residual, iterate.rank))
        done = end.time / times[-1] if times[-1] else 1.0
        share = (0.2 + 0.8 * done) if self._marches else 0.2 * done
        is_done = len(self._kept) == len(times) and all(map(self._is_met, range(len(times))))
        target = max(self.options.atol, float(unit * (self.options.rtol * norm)))
        return Standing(target, is_done, 1.0 if is_done else share)

    def _note_peaks(self, t: float, norm: float) -> None:
        later = self._times >= t
        with np.errstate(over="ignore", invalid="ignore"):
            grown = norm * self._problem.semigroup.carried(self._times[later] - t)
        self._peaks[later] = np.fmax(self._peaks[later], grown)

    def _finished(self, number: int, state: State) -> _Kept:
        """The state in the user's format, with the rest of its tolerance spent on compression."""
        problem, mass = self._problem, self._problem.pencil.mass
        u, norm = state.u, mass.norms(state.u)[0]
        # The unit at this time is rounded too, in proportion to its exponent.
        relative = relative_rounding(len(u.bases)) + 4 * EPS * abs(problem.decay * state.time)
        rounding = relative * math.sqrt(mass.largest) * u.norm()
        is_driven = state.time and problem.f and uncancelled_magnitude(problem.f)
        if u.magnitude() or uncancelled_magnitude(problem.u0) or is_driven:
            rounding += _UNDERFLOW
        bound, floor = state.bound + rounding, state.floor + rounding
        room = self._target(number, (norm - bound) / (1 + 2 * self.options.rtol)) - bound
        if room > 0 and state.time:
            smaller, (distance, _) = problem.compressed(u, lambda sizes: sizes[0] / room)
            if distance <= room:
                u, bound, norm = smaller, bound + distance, mass.norms(smaller)[0]
        finished = State(state.time, u.to(self._format), bound, floor)
        return _Kept(finished, norm, len(self.history) + 1)

    def diagnosis(self) -> str:
        residual = self._obstacle
        if residual is None:
            return "stalled"
        return obstacle(residual, residual.bound, self.history, self.options.max_rank)

    def result(self, status: str, detail: str = "") -> list[Solution]:
        return [self._solution(number, status, detail) for number in range(len(self._times))]

    def _solution(self, number: int, status: str, detail: str) -> Solution:
        problem, kept = self._problem, self._kept.get(number)
        caveats = self._caveats + caveats_of_evolution(problem, status)
        mass = problem.pencil.mass
        name = norm_of_states(mass.is_given)
        if number >= self._reachable and status != "spectral_bounds_contradicted":
            status, detail = "error_growth", _OUTGROWN
        if kept is None or status == "spectral_bounds_contradicted":
            state = kept.state if kept else self._last
            u = self._in_units(state) if state else zero_tensor(problem.u0.bases, self._format)
            history = tuple(self.history) or (step_without_bound(u, self.options, status),)
            if status == "spectral_bounds_contradicted":
                history = tuple(replace(step, error_bound=math.inf) for step in history)
            caveat = (
                caveats[len(self._caveats)]
                if status == "spectral_bounds_contradicted"
                else _NOT_REACHED
            )
            return solution_without_bound(
                u, name, status, evolution_message(status, detail), history, caveat
            )
        if converged := self._is_met(number):
            status, detail = "converged", ""
        elif status in _GAVE_UP and self._has_grown(number):
            status = "error_growth"
        elif status == "stalled" and kept.state.floor > kept.state.bound / 10 / _ABOVE_FLOOR:
            status = "rounding_limit"
        state, u = kept.state, self._in_units(kept.state)
        bound = (self._unit_of_norms(state.time) * state.bound).rounded_up()
        return Solution(
            u=u,
            error_bound=bound,
            relative_error_bound=relative_bound(state.bound, kept.norm),
            error_norm=name,
            guaranteed=not caveats,
            converged=converged,
            status=status,
            message=evolution_message(status, detail),
            history=(*self.history[: kept.steps - 1], *self._last_step(kept, u, bound)),
            _embedding=(1 + EPS) * math.sqrt(mass.weight) / math.sqrt(mass.least),
            caveats=caveats,
            _target=float(self._unit_of_norms(state.time) * self._target(number, kept.norm)),
        )

    def _last_step(self, kept: _Kept, u: Tensor, bound: float) -> list[Step]:
        """The step that holds this time, with the figures of u in the place of those of its end."""
        own = self.step(u, bound, 0.0)
        steps = self.history[kept.steps - 1 : kept.steps]
        return [
            replace(s, error_bound=bound, max_rank=own.max_rank, support=own.support) for s in steps
        ] or [own]

    def _in_units(self, state: State) -> Tensor:
        return with_size_of_terms(state.u.to(self._format).scaled(self._unit_at(state.time)), None)


def norm_of_states(has_mass: bool) -> str:
    """What `error_norm` says."""
    return "the norm of mass" if has_mass else "L2"
