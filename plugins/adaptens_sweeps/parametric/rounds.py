"""The outer loop: shrink the problem, sweep, and let the residual of the full problem judge.

A round aims at the tolerance itself, unless that is many digits away. If the full residual shows
that the samples were too hopeful, the next round takes more of them, tightens all its tolerances,
and goes on from the last iterate.
"""

from __future__ import annotations

import math
from typing import final

import numpy as np

from adaptens import Tensor
from adaptens.toolkit import ArgumentError, Array, Equation, Scale, largest_rank, padded
from adaptens.toolkit.provisional import (
    EPS,
    ParametricForm,
    Residual,
    Stepper,
    Train,
    operations_so_far,
)

from ..active import NEEDS_FACTORS
from .degrees import adapted_axes, first_count
from .norms import SpatialNorm
from .samples import Axis, Samples, core_at
from .space import ReducedSpace, Trial
from .sweep import ReducedProblem

# Shares of the residual that is allowed. They add in squares, and the last is the dearest to lower.
_FOR_TERMS, _FOR_SPACE, _FOR_DEGREES, _FOR_RANKS = 0.45, 0.3, 0.2, 0.8
# Numbers of samples: for a step of the first space and of the last, and in a sweep. The last space
# needs more, since rare parameters decide its residual.
_IN_ROUGH_SPACE, _IN_SPACE, _IN_SWEEPS = 32, 96, 400
_FEWEST_LINES, _MOST_LINES = 3, 96  # samples through which each parameter is varied
# What a sweep may cut off, as a share of the aim or, if that is more, of the present residual.
_LAST_CUT, _EARLY_CUT = 0.7, 0.05
_GROWTH = 0.3  # of the ranks, for each factor e by which the residual exceeds the aim
_FIRST_NODES = 12  # of each parameter, among which the first space is sampled
# So that a limit or Ctrl-C finds a useful iterate: the most that one round gains, and the
# operations after which the first round's sweeps stop, which take a few seconds.
_MOST_DIGITS, _FIRST_WORK = 4.5, 3e11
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
        self._random, self._lines = np.random.default_rng(0), _FEWEST_LINES
        # A factor on all tolerances, lowered when a round falls short. A sampled error is larger
        # than the weighted residuals that stand in for it, about twice for a log-normal field.
        self._caution = 0.45 if equation.error_sampler else 1.0
        self._aim = 0.0  # the residual that the last round believed to have reached, if it did
        self._tol = 0.05 * equation.rhs_bound()  # for the next residual
        self._least, self._idle_rounds, self._work = math.inf, 0, 0.0

    def measured(self, u: Tensor) -> Residual | None:
        if not (self._work or self._equation.error_sampler):
            return None
        return self._equation.measured_residual(u, self._tol)

    def has_stalled(self, u: Tensor, residual: Residual) -> bool:
        self._idle_rounds = 0 if residual.bound < 0.9 * self._least else self._idle_rounds + 1
        self._least = min(self._least, residual.bound)
        capped = largest_rank(u) >= (self._equation.max_rank or math.inf)
        return self._idle_rounds >= (1 if capped else _PATIENCE)

    def advance(self, u: Tensor, residual: Residual) -> tuple[Tensor, float]:
        if not self._equation.rhs_bound():
            return u.scaled(Scale.of(0.0)), 0.0
        if not (u.magnitude() or residual.norm):  # f was approximated by zero: look more closely
            return u, residual.error / 16
        if 0 < self._aim < residual.bound:
            self._caution *= min(max(0.85 * self._aim / residual.bound, 0.2), 0.8)
            self._lines = min(4 * self._lines, _MOST_LINES)
        self._residual, started = residual, operations_so_far()
        try:
            with np.errstate(all="ignore"):
                u = self._round(u)
        except (ArithmeticError, np.linalg.LinAlgError):
            self._idle_rounds = _PATIENCE
        self._work += 1 + operations_so_far() - started
        return u, 1.5 * self._tol

    def _round(self, u: Tensor) -> Tensor:
        equation, space = self._equation, self._space
        if not (norm := equation.metric.norm(u)):
            # The tolerance may be relative, so a rough space must first show the solution's norm.
            norm = self._residual.bound / equation.constants.least_singular
            f, axes = self._data(u, 10 * self._goal(norm), norm)
            norm = self._norm.of_solutions(self._grown_space(f, axes, 3.0, enough=0.1))
        f, axes = self._data(u, self._goal(norm), norm)
        form = self._form
        start = Train.of(padded(u, form.bases), form.order) if u.magnitude() else None
        if start and not self._work:
            space.include(start.indices[0], start.frames[0])
        accuracy = self._accuracy(self._grown_space(f, axes, 3.0))
        lines = self._samples(axes, _MOST_LINES)
        axes = adapted_axes(form, space, f, lines, self._lines, _FOR_DEGREES * accuracy)
        trial = self._grown_space(f, axes, 1.0)

        problem = ReducedProblem(space.matrices, space.of_load(f), axes)
        spatial = space.of_solution(start.indices[0], start.frames[0]) if start else problem.load
        cores = [spatial[:, None]]
        cores += [core_at(axis.nodes, start or f, j) for j, axis in enumerate(axes, 1)]
        is_reached = self._sweeps(problem, cores, _FOR_RANKS * self._accuracy(trial))
        goal = self._goal(self._norm.of_solutions(trial))
        self._aim, self._tol = goal / self._caution if is_reached else 0.0, 0.15 * goal
        indices = [space.indices, *(axis.nodes.indices for axis in axes)]
        frames = [space.frame @ cores[0][:, 0], *(axis.nodes.vectors for axis in axes)]
        return Train(form.order, indices, frames, cores[1:]).tensor(form.bases, equation.format)

    def _goal(self, norm: float) -> float:
        """The residual for this round to reach, with a solution of this norm."""
        last = self._residual
        goal = self._equation.goal(norm, last.floor, self.acceptable)
        goal = max(goal - last.floor, EPS * self._equation.rhs_bound())
        if (rounds := math.ceil(math.log10(max(last.bound / goal, 1)) / _MOST_DIGITS)) > 1:
            goal = last.bound * (goal / last.bound) ** (1 / rounds)
        return self._caution * goal

    def _data(self, u: Tensor, aim: float, norm: float) -> tuple[Train, list[Axis]]:
        """Takes the operator and f as accurately as this aim requires. Also gives plain axes."""
        load = self._equation.approximate_rhs(0.07 * min(aim, self._residual.norm)).tensor
        modes = max(len(u.bases), len(load.bases))
        form = self._equation.operator.parametric_form(modes, _FOR_TERMS * aim / norm)
        if form is None:  # a series has brought a mode late
            raise ArgumentError(NEEDS_FACTORS)
        self._form, f = form, Train.of(padded(load, form.bases), form.order)
        self._space.use(form, 0.1 * aim / norm)
        counts = {j: max(first_count(form, f, j), _FIRST_NODES) for j in range(1, len(form.order))}
        return f, [Axis.of(form.nodes(j, count), f, j) for j, count in counts.items()]

    def _samples(self, axes: list[Axis], count: int) -> Samples:
        return Samples(axes, len(self._form.spatial), count, self._random)

    def _weights(self, samples: Samples) -> Array:
        """What turns residuals into what is bounded: the error, if that is sampled."""
        if self._equation.error_sampler is None or not self._space.frame.size:
            return np.ones(samples.count)
        mean_eigenvalues = self._space.matrices.trace(axis1=1, axis2=2) / self._space.frame.shape[1]
        return np.asarray(1 / np.abs(mean_eigenvalues @ samples.coefficients))

    def _size(self, trial: Trial) -> float:
        """What the weighted residuals of this trial are relative to."""
        is_sampled = self._equation.error_sampler is not None
        return float(np.linalg.norm(trial.solutions)) if is_sampled else trial.load

    def _accuracy(self, trial: Trial) -> float:
        """The relative residual that is allowed, as the reduced space measures it."""
        goal = self._goal(self._norm.of_solutions(trial)) / self._norm.stretch(trial)
        return max(goal / self._size(trial), EPS)

    def _grown_space(
        self, f: Train, axes: list[Axis], looseness: float, enough: float = 0.0
    ) -> Trial:
        """Enrich until fresh samples meet the space's share, or the relative residual `enough`."""
        least, idle_steps = math.inf, 0
        while True:
            samples = self._samples(axes, _IN_ROUGH_SPACE if looseness > 1 else _IN_SPACE)
            trial = self._space.trial(f, samples, self._weights(samples))
            misfit = float(np.linalg.norm(trial.dual))
            if len(trial.solutions):
                share = looseness * _FOR_SPACE * self._accuracy(trial)
                if misfit <= self._size(trial) * max(enough, share):
                    return trial
            idle_steps = 0 if misfit < 0.97 * least else idle_steps + 1
            least = min(least, misfit)
            if idle_steps > 4 * _PATIENCE or not self._space.enrich(trial):
                return trial

    def _sweeps(self, problem: ReducedProblem, cores: list[Array], accuracy: float) -> bool:
        """Sweep until fresh samples show this relative residual. False if they end before."""
        max_rank, edges = self._equation.max_rank or 2**31, max(len(cores) - 1, 1)
        most_work = operations_so_far() + max(_FIRST_WORK, 3 * self._work)
        least, idle_sweeps, caution, entries = math.inf, 0.0, 1.0, 0
        while True:
            samples = self._samples(list(problem.axes), _IN_SWEEPS)
            weights = self._weights(samples)
            loads = np.linalg.norm(problem.load @ samples.loads[0] * weights)
            misfit = float(np.linalg.norm(problem.residuals(cores, samples) * weights) / loads)
            if entries and misfit <= accuracy:
                return True
            if misfit > 0.8 * least:
                caution *= 0.8
            # At low ranks the residual need not fall, though the error in energy does.
            size = sum(core.size for core in cores)
            is_growing = size > 1.2 * entries and misfit > 1e-3
            idle_sweeps = 0 if misfit < 0.9 * least else idle_sweeps + (0.3 if is_growing else 1)
            if idle_sweeps > _PATIENCE or (entries and operations_so_far() > most_work):
                return False
            least, entries = min(least, misfit), size
            cut = caution * max(_LAST_CUT * accuracy, _EARLY_CUT * min(least, 1.0))
            # The residual falls like a high power of the rank, so near the aim little will do.
            growth = min(_GROWTH * math.log(1 + misfit / accuracy), 1.0)
            problem.sweep(cores, samples, weights, cut / math.sqrt(edges), growth, max_rank)
