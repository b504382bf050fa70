"""The outer loop: shrink the problem, sweep, and let the residual of the full problem judge.

One round aims at the tolerance itself. If the full residual shows that the samples were too
hopeful, the next round tightens all its tolerances, and goes on from the last iterate.
"""

from __future__ import annotations

import math
from typing import final

import numpy as np

from adaptens import Tensor
from adaptens.toolkit import Array, Equation, Scale, largest_rank, padded
from adaptens.toolkit.provisional import (
    EPS,
    ParametricForm,
    Residual,
    Stepper,
    Train,
    operations_so_far,
)

from .degrees import adapted_axes, first_count
from .norms import SpatialNorm
from .samples import Axis, Samples, core_at
from .space import ReducedSpace, Trial
from .sweep import ReducedProblem

# Shares of the residual that is allowed. They add in squares, and the last is the dearest to lower.
_FOR_TERMS, _FOR_SPACE, _FOR_DEGREES, _FOR_RANKS = 0.45, 0.3, 0.2, 0.8
# Numbers of samples: for a round of the first space and of the last, along each parameter, and in a
# sweep. The last space needs more, since rare parameters decide its residual.
_IN_ROUGH_SPACE, _IN_SPACE, _ALONG_AXES, _IN_SWEEPS = 32, 96, 4, 400
# What a sweep may cut off, as a share of the aim or, if that is more, of the present residual.
_LAST_CUT, _EARLY_CUT = 0.7, 0.05
_GROWTH = 0.3  # of the ranks, for each factor e by which the residual exceeds the aim
_FIRST_NODES = 12  # of each parameter, among which the first space is sampled
_FIRST_WORK = 2e11  # operations, which take a few seconds, before an iterate is reported
_PATIENCE = 3  # rounds, or sweeps, without progress


@final
class ParametricRounds(Stepper):
    """Keeps the reduced space from one round to the next."""

    acceptable = 0.97  # a near miss is not worth another round

    def __init__(self, equation: Equation, form: ParametricForm, norm: SpatialNorm) -> None:
        self._equation, self._form, self._norm = equation, form, norm
        first = form.bases[form.order[0]].first(1)
        self._space = ReducedSpace(
            norm.coordinates, first, equation.constants.symmetric, norm.inverse
        )
        self._random = np.random.default_rng(0)
        # A factor on all tolerances, lowered when a round falls short. A sampled error is larger
        # than the weighted residuals that stand in for it, about twice for a log-normal field.
        self._caution = 0.45 if equation.error_sampler else 1.0
        self._aim = 0.0  # the residual that the last round believed to have reached, if it did
        self._tol = 0.05 * equation.rhs_bound()  # for the next residual
        self._least, self._idle_rounds, self._work = math.inf, 0, 0.0

    def measured(self, u: Tensor) -> Residual | None:
        return (
            self._equation.measured_residual(u, self._tol)
            if self._work or self._equation.error_sampler
            else None
        )

    def has_stalled(self, u: Tensor, residual: Residual) -> bool:
        self._idle_rounds = 0 if residual.bound < 0.9 * self._least else self._idle_rounds + 1
        self._least = min(self._least, residual.bound)
        capped = largest_rank(u) >= (self._equation.max_rank or math.inf)
        return self._idle_rounds >= (1 if capped else _PATIENCE)

    def advance(self, u: Tensor, residual: Residual) -> tuple[Tensor, float]:
        if self._aim:
            self._caution *= min(max(0.85 * self._aim / residual.bound, 0.1), 0.8)
        started = operations_so_far()
        try:
            with np.errstate(all="ignore"):
                u = self._round(u, residual, started + max(_FIRST_WORK, 3 * self._work))
        except (FloatingPointError, np.linalg.LinAlgError):
            self._idle_rounds = _PATIENCE
        self._work += 1 + operations_so_far() - started
        return u, 1.5 * self._tol

    def _round(self, u: Tensor, residual: Residual, most_work: float) -> Tensor:
        equation, space = self._equation, self._space
        if not equation.rhs_bound():
            return u.scaled(Scale.of(0.0))
        # Until a solution is known, its norm is put at the most that it can be.
        norm = equation.metric.norm(u) or residual.bound / equation.constants.least_singular
        for is_rough in (True, False) if not u.magnitude() else (False,):
            aim = self._goal(norm, residual)
            form, f = self._data(u, 10 * aim if is_rough else aim, norm)
            if u.magnitude() and not self._work:
                start = Train.of(u, form.order) if len(u.bases) == len(form.bases) else None
                start and space.include(start.indices[0], start.frames[0])
            axes = [
                Axis.of(form.nodes(j, max(first_count(form, f, j), _FIRST_NODES)), f, j)
                for j in range(1, len(form.order))
            ]
            trial = self._grown_space(f, axes, residual, 0.1 if is_rough else 0.0, 3.0)
            norm = self._norm.of_solutions(trial)
        accuracy = self._accuracy(trial, residual)
        axes = adapted_axes(
            form, space, f, self._samples(axes, _ALONG_AXES), _FOR_DEGREES * accuracy
        )
        trial = self._grown_space(f, axes, residual, 0.0, 1.0)
        accuracy, goal = (
            self._accuracy(trial, residual),
            self._goal(self._norm.of_solutions(trial), residual),
        )

        problem = ReducedProblem(space.matrices, space.of_load(f), axes)
        start = Train.of(padded(u, form.bases), form.order) if u.magnitude() else f
        spatial = (
            space.of_solution(start.indices[0], start.frames[0]) if u.magnitude() else problem.load
        )
        cores = [
            spatial[:, None],
            *(core_at(axis.nodes, start, j) for j, axis in enumerate(axes, 1)),
        ]
        is_reached = self._sweeps(problem, cores, _FOR_RANKS * accuracy, most_work)
        self._aim, self._tol = goal / self._caution if is_reached else 0.0, 0.15 * goal
        indices = [space.indices, *(axis.nodes.indices for axis in axes)]
        frames = [space.frame @ cores[0][:, 0], *(axis.nodes.vectors for axis in axes)]
        return Train(form.order, indices, frames, cores[1:]).tensor(form.bases, equation.format)

    def _goal(self, norm: float, residual: Residual) -> float:
        """The residual to reach with a solution of this norm."""
        goal = self._equation.goal(norm, residual.floor, self.acceptable)
        return self._caution * max(goal - residual.floor, EPS * self._equation.rhs_bound())

    def _data(self, u: Tensor, aim: float, norm: float) -> tuple[ParametricForm, Train]:
        """The operator and f, each as accurate as this aim requires."""
        f = self._equation.approximate_rhs(0.07 * aim).tensor
        modes = max(len(u.bases), len(f.bases))
        form = self._equation.operator.parametric_form(modes, _FOR_TERMS * aim / norm)
        assert form is not None
        self._form = form
        self._space.use(form, 0.1 * aim / norm)
        return form, Train.of(padded(f, form.bases), form.order)

    def _samples(self, axes: list[Axis], count: int) -> Samples:
        return Samples(axes, len(self._form.spatial), count, self._random)

    def _weights(self, samples: Samples) -> Array:
        """What turns residuals into what is bounded: the error, if that is sampled."""
        if self._equation.error_sampler is None or not self._space.frame.size:
            return np.ones(samples.count)
        mean_eigenvalues = self._space.matrices.trace(axis1=1, axis2=2) / self._space.frame.shape[1]
        return np.asarray(1 / np.abs(mean_eigenvalues @ samples.coefficients))

    def _accuracy(self, trial: Trial, residual: Residual) -> float:
        """The relative residual that is allowed, as the reduced space measures it."""
        goal = self._goal(self._norm.of_solutions(trial), residual) / self._norm.stretch(trial)
        size = np.linalg.norm(trial.solutions) if self._equation.error_sampler else trial.load
        return max(goal / float(size), EPS)

    def _grown_space(
        self, f: Train, axes: list[Axis], residual: Residual, enough: float, looseness: float
    ) -> Trial:
        """Enrich until fresh samples meet the space's share, or the relative residual `enough`."""
        least, idle_rounds = math.inf, 0
        while True:
            samples = self._samples(axes, _IN_ROUGH_SPACE if looseness > 1 else _IN_SPACE)
            trial = self._space.trial(f, samples, self._weights(samples))
            misfit = float(np.linalg.norm(trial.dual))
            if len(trial.solutions):
                size = (
                    np.linalg.norm(trial.solutions) if self._equation.error_sampler else trial.load
                )
                if misfit <= size * max(
                    enough, looseness * _FOR_SPACE * self._accuracy(trial, residual)
                ):
                    return trial
            idle_rounds = 0 if misfit < 0.97 * least else idle_rounds + 1
            least = min(least, misfit)
            if idle_rounds > 4 * _PATIENCE or not self._space.enrich(trial):
                return trial

    def _sweeps(
        self, problem: ReducedProblem, cores: list[Array], accuracy: float, most_work: float
    ) -> bool:
        """Sweep until fresh samples show this relative residual. False if they end before."""
        max_rank, edges = self._equation.max_rank or 2**31, max(len(cores) - 1, 1)
        least, idle_sweeps, caution = math.inf, 0, 1.0
        for count in range(1000):
            samples = self._samples(list(problem.axes), _IN_SWEEPS)
            weights = self._weights(samples)
            loads = problem.load @ samples.loads[0]
            misfit = float(
                np.linalg.norm(problem.residuals(cores, samples) * weights)
                / np.linalg.norm(loads * weights)
            )
            if count and misfit <= accuracy:
                return True
            if misfit > 0.8 * least:
                caution *= 0.8
            idle_sweeps = 0 if misfit < 0.9 * least else idle_sweeps + 1
            least = min(least, misfit)
            if idle_sweeps > _PATIENCE or (count and operations_so_far() > most_work):
                break
            cut = caution * max(_LAST_CUT * accuracy, _EARLY_CUT * min(misfit, 1.0))
            # The residual falls like a high power of the rank, so near the aim little will do.
            growth = min(_GROWTH * math.log(1 + misfit / accuracy), 1.0)
            problem.sweep(cores, samples, weights, cut / math.sqrt(edges), growth, max_rank)
        return False
