"""Truncated iterations: each step forms its update in full, and then lowers the ranks.

They need nothing of an operator but `apply`. The rate of the last steps predicts the next residual,
and every tolerance of a step is a share of that prediction. So early steps are rough and cheap, and
ranks grow only as the residual falls. When progress stops, the shares are cut. The error bound
comes from the residual alone, so the constants here affect the cost and never its validity.
"""

from __future__ import annotations

import math
from typing import final

from .._interfaces.tensors.compression import largest_rank, total_support
from .._interfaces.tensors.tensor import Tensor
from .certified import Stepper
from .equation import Equation, Residual
from .updates import ConjugateGradient, FixedStep, MinimalResidual, Update

# Up to this contraction, one fixed step gains more than half a step of a Krylov method, which
# applies A twice.
FIXED_STEP_RHO = 0.55
_FASTEST_RATE = 0.005  # to expect of a step; tolerances for a faster one would mostly be wasted
# The factor by which the support may grow between two coarsenings. A smaller one keeps the frames
# shorter, but coarsens more often.
_SUPPORT_GROWTH = 3


def iterative_update(equation: Equation) -> Update:
    """The update that suits the operator's constants."""
    constants = equation.constants
    # The other updates apply A to their directions, which puts given bounds to the test.
    if constants.rho <= FIXED_STEP_RHO and equation.preconditioner is None and not constants.given:
        return FixedStep(equation)
    if constants.symmetric and constants.coercivity > 0:
        return ConjugateGradient(equation)
    return MinimalResidual(equation)


@final
class TruncatedIteration(Stepper):
    """Chooses the tolerances for an `Update`, and tightens them whenever progress stops."""

    def __init__(self, equation: Equation, update: Update) -> None:
        self._equation, self._update, self.progress = equation, update, Progress(equation)
        self._coarsened_support = 0

    def has_stalled(self, u: Tensor, residual: Residual) -> bool:
        self.progress.observe(residual)
        capped = largest_rank(u) >= (self._equation.max_rank or math.inf)
        # Tighter tolerances cannot help once max_rank decides the truncation.
        return self.progress.tightenings >= (1 if capped else 4)

    def advance(self, u: Tensor, residual: Residual) -> tuple[Tensor, float]:
        equation, metric, progress = self._equation, self._equation.metric, self.progress
        self._coarsened_support = self._coarsened_support or total_support(u)
        if progress.just_tightened:
            self._update = self._update.successor() or iterative_update(equation)
        update = self._update

        # The next two residuals: as low as the rate promises, and no lower than is needed.
        rate = update.expected_rate(progress.rate)
        goal = equation.goal(metric.norm(u), residual.floor)
        # The aim lies somewhat below the goal, so that a near miss does not cost another step.
        least_needed = min(0.7 * (goal - residual.floor), 0.5 * residual.bound)
        inherited_error = residual.error if update.inherits_error else 0.0
        expected_residual = max(min(rate, 0.5) * residual.norm + inherited_error, least_needed)
        # A slow iteration gains little in a step, so it can afford less error. The share falls to a
        # fifth at most, since tighter truncations raise the ranks.
        share = update.slack * progress.caution * math.sqrt(max(1 - rate, 0.04))
        tol = share * expected_residual
        residual_tol = 0.6 * share * max(min(rate, 0.5) * expected_residual, least_needed)
        progress.perturbation = residual.error + tol / 2

        # If u solves the approximated equation exactly, only a finer residual shows the way on.
        u = update.advance(u, residual, tol) if residual.norm or update.truncates else u
        if update.truncates:
            capped = metric.recompress(u, 0.0, equation.max_rank) if equation.max_rank else u
            return capped, residual_tol
        # A preconditioner soon removes what a truncation adds, so it allows a looser one.
        looseness = 2.2 if equation.preconditioner else 1.0
        u = metric.recompress(u, looseness * tol / equation.reach(u), equation.max_rank)
        if total_support(u) > _SUPPORT_GROWTH * self._coarsened_support:
            u = metric.coarsen(u, tol / 4 / equation.reach(u), equation.coarsener)
            self._coarsened_support = total_support(u)
        return u, residual_tol


@final
class Progress:
    """Watches the residuals: how fast they fall, and whether they still do.

    Attributes:
        rate: The reduction to expect of the next step.
        caution: A factor on all tolerances, lowered whenever progress stops.
        perturbation: How much of the next residual the last step's approximations may explain.
        tightenings: How often `caution` has been lowered since the residual last fell.
        just_tightened: Whether the last step lowered it.
    """

    def __init__(self, equation: Equation) -> None:
        condition = equation.constants.condition
        if equation.preconditioner is not None:
            # The preconditioned condition is unknown. A guess too high only delays tightening.
            condition = 1.0 if equation.direct else min(condition, 30.0)
        # A Krylov method's residual may rise for about sqrt(condition) steps before it falls.
        self._patience = min(3 + 2 * math.sqrt(condition), 200)
        if equation.constants.rho <= FIXED_STEP_RHO:
            # A fixed step would nearly halve the residual, so two idle steps are too many.
            self._patience = 2
        self._best, self._last, self._idle_steps = math.inf, 0.0, 0
        self.rate, self.caution, self.perturbation = 0.1, 1.0, 0.0
        self.tightenings, self.just_tightened = 0, False

    def observe(self, residual: Residual) -> None:
        """Update the rate from a new residual, and lower `caution` after too many idle steps."""
        if self._last:
            measured = (residual.norm - self.perturbation) / self._last
            # One lucky step may lower the expected rate by a factor of 4 at most.
            self.rate = min(max(measured, self.rate / 4, _FASTEST_RATE), 1.0)
        self._last, self._idle_steps = residual.norm, self._idle_steps + 1
        if residual.bound < 0.9 * self._best:  # a smaller gain does not count as progress
            self._best, self._idle_steps, self.tightenings = residual.bound, 0, 0
        self.just_tightened = self._idle_steps >= self._patience
        if self.just_tightened:
            self._idle_steps, self.tightenings = 0, self.tightenings + 1
            # Cutting faster ends a stall sooner, but overshoots to higher ranks than are needed.
            self.caution = max(self.caution / 3, 1e-3)
