"""One run of a method: its history, its limits, its best iterate and its status.

A method only yields iterates with their bounds. The loop here records each, keeps the best, and
stops at the tolerance or at a limit. If the method ends first, its last residual and its ranks tell
why. The method works on the scaled equation, so all that is reported is multiplied by `Units`.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import final

from .._algebra.norms import norm_name
from .._errors import DeadlineError
from .._interfaces.method import Iterate
from .._interfaces.solution import Solution, Step
from .._interfaces.tensors.compression import largest_rank, total_support
from .._interfaces.tensors.conversion import with_size_of_terms
from .._interfaces.tensors.tensor import Tensor
from .._machine import resident_bytes
from .._methods.equation import ContradictionError, Equation
from .._methods.estimation import SingularError, iterate_with_estimate
from .._resources import LIVE_COPIES, Budget, spending
from .caveats import caveats_of_solve
from .checkpoint import Checkpoint
from .options import Options
from .progress import Progress
from .statement import Units
from .statuses import message_of

_LEAST_METERED = 1e8  # bytes; less is lost among what Python and the compiler allocate


@final
class Run:
    """Drives a method on the scaled equation, and reports in the user's scale."""

    def __init__(
        self,
        equation: Equation,
        units: Units,
        options: Options,
        started: float,
        checkpoint: Checkpoint | None,
    ) -> None:
        self._equation, self._units, self._options = equation, units, options
        self._started, self._checkpoint = started, checkpoint
        self._budget = Budget(threads=options.threads)
        if _LEAST_METERED < options.max_memory < math.inf and resident_bytes() < math.inf:
            self._budget.ceiling = resident_bytes() + options.max_memory
        self._history: list[Step] = []
        self._best: tuple[Iterate, float] | None = None  # with its norm
        self._previous: Iterate | None = None
        self._sigma = equation.constants.least_singular  # on which the recorded bounds rest

    def until_done(self, start: Tensor, progress: Progress) -> Solution:
        """The best iterate, once the tolerance or a limit is reached."""
        with spending(self._budget):
            status, detail = self._steps(start, progress)
        return self._saved(self._solution(status, detail))

    def interrupted(self) -> Solution | None:
        """The best iterate so far, if there is one."""
        return self._saved(self._solution("interrupted")) if self._best else None

    def _saved(self, solution: Solution) -> Solution:
        if self._checkpoint:
            self._checkpoint.write(solution)
        return solution

    def _steps(self, start: Tensor, progress: Progress) -> tuple[str, str]:
        equation, limits, budget = self._equation, self._options, self._budget
        if equation.constants.least_singular:
            iterates = iter(limits.method.iterate(equation, start))
        else:
            iterates = iterate_with_estimate(limits.method, equation, start)
        while True:
            try:
                # The limits bind the method alone, and only once there is something to return.
                if self._best:
                    budget.deadline = self._started + limits.max_seconds
                    budget.memory = limits.max_memory / LIVE_COPIES
                iterate = next(iterates)
                budget.deadline = budget.memory = math.inf
                met, target = self._record(iterate)
            except StopIteration:
                return self._diagnosis(), ""
            except DeadlineError:
                return "max_seconds", ""
            except SingularError as error:
                return "singular", str(error)
            except ContradictionError as error:
                self._best = self._best or (Iterate(start, math.inf, math.inf), 0.0)
                shift = self._units.u.exponent - self._units.f.exponent
                scaled = f", with A scaled by 2^{shift}" if shift else ""
                return "spectral_bounds_contradicted", f"{error}{scaled}"
            except MemoryError as error:
                if self._best is None or (
                    len(self._history) == 1 and limits.max_memory == math.inf
                ):
                    raise
                return "max_memory", str(error)
            step = self._history[-1]
            if self._checkpoint:
                self._checkpoint.offer(lambda: self._solution("running"), step.seconds)
            progress.show(len(self._history), step, float(abs(self._units.u) * target))
            if met and iterate.final:
                return "converged", ""
            if len(self._history) >= limits.maxiter:
                return "maxiter", ""
            if time.perf_counter() - self._started >= limits.max_seconds:
                return "max_seconds", ""

    def _record(self, iterate: Iterate) -> tuple[bool, float]:
        """Whether this iterate meets the tolerance, and the bound that would."""
        equation, rank = self._equation, largest_rank(iterate.u)
        norm = equation.metric.norm(iterate.u)
        self._follow_estimate()
        self._test_against_previous(iterate)
        met = equation.is_met(iterate.error_bound, norm)
        self._history.append(
            Step(
                (abs(self._units.u) * iterate.error_bound).rounded_up(),
                float(self._units.f * iterate.residual),
                rank,
                total_support(iterate.u),
                self._budget.operations(),
                time.perf_counter() - self._started,
                max(rank, iterate.largest_rank),
            )
        )
        if met or self._best is None or _quality(iterate) <= _quality(self._best[0]):
            self._best = iterate, norm
        return met, equation.target(norm)

    def _follow_estimate(self) -> None:
        """If the estimate of the least singular value fell, raise the earlier bounds to match."""
        old, new = self._sigma, self._equation.constants.least_singular
        self._sigma = new
        if new < old and self._best:

            def raised(bound: float) -> float:
                return bound * (old / new) if new else math.inf

            self._history = [replace(s, error_bound=raised(s.error_bound)) for s in self._history]
            best, norm = self._best
            self._best = replace(best, error_bound=raised(best.error_bound)), norm

    def _test_against_previous(self, iterate: Iterate) -> None:
        """Two iterates cannot lie further apart than their bounds allow."""
        previous, self._previous = self._previous, iterate
        constants = self._equation.constants
        is_estimate = constants.estimated or self._equation.error_sampler
        if previous is None or constants.proved or is_estimate:
            return
        distance = self._equation.metric.norm(iterate.u - previous.u)
        # The margin keeps rounding in the distance from raising a false alarm.
        if distance > 1.001 * (iterate.error_bound + previous.error_bound):
            raise ContradictionError("two iterates lie further apart than lambda allows")

    def _diagnosis(self) -> str:
        """Why the method gave up."""
        if self._best is None:
            raise ValueError("the method ended without a single iterate")
        self._follow_estimate()
        equation, (best, norm) = self._equation, self._best
        if equation.is_met(best.error_bound, norm):
            return "converged"
        if (residual := equation.latest) is not None and equation.constants.least_singular:
            floor = residual.floor / equation.constants.least_singular
            # What no step can remove is blamed if it is within a digit of the bound.
            if floor > best.error_bound / 10:
                is_rounding = residual.rounding > residual.unresolved
                return "rounding_limit" if is_rounding else "float_resolution_limit"
        capped = max(step.max_rank for step in self._history) >= (equation.max_rank or math.inf)
        return "max_rank" if capped else "stalled"

    def _may_have_no_correct_digit(self) -> bool:
        """Whether the bound leaves open that the best iterate has no correct digit."""
        assert self._best is not None
        best, norm = self._best
        return best.error_bound >= norm / 2

    def _solution(self, status: str, detail: str = "") -> Solution:
        self._follow_estimate()
        assert self._best is not None
        equation, (best, norm) = self._equation, self._best
        constants_hold = status != "spectral_bounds_contradicted"
        bound = best.error_bound if constants_hold else math.inf
        converged = equation.is_met(bound, norm)
        if converged:
            status, detail = "converged", ""
        history = self._history
        if not constants_hold:  # each step's bound rested on the same constants
            history = [replace(step, error_bound=math.inf) for step in history]
        relative = bound / norm if norm else math.inf if bound else 0.0
        caveats = caveats_of_solve(equation, status)
        return Solution(
            u=with_size_of_terms(best.u.scaled(self._units.u), None),  # the bound covers those
            error_bound=(abs(self._units.u) * bound).rounded_up(),
            relative_error_bound=relative,
            error_norm=norm_name(equation.metric, best.u.bases),
            guaranteed=not caveats,
            converged=converged,
            status=status,
            message=message_of(status, detail, far=self._may_have_no_correct_digit()),
            history=tuple(history),
            _embedding=equation.metric.embedding,
            _metric=equation.metric,
            caveats=caveats,
        )


def _quality(iterate: Iterate) -> tuple[float, float]:
    """Lower is better. Among iterates without a bound, the residual decides."""
    return iterate.error_bound, iterate.residual if iterate.error_bound == math.inf else 0.0
