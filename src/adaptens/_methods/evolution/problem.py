"""M u' + A u = f as a method sees it, and the solution of one step of time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import final

import numpy as np

from ..._algebra.right_hand_sides import Sum
from ..._interfaces.rhs import RightHandSide
from ..._interfaces.tensors.compression import recompressed
from ..._interfaces.tensors.tensor import Tensor
from ..._linalg.rounding import EPS, relative_rounding
from ..._linalg.scale import Scale
from ..._linalg.stability import Stability
from ..certified import CertifiedMethod
from ..constants import Constants
from ..equation import ContradictionError, Equation, Residual
from ..pencil import Pencil
from .ledger import Entry
from .polynomials import values_at
from .semigroup import Semigroup
from .space_time import Clock, SpaceTime, Timed

Sizes = tuple[float, float]
"""Of a difference of states: bounds of its norm, and of the dual norm of M times it."""

_TIGHTENING = 8  # of a coarsening that has changed too much; each trial costs a dual norm


@final
@dataclass(frozen=True, eq=False)
class Attempt:
    """A polynomial w for the step from the state u at time `start` to the time `end`.

    Attributes:
        residual: That of the step's linear equation, after this was divided by `unit`.
        rank: The largest rank of that residual.
        is_last: Whether the solver has met its tolerance, or can do no better.
        jump: The sizes of w(0) - u.
        rounding: The allowance for a state that is taken from w, in the norm of M.
    """

    start: float
    end: float
    w: Tensor
    residual: Residual
    unit: float
    rank: int
    is_last: bool
    jump: Sizes
    rounding: float

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def count(self) -> int:
        """The number of its coefficients in time."""
        return self.w.bases[-1].size or 0

    def entry_of_jump(self) -> Entry:
        """The jump, and what it leaves in the differential equation. l has the norm `count`."""
        lifted = self.count * self.jump[1] / math.sqrt(self.length)
        return Entry(self.start, self.length, *self.jump, lifted, self.count)

    def entry_of_residual(self, norm: float) -> Entry:
        """What a residual of the step's equation with this norm leaves there."""
        residual = self.unit * norm / math.sqrt(self.length)
        return Entry(self.start, self.length, residual=residual, count=self.count)


@final
@dataclass(frozen=True, eq=False)
class Evolution:
    """The equation for v = exp(decay t) u. So `semigroup` is that of A - decay M.

    Attributes:
        equation: One with the pencil's operator B and the user's tolerances. It notes all that is
            estimated.
        f: None stands for 0.
        is_rate_proved: If not, the rate is tested on each state.
        pace: A rate of the user's is this multiple of one here.
    """

    equation: Equation
    pencil: Pencil
    semigroup: Semigroup
    clock: Clock
    method: CertifiedMethod
    u0: RightHandSide
    f: RightHandSide | None
    decay: float
    is_rate_proved: bool
    pace: float

    def attempts(
        self, u: Tensor, guess: Tensor, start: float, end: float, tol: float
    ) -> Iterator[Attempt]:
        """Ever better ones from `guess` on, until the step's residual is below `tol`."""
        tau = end - start
        count, mass = guess.bases[-1].size or 0, self.pencil.mass
        initial = values_at(0.0, count)
        load = Timed(self.clock, mass.load(u), initial)
        source = self.f and Timed(self.clock, self.f.scaled(Scale.of(tau)), np.eye(count)[0])
        rhs = Sum([load, source]) if source else load
        unit = Scale.of(1.0, rhs.magnitude().exponent)
        operator = SpaceTime(self.pencil, self.clock, self.pencil.shift + self.decay, tau, count)
        # With sigma = 1, the tolerance is one for the residual. No bound rests on that sigma.
        step = self.equation.with_rhs(
            rhs.scaled(Scale.of(1.0) / unit),
            operator=operator,
            bases=operator.bases,
            constants=Constants.of(operator.bounds(), Stability(1.0), None),
            preconditioner=operator.preconditioner(),
            format=self.clock.format,
            rtol=0.0,
            atol=float(Scale.of(tol) / unit),
        )
        guess = guess.scaled(Scale.of(1.0) / unit)
        for w, residual, rank, is_last in self.method.residuals(step, guess):
            self.equation.estimates |= step.estimates
            # A value is at most `count` times the norm of w, and a derivative 2 count^2 times a
            # value. The second term is for the rounding of the time.
            w, relative = w.scaled(unit), relative_rounding(len(w.bases)) + 4 * EPS * count**2
            in_l2 = count * (relative * w.norm() + step.metric.embedding * step.metric.distance(w))
            jump = self.sizes(self.clock.state(w, initial) - u)
            rounding = math.sqrt(mass.largest) * in_l2
            yield Attempt(start, end, w, residual, float(unit), rank, is_last, jump, rounding)

    def state(self, attempt: Attempt, t: float) -> Tensor:
        """Its value at a time within the step."""
        values = values_at((t - attempt.start) / attempt.length, attempt.count)
        return self.clock.state(attempt.w, values)

    def dual_size(self, size: float, tau: float) -> float:
        """About the dual norm of (M + tau A) u, for a smooth state u whose norm is `size`."""
        of_mass = size * math.sqrt(self.pencil.mass.least) * self.equation.metric.embedding
        return of_mass * (1 + max(self.semigroup.rate, 0.0) * tau) or 1.0

    def size_from_source(self, tau: float) -> float:
        """About the norm of a solution that started from 0 a time tau ago."""
        source = self.f.norm_bound() / math.sqrt(self.pencil.mass.largest) if self.f else 0.0
        return source * tau / (1 + max(self.semigroup.rate, 0.0) * tau)

    def sizes(self, jump: Tensor) -> Sizes:
        """Those of this difference of states."""
        mass, metric = self.pencil.mass, self.equation.metric
        rounding = relative_rounding(len(jump.bases)) * jump.norm_bound()
        image = mass.times(jump, 1e-3 * mass.least * jump.norm())
        dual = metric.dual_norm(image.tensor) + metric.embedding * image.error
        return self.widened((mass.norm(jump), dual), rounding)

    def widened(self, sizes: Sizes, error: float) -> Sizes:
        """The same for a jump that may be off by `error` in l2."""
        largest, embedding = self.pencil.mass.largest, self.equation.metric.embedding
        return sizes[0] + math.sqrt(largest) * error, sizes[1] + embedding * largest * error

    def compressed(self, u: Tensor, cost: Callable[[Sizes], float]) -> tuple[Tensor, Sizes]:
        """A state with lower ranks and fewer indices, and the sizes of the change, of cost <= 1.

        `max_rank` may force a larger change.
        """
        equation, metric = self.equation, self.equation.metric
        tol = 1 / (cost(self.widened((0.0, 0.0), 1.0)) or math.inf)  # in l2
        low_rank = recompressed(u, 0.7 * tol, equation.max_rank).tensor
        # The metric coarsens in its own norm, which overstates a rough change by up to this.
        looseness = metric.embedding * metric.noise(u) / u.norm() if u.norm() else 1.0
        while looseness > 1 / _TIGHTENING:
            own_tol = 0.6 * max(looseness, 1.0) * tol / metric.embedding
            smaller = metric.coarsen(low_rank, own_tol, equation.coarsener)
            if cost(sizes := self.sizes(smaller - u)) <= 1:
                return smaller, sizes
            looseness /= _TIGHTENING
        return low_rank, self.sizes(low_rank - u)

    def speed(self, u: Tensor) -> float:
        """About the rate at which a state changes, relative to itself, in the dual norm."""
        equation, mass = self.equation, self.pencil.mass
        v = equation.metric.admit(recompressed(u, 0.01 * u.norm()).tensor)
        if not v.norm():
            return 0.0
        v /= v.norm()
        weighted = mass.times(v, 1e-3 * mass.least).tensor
        image = equation.apply(v, 1e-4 * equation.reach(v) * equation.metric.norm(v)).tensor
        change = image - (self.pencil.shift + self.decay) * weighted
        return equation.metric.dual_norm(change) / equation.metric.dual_norm(weighted)

    def test_rate(self, u: Tensor) -> None:
        """Raise if a state of the space shows a rate that was not proved to be too large."""
        if self.is_rate_proved or not u.norm():
            return
        equation, rate = self.equation, self.semigroup.rate + self.decay
        v = u / self.pencil.mass.norm(u)
        norm = equation.metric.norm(v)
        image = equation.apply(v, 1e-6 * equation.reach(v) * norm)
        quotient = image.tensor.inner(v) - self.pencil.shift
        slack = (image.error + 1e-9 * equation.reach(v) * norm) * norm
        if quotient + slack < rate - 1e-5 * abs(rate):
            quotient, rate = self.pace * quotient, self.pace * rate
            raise ContradictionError(
                f"a state v has <A v, v> = {quotient:.6g} ||v||^2, below lambda = {rate:.6g}"
            )
