"""The outer loop: sweep on the active indices, let the full residual judge, and grow the indices.

One step of the solve is a *round* of sweeps. On finite bases one round aims at the tolerance
itself. On infinite ones, or while f is only approximated, each aims at a share of the last
residual, whose largest contractions then bring the next indices. If Galerkin's equations stop
making progress, as they may without coercivity, the rounds go over to the normal equations.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from enum import Enum, auto
from typing import final

import numpy as np

from adaptens import Tensor
from adaptens.toolkit import Equation, coarsened, largest_rank, recompressed
from adaptens.toolkit.provisional import (
    KroneckerForm,
    Residual,
    Stepper,
    total_support,
)

from .active import ActiveSpace
from .aims import Aims
from .alternation import Alternation

_SUPPORT_GROWTH = 4  # the most by which the residual multiplies the active indices in a round
_FIRST_WORK = 1e10  # operations, which take about a second
_SLOW = 0.3  # a sweep that leaves more than this share of the residual
_PATIENCE = 3  # sweeps that neither lower the residual nor raise the ranks


class _Ending(Enum):
    """Why the last round ended."""

    REACHED = auto()  # by its own estimate, its residual is low enough
    PAUSED = auto()  # it is time to report an iterate
    STAGNATED = auto()
    OVERFLOWED = auto()


@final
class Rounds(Stepper):
    """Keeps what one round hands to the next."""

    acceptable = 0.95  # a near miss is not worth another full residual

    def __init__(self, equation: Equation, form: KroneckerForm) -> None:
        self._equation, self._space = equation, ActiveSpace(equation, form)
        self._sweeps: Alternation | None = None
        self._ending, self._least_squares = _Ending.PAUSED, False
        self._best: tuple[Tensor, Residual] | None = None
        self._idle_rounds, self._work = 0.0, 0.0
        self._aim = math.inf  # the residual that the last round was to reach
        self._caution = 1.0  # a factor on the aim, lowered when a round falls short of it

    def has_stalled(self, u: Tensor, residual: Residual) -> bool:
        least = self._best[1].bound if self._best else math.inf
        if residual.bound < least or self._best is None:
            self._best = u, residual
        if residual.bound < 0.9 * least:
            self._idle_rounds = 0.0
        elif self._ending is not _Ending.PAUSED or self._equation.preconditioner:
            self._idle_rounds += 1
        else:  # Galerkin's residuals may rise for a long time while the ranks grow
            self._idle_rounds += 0.5
        capped = largest_rank(u) >= (self._equation.max_rank or math.inf)
        if capped and self._ending is not _Ending.PAUSED and self._idle_rounds:
            return True
        constants = self._equation.constants
        is_minimal = self._least_squares or (constants.symmetric and constants.coercivity > 0)
        return self._is_stuck() and (is_minimal or self._space.is_constrained)

    def _is_stuck(self) -> bool:
        if self._ending is _Ending.OVERFLOWED:
            return True
        # New indices, too, may raise the residual for some rounds before they lower it.
        patience = 2 if self._ending is _Ending.STAGNATED else 4 if self._space.is_finite else 8
        return self._idle_rounds >= patience

    def advance(self, u: Tensor, residual: Residual) -> tuple[Tensor, float]:
        equation = self._equation
        is_exact = self._space.is_finite and not residual.error
        if self._is_stuck() and self._best:
            (u, residual), self._least_squares = self._best, True
            self._sweeps, self._idle_rounds, self._caution = None, 0.0, 1.0
        elif self._ending is _Ending.REACHED and is_exact:
            self._caution *= min(max(0.7 * self._aim / (residual.norm or 1.0), 1e-3), 0.7)
        elif self._ending is _Ending.REACHED and self._idle_rounds:
            self._caution /= 3

        aims = Aims(equation, u, residual, is_exact, self._caution)
        aim, size = aims.residual, aims.operator_norm
        if not (u.norm() or residual.norm):  # f was approximated by zero, so look more closely
            return u, 0.3 * aim(0.0)
        tolerance = aims.normal_tolerance if self._least_squares else aims.tolerance
        norm = u.norm() or residual.norm / size * equation.metric.embedding
        try:
            with np.errstate(all="ignore"):
                sweeps = self._prepared(u, residual, aim(norm), aims.accuracy(norm), is_exact)
                self._ending = self._sweep(sweeps, tolerance)
        except (FloatingPointError, np.linalg.LinAlgError):
            self._ending = _Ending.OVERFLOWED
            return u, aim(norm)
        self._aim = aim(sweeps.norm)
        u = self._space.tensor(sweeps.sites.network())
        # This sheds the directions that the last steps added, and what the leaves do not need.
        u = equation.metric.recompress(
            u, 0.02 * self._caution * self._aim / size, equation.max_rank
        )
        return u, 0.3 * self._aim

    def _prepared(
        self, u: Tensor, residual: Residual, aim: float, accuracy: float, is_exact: bool
    ) -> Alternation:
        """Sweeps for this round: the last round's, if nothing calls for new ones."""
        equation, direction = self._equation, residual.tensor
        if self._uses_preconditioner() and equation.preconditioner:
            tol = 0.1 * residual.norm / equation.reach(direction)
            direction = equation.preconditioner.apply(direction, 0.3, tol)
        elif self._sweeps and is_exact and self._ending is not _Ending.STAGNATED:
            return self._sweeps
        f = equation.approximate_rhs(0.1 * aim).tensor
        wanted = (
            []
            if self._space.is_finite
            else [f, self._largest_part(residual.tensor, u, f, 0.1 * aim)]
        )
        self._space.activate(
            u, wanted + [direction] * (bool(wanted) and direction is not residual.tensor)
        )
        build = self._space.normal_equations if self._least_squares else self._space.system
        # The frames gain the leading directions of the whole residual, with a negligible weight. A
        # sweep's own enrichment may miss couplings between distant modes.
        direction = recompressed(direction, 0.0, 4 + largest_rank(u) // 4).tensor
        weight = 1e-3 * aim / equation.reach(direction) / (direction.norm() or 1.0)
        start = self._space.network(u + weight * direction)
        symmetric = self._least_squares or equation.constants.symmetric
        self._sweeps = Alternation(build(f, 0.01 * accuracy), start, equation.max_rank, symmetric)
        return self._sweeps

    def _uses_preconditioner(self) -> bool:
        """An operator's own exact inverse would leave nothing for the sweeps to do.

        But in a norm other than l2, only the inverse turns a residual into a direction for u.
        """
        equation = self._equation
        return equation.preconditioner is not None and not (
            equation.direct and equation.metric.is_l2
        )

    def _largest_part(self, residual: Tensor, u: Tensor, f: Tensor, tol: float) -> Tensor:
        """The residual on the indices that carry all but `tol` of it, if there are few enough."""
        equation = self._equation
        most = _SUPPORT_GROWTH * max(total_support(u), total_support(f), 8 * len(u.bases))
        while True:
            residual = coarsened(
                residual, tol / equation.metric.embedding, equation.coarsener
            ).tensor
            if total_support(residual) <= most:
                return residual
            tol = max(2 * tol, 1e-6 * residual.norm())

    def _sweep(self, sweeps: Alternation, tolerance: Callable[[float], float]) -> _Ending:
        """Sweep until the estimates of several steps in a row meet the tolerance, or in vain."""
        # A report costs a full residual, so each round may work three times as long as all before.
        most_work = sweeps.work + max(_FIRST_WORK, 3 * self._work)
        least, largest, idle_sweeps, steps_within = math.inf, 0, 0, 0
        for count in itertools.count(1):
            estimates, work = [], sweeps.work
            for _ in range(sweeps.length):
                estimates.append(sweeps.step(tolerance))
                steps_within = steps_within + 1 if estimates[-1] <= tolerance(sweeps.norm) else 0
                if count > 1 and steps_within >= min(3, sweeps.length):
                    return _Ending.REACHED
            self._work += sweeps.work - work
            level, entries = float(np.median(estimates)), sweeps.sites.entries()
            sweeps.is_slow = level > _SLOW * least
            idle_sweeps = 0 if level < 0.9 * least or entries > 1.1 * largest else idle_sweeps + 1
            least, largest = min(least, level), max(largest, entries)
            if idle_sweeps >= _PATIENCE:
                return _Ending.STAGNATED
            if sweeps.work > most_work or (count == 2 and self._uses_preconditioner()):
                break
        return _Ending.PAUSED
