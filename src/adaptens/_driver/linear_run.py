"""The run of `solve`: its best iterate, and its status.

If the method ends before the tolerance is met, its last residual and its ranks tell why. The method
works on the scaled equation, so all that is reported is multiplied by `Units`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import final

from .._algebra.norms import norm_name
from .._interfaces.method import Iterate
from .._interfaces.solution import Solution, relative_bound
from .._interfaces.tensors.conversion import with_size_of_terms
from .._interfaces.tensors.tensor import Tensor
from .._methods.equation import ContradictionError, Equation
from .._methods.estimation import iterate_with_estimate
from .caveats import caveats_of_solve
from .checkpoint import Checkpoint
from .options import Options
from .progress import Standing
from .run import Run
from .statement import Units, first_iterate
from .statuses import message_of, obstacle


@final
class LinearRun(Run[Iterate, Solution]):
    """Drives a method on the scaled equation, and reports in the user's scale."""

    def __init__(
        self,
        equation: Equation,
        units: Units,
        options: Options,
        checkpoint: Checkpoint | None,
        resumed: Tensor | None,
    ) -> None:
        super().__init__(options)
        self._equation, self._units = equation, units
        self._checkpoint, self._resumed = checkpoint, resumed
        self._best: tuple[Iterate, float] | None = None  # with its norm
        self._previous: Iterate | None = None
        self._sigma = equation.constants.least_singular  # on which the recorded bounds rest

    def iterates(self) -> Iterator[Iterate]:
        equation, method, unit = self._equation, self.options.method, self._units.u
        self._start = first_iterate(equation, unit, "x0", self.options.x0)
        if self._resumed is not None:
            self._start = first_iterate(equation, unit, "the tensor in checkpoint", self._resumed)
        if equation.constants.least_singular:
            return iter(method.iterate(equation, self._start))
        return iterate_with_estimate(method, equation, self._start)

    def record(self, iterate: Iterate) -> Standing:
        equation, units = self._equation, self._units
        norm = equation.metric.norm(iterate.u)
        self._follow_estimate()
        self._test_against_previous(iterate)
        met = equation.is_met(iterate.error_bound, norm)
        bound, residual = abs(units.u) * iterate.error_bound, units.f * iterate.residual
        step = self.step(iterate.u, bound.rounded_up(), float(residual), iterate.largest_rank)
        if met or self._best is None or _quality(iterate) <= _quality(self._best[0]):
            self._best = iterate, norm
        self.history.append(step)
        if self._checkpoint:
            self._checkpoint.offer(lambda: self._solution("running"), step.seconds)
        return Standing(float(abs(units.u) * equation.target(norm)), met and iterate.final)

    def contradicted(self, error: ContradictionError) -> str:
        self._best = self._best or (Iterate(self._start, math.inf, math.inf), 0.0)
        shift = self._units.u.exponent - self._units.f.exponent
        return f"{error}, with A scaled by 2^{shift}" if shift else str(error)

    def result(self, status: str, detail: str = "") -> Solution:
        solution = self._solution(status, detail)
        if self._checkpoint:
            self._checkpoint.write(solution)
        return solution

    def _follow_estimate(self) -> None:
        """If the estimate of the least singular value fell, raise the earlier bounds to match."""
        old, new = self._sigma, self._equation.constants.least_singular
        self._sigma = new
        if new < old and self._best:

            def raised(bound: float) -> float:
                return bound * (old / new) if new else math.inf

            self.history = [replace(s, error_bound=raised(s.error_bound)) for s in self.history]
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

    def diagnosis(self) -> str:
        if self._best is None:
            raise ValueError("the method ended without a single iterate")
        self._follow_estimate()
        equation, (best, norm) = self._equation, self._best
        if equation.is_met(best.error_bound, norm):
            return "converged"
        sigma = equation.constants.least_singular
        residual = equation.latest if sigma else None
        return obstacle(residual, sigma * best.error_bound, self.history, equation.max_rank)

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
        history = self.history
        if not constants_hold:  # each step's bound rested on the same constants
            history = [replace(step, error_bound=math.inf) for step in history]
        caveats = caveats_of_solve(equation, status)
        return Solution(
            u=with_size_of_terms(best.u.scaled(self._units.u), None),  # the bound covers those
            error_bound=(abs(self._units.u) * bound).rounded_up(),
            relative_error_bound=relative_bound(bound, norm / equation.metric.looseness),
            error_norm=norm_name(equation.metric, best.u.bases),
            guaranteed=not caveats,
            converged=converged,
            status=status,
            message=message_of(status, detail, far=self._may_have_no_correct_digit()),
            history=tuple(history),
            _embedding=equation.metric.embedding,
            _metric=equation.metric,
            caveats=caveats,
            _target=float(abs(self._units.u) * equation.target(norm)),
        )


def _quality(iterate: Iterate) -> tuple[float, float]:
    """Lower is better. Among iterates without a bound, the residual decides."""
    return iterate.error_bound, iterate.residual if iterate.error_bound == math.inf else 0.0
