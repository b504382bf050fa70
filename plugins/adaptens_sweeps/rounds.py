"""The outer loop: sweep on the active indices, let the full residual judge, and grow the indices.

One step of the solve is a *round* of sweeps. On finite bases one round aims at the tolerance
itself. On infinite ones, or while f is only approximated, each aims at a share of the last
residual, whose largest contractions then bring the next indices. If Galerkin's equations stop
making progress, as they may without coercivity, the rounds go over to the normal equations.
"""

from __future__ import annotations

import math
from typing import final

import numpy as np

from adaptens import Tensor
from adaptens.toolkit import Equation, Integers, largest_rank
from adaptens.toolkit.provisional import (
    KroneckerForm,
    Residual,
    Stepper,
)

from .active import ActiveSpace
from .aims import Aims
from .alternation import Alternation
from .directions import enrichment
from .endings import Ending, Pacer


@final
class Rounds(Stepper):
    """Keeps what one round hands to the next."""

    acceptable = 0.95  # a near miss is not worth another full residual
    works_on_residuals = False

    def __init__(self, equation: Equation, form: KroneckerForm) -> None:
        self._equation, self._space = equation, ActiveSpace(equation, form)
        self._sweeps: Alternation | None = None
        self._ending, self._least_squares = Ending.PAUSED, False
        self._best: tuple[Tensor, Residual] | None = None
        self._idle_rounds, self._pacer = 0.0, Pacer()
        self._aim = math.inf  # the residual that the last round was to reach
        self._caution = 1.0  # a factor on the aim, lowered when a round falls short of it

    def has_stalled(self, u: Tensor, residual: Residual) -> bool:
        least = self._best[1].bound if self._best else math.inf
        if residual.bound < least or self._best is None:
            self._best = u, residual
        if residual.bound < 0.9 * least:
            self._idle_rounds = 0.0
        elif self._ending is not Ending.PAUSED or self._equation.preconditioner:
            self._idle_rounds += 1
        else:  # Galerkin's residuals may rise for a long time while the ranks grow
            self._idle_rounds += 0.5
        capped = largest_rank(u) >= (self._equation.max_rank or math.inf)
        if capped and self._ending is not Ending.PAUSED and self._idle_rounds:
            return True
        constants = self._equation.constants
        is_minimal = self._least_squares or (constants.symmetric and constants.coercivity > 0)
        return self._is_stuck() and (is_minimal or self._space.is_constrained)

    def _is_stuck(self) -> bool:
        if self._ending is Ending.OVERFLOWED:
            return True
        # New indices, too, may raise the residual for some rounds before they lower it.
        patience = 2 if self._ending is Ending.STAGNATED else 4 if self._space.is_finite else 8
        return self._idle_rounds >= patience

    def advance(self, u: Tensor, residual: Residual) -> tuple[Tensor, float]:
        equation = self._equation
        is_exact = self._space.is_finite and not residual.error
        if self._is_stuck() and self._best:
            (u, residual), self._least_squares = self._best, True
            self._sweeps, self._idle_rounds, self._caution = None, 0.0, 1.0
        elif self._ending is Ending.REACHED and is_exact:
            self._caution *= min(max(0.7 * self._aim / (residual.norm or 1.0), 1e-3), 0.7)
        elif self._ending is Ending.REACHED and self._idle_rounds:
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
                most_sweeps = 2 if self._uses_preconditioner() else math.inf
                self._ending = self._pacer.round(sweeps, tolerance, most_sweeps)
        except (FloatingPointError, np.linalg.LinAlgError):
            self._ending = Ending.OVERFLOWED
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
        elif self._sweeps and is_exact and self._ending is not Ending.STAGNATED:
            return self._sweeps
        f = equation.approximate_rhs(0.1 * aim).tensor
        wanted = (
            []
            if self._space.is_finite
            else [f, self._space.largest_part(residual.tensor, [u, f], 0.1 * aim)]
        )
        least: int | Integers = 1
        if direction is not residual.tensor and wanted:
            wanted.append(direction)
        elif self._space.is_constrained and (self._ending is not Ending.PAUSED or not u.norm()):
            # The last round has solved its system, so the residual lies outside that space.
            coarse = equation.metric.coarsen(u, 0.1 * aim / equation.reach(u), equation.coarsener)
            least = self._space.members_ahead([coarse])
        self._space.activate(u, wanted, least)
        build = self._space.normal_equations if self._least_squares else self._space.system
        direction = enrichment(direction, u)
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
