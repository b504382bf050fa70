"""The default method: any fast iteration, certified by its residual alone."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import final

from .._interfaces.method import Iterate, Method
from .._interfaces.tensors.compression import largest_rank, total_support
from .._interfaces.tensors.conversion import padded
from .._interfaces.tensors.tensor import Tensor
from .equation import Equation, Residual
from .finish import finish
from .updates import ConjugateGradient, DirectInverse, FixedStep, MinimalResidual, Update

_GOAL = 0.75  # of the tolerance; the rest buys lower ranks and fewer indices at the end
_FASTEST_RATE = 0.005
_DIRECT_RATE = 1e-4
_PRECONDITIONED_SLACK = 2.2  # a preconditioner soon removes what a truncation adds


@final
class Auto(Method):
    """Steps whose tolerances follow the measured residual.

    For any w, ||u - w|| <= ||f - A w|| / lambda. So the bound needs nothing but the last residual,
    and the way to w is free.
    """

    name = "auto"

    def iterate(self, equation: Equation, start: Tensor) -> Iterator[Iterate]:
        lam, metric = equation.constants.coercivity, equation.metric
        update = DirectInverse(equation) if equation.direct else _iterative(equation)
        pace, thinned = _Pace(equation), total_support(start)
        u, eta = start, 0.05 * equation.rhs_bound()
        if start.magnitude():  # it may be as good as is asked for
            eta = min(eta, 0.1 * lam * equation.target(metric.norm(start)))
        while True:
            residual = equation.residual(u, max(eta, 1e-16 * equation.rhs_bound()))
            u = padded(u, residual.tensor.bases)
            bound, target = residual.bound / lam, equation.target(metric.norm(u))
            floor = residual.floor / lam
            goal = floor + _GOAL * (target - floor) if floor < 0.95 * target else 1.5 * floor
            rank = largest_rank(residual.tensor)
            pace.observe(residual, capped=largest_rank(u) >= (equation.max_rank or math.inf))
            if bound <= goal or pace.stalled:
                u, distance = finish(equation, u, target - bound)
                yield Iterate(u, bound + distance, residual.norm, rank)
                return
            yield Iterate(u, bound, residual.norm, rank, final=False)

            if pace.tightened:
                update = _iterative(equation)  # afresh, and in place of an inverse that falls short
            # The next two residuals: as low as the pace promises, and no lower than is needed.
            rate = _DIRECT_RATE if isinstance(update, DirectInverse) else pace.rate
            enough = min(0.7 * lam * (goal - floor), 0.5 * residual.bound)
            aim = max(min(rate, 0.5) * residual.norm + update.inherits * residual.error, enough)
            slack = update.slack * pace.caution * math.sqrt(max(1 - rate, 0.04))
            tol = slack * aim
            eta = slack * max(min(rate, 0.5) * aim, enough) * 0.6
            pace.noise = residual.error + tol / 2

            u = update.advance(u, residual, tol)
            if isinstance(update, DirectInverse):  # which has spent its tolerance itself
                u = metric.recompress(u, 0.0, equation.max_rank) if equation.max_rank else u
                continue
            loose = _PRECONDITIONED_SLACK if equation.preconditioner else 1.0
            u = metric.recompress(u, loose * tol / equation.reach(u), equation.max_rank)
            if total_support(u) > 3 * thinned:
                u = metric.coarsen(u, tol / 4 / equation.reach(u), equation.coarsener)
                thinned = total_support(u)


def _iterative(equation: Equation) -> Update:
    constants = equation.constants
    # The other updates apply A to their directions, which puts given bounds to the test.
    if constants.rho <= 0.55 and equation.preconditioner is None and not constants.given:
        return FixedStep(equation)
    return ConjugateGradient(equation) if constants.symmetric else MinimalResidual(equation)


class _Pace:
    """Watches the residuals: how fast they fall, and whether they still do.

    Attributes:
        rate: The reduction to expect of the next step.
        caution: A factor on all tolerances, lowered whenever progress stops.
        noise: How much of the next residual the last step's approximations may explain.
        tightened: `caution` was lowered in the last step.
        stalled: Tighter tolerances did not help.
    """

    def __init__(self, equation: Equation) -> None:
        constants = equation.constants
        condition = constants.continuity / constants.coercivity
        if equation.preconditioner is not None:
            condition = 1.0 if equation.direct else min(condition, 30.0)
        # A Krylov method's residual may rise for about sqrt(condition) steps before it falls.
        self._patience = 2 if constants.rho <= 0.55 else min(3 + 2 * math.sqrt(condition), 200)
        self._best, self._last = math.inf, 0.0
        self._idle = self._strikes = 0
        self.rate, self.caution, self.noise = 0.1, 1.0, 0.0
        self.tightened = self.stalled = False

    def observe(self, residual: Residual, *, capped: bool) -> None:
        if self._last:
            self.rate = max((residual.norm - self.noise) / self._last, self.rate / 4, _FASTEST_RATE)
            self.rate = min(self.rate, 1.0)
        current, self._last, self._idle = residual.bound, residual.norm, self._idle + 1
        if current < 0.9 * self._best:
            self._best, self._idle, self._strikes = current, 0, 0
        self.tightened = self._idle >= self._patience
        if self.tightened:
            self._idle, self._strikes = 0, self._strikes + 1
            self.caution = max(self.caution / 3, 1e-3)
        self.stalled = self._strikes >= (1 if capped else 4)
