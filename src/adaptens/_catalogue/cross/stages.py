"""Ever finer approximations of a black box, in a sequence that depends on nothing but the box.

A stage is one pass, and the probes that test it. Stages are computed when they are first needed,
and kept. A tolerance selects the first that meets it, so the result does not depend on what was
asked before. A stage takes effect only when it is complete, so an interruption loses no values.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, final

from ..._errors import ArgumentError
from .black_box import BlackBox, OutOfCallsError
from .grid import Grid
from .probes import Probes, probed
from .sweep import Group, Sweep
from .train import Train

_FIRST_TOL = 0.03  # relative
_GAIN = 10  # from one stage's tolerance to the next: less needs more probes, and more overshoots
_LEAST_TOL = 2e-15  # of one group: below this, its singular values are rounding
# An error is often concentrated where few probes fall, so their mean square tends to be too small.
_SAFETY = 3.0
_NOISE = 1e-6  # a relative error that stays put below this is taken for noise in g


@final
@dataclass(frozen=True, eq=False)
class Stage:
    """An approximation, and the estimate of its error under the grids' measures."""

    train: Train
    error: float


@final
@dataclass(frozen=True, eq=False)
class _Progress:
    """The stages so far, and what the next one starts from. `tol` is that of each group."""

    stages: tuple[Stage, ...]
    grids: Sequence[Grid]
    groups: dict[range, Group]
    probes: Probes
    tol: float
    is_over: bool = False


@final
class Stages:
    """The sequence. It may be read from any thread, and pickles if g does."""

    def __init__(self, g: BlackBox, grids: Sequence[Grid]) -> None:
        self.g, self._lock = g, threading.Lock()
        # The errors of the grids and the groups add in squares.
        self._share = 1 / math.sqrt(3 * len(grids))
        probes = probed(g, grids, [], None)
        self._first_points = probes.points
        self._progress = _Progress((), grids, {}, probes, _FIRST_TOL * self._share)
        self._spent_limit = 0  # the max_calls that the next stage was found to exceed

    @property
    def is_out_of_calls(self) -> bool:
        """Whether the next stage needs more calls than are now allowed."""
        return self.g.max_calls <= self._spent_limit

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def first(self, suffices: Callable[[Stage], bool]) -> Stage:
        """The first stage that suffices or, if none does, that of the least error."""
        position = 0
        while True:
            with self._lock:
                if position == len(self._progress.stages) and not self._advance():
                    return min(self._progress.stages, key=lambda stage: stage.error)
            if suffices(stage := self._progress.stages[position]):
                return stage
            position += 1

    def _advance(self) -> bool:
        """Compute one more stage, if there is one."""
        if self._progress.is_over or self.is_out_of_calls:
            return False
        try:
            self._progress = self._after(self._progress)
        except OutOfCallsError:
            if not self._progress.stages:
                raise ArgumentError(
                    f"max_calls={self.g.max_calls} is too few for a first approximation of g: "
                    "raise it"
                ) from None
            self._spent_limit = self.g.max_calls
        return not self.is_out_of_calls

    def _after(self, last: _Progress) -> _Progress:
        self.g.require_unchanged(self._first_points)
        sweep = Sweep(self.g, last.probes, last.tol, last.grids, last.groups)
        train = sweep.train
        probes = probed(self.g, train.grids, [*(s.train for s in last.stages), train], last.probes)
        norm = max(train.norm, probes.norm)
        error = math.hypot(_SAFETY * probes.error, sweep.known_error * norm)
        stages, relative = (*last.stages, Stage(train, error)), error / (norm or 1.0)
        tol = min(last.tol, relative * self._share) / _GAIN
        if sweep.is_cut_short:
            # The error falls slowly, so a far aim would waste calls. Noise even makes it rise.
            tol = min(relative, _FIRST_TOL) * self._share / 3
            least = min(stage.error for stage in stages)
            is_over = least < _NOISE * norm and (error > 4 * least or _has_stalled(stages, 3))
        else:
            has_coarse_grid = sweep.known_error * self._share > _GAIN * last.tol
            is_over = (has_coarse_grid or last.tol == _LEAST_TOL) and _has_stalled(stages, 3)
        is_over |= relative * self._share <= _LEAST_TOL
        return _Progress(stages, train.grids, sweep.groups, probes, max(tol, _LEAST_TOL), is_over)


def _has_stalled(stages: Sequence[Stage], patience: int) -> bool:
    """Whether the last `patience` stages have failed to halve the error."""
    errors = [stage.error for stage in stages]
    return min(errors[-patience:]) > min(errors[:-patience], default=math.inf) / 2
