"""Solving where no proof bounds the least singular value sigma from below.

Inverse iteration gives a quotient ||A w|| / ||w|| that is at least sigma, and half of it stands in
for sigma. That estimate is then tested where it matters, on the errors of the solve itself. The
equation is solved to a looser tolerance first and then to the user's, and the difference of any two
successive iterates is one more w. If its quotient is too small for the estimate, inverse iteration
starts again from that w.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import final

from .._algebra.symmetry import adjoint
from .._errors import AdaptensError
from .._interfaces.method import Iterate, Method
from .._interfaces.tensors.tensor import Tensor
from .._resources import operations_so_far
from .equation import Equation
from .inverse_iteration import (
    SUSPICIOUS_CONDITION,
    LeastQuotient,
    SupportWatch,
    inverse_iteration,
    rough_solutions,
)

# A larger factor would make the estimate safer, but it raises the floor of rounding as well.
_SAFETY = 2.0
# How much looser the first tolerance is. The step from there to the result is then nearly the whole
# error of the first solution, which is the vector to test.
_TRIAL_LOOSENESS = 30.0
_MOST_ESTIMATES = 6  # each costs an inverse iteration; if all are disproved, A counts as singular
# Operations for each solve of the inverse iteration: about a second, or if that does not suffice,
# twice what the user's equation has needed.
_LEAST_WORK = 1e10


class SingularError(AdaptensError):
    """A seems to have no bounded inverse, so there is no bound of the error."""

    def __init__(self, condition: float) -> None:
        is_large = 1e3 < condition < math.inf  # a smaller number would explain nothing
        super().__init__(f"its condition number is at least {condition:.1e}" if is_large else "")


def iterate_with_estimate(method: Method, equation: Equation, start: Tensor) -> Iterator[Iterate]:
    """The method's iterates. `equation.constants` takes each new estimate of sigma."""
    equation.constants = replace(equation.constants, guaranteed=False, estimated=True)
    residual = equation.residual(start, 0.05 * equation.rhs_bound())
    yield (first := Iterate(start, math.inf, residual.norm, final=False))
    if not equation.reach(start):
        raise SingularError(math.inf)
    solve = _EstimatedSolve(method, equation, first)
    start_vector, work = residual.tensor, _LEAST_WORK
    for _ in range(_MOST_ESTIMATES):
        is_settled = inverse_iteration(method, equation, start_vector, solve.least, work)
        if solve.least.shows_singularity or solve.least.value == math.inf:
            break
        solve.assume(solve.least.value / _SAFETY)
        before = operations_so_far()
        counterexample = yield from solve.tested_iterates(_trial_equation(equation))
        spent = operations_so_far() - before
        if counterexample is None and not is_settled and spent > work:
            counterexample, work = solve.last.u, 2 * spent
        if counterexample is None:
            counterexample = yield from solve.tested_iterates(equation)
            counterexample = counterexample or solve.irreducible_residual()
        if counterexample is None:
            if not (is_settled or solve.has_converged() or equation.max_rank):
                solve.assume(0.0)  # nothing bears the estimate out
            return
        start_vector = counterexample
    solve.assume(0.0)
    if equation.rhs_bound():  # the equation may have solutions all the same
        yield from rough_solutions(method, equation, equation.rtol or 1e-6, LeastQuotient(equation))
    raise SingularError(solve.least.condition)


def _trial_equation(equation: Equation) -> Equation:
    """The same equation at the looser tolerance. rtol rises to 0.3 at most, to gain something."""
    rtol = max(min(_TRIAL_LOOSENESS * equation.rtol, 0.3), equation.rtol)
    return equation.with_rhs(equation.rhs, rtol=rtol, atol=_TRIAL_LOOSENESS * equation.atol)


@final
class _EstimatedSolve:
    """The user's equation, its last iterate, and the least quotient that has been seen."""

    def __init__(self, method: Method, equation: Equation, first: Iterate) -> None:
        self._method, self._equation = method, equation
        self.last, self.least = first, LeastQuotient(equation)

    def assume(self, sigma: float) -> None:
        """From here on the bounds rest on this sigma."""
        self._equation.constants = replace(self._equation.constants, least_singular=sigma)
        self.last = replace(self.last, error_bound=math.inf)

    def has_converged(self) -> bool:
        return self._equation.is_met(self.last.error_bound, self._equation.metric.norm(self.last.u))

    def tested_iterates(self, stage: Equation) -> Generator[Iterate, None, Tensor | None]:
        """Yield the method's iterates for `stage`, as long as they fit the estimate of sigma.

        Returns a w that speaks against the estimate, or None if the method ended without one. For
        the difference w of two iterates, ||A w|| is at most the sum of their residuals' bounds.
        """
        equation, sigma = self._equation, stage.constants.least_singular
        support = SupportWatch(stage.approximate_rhs(0.01 * stage.rhs_bound()).tensor)
        for iterate in self._method.iterate(stage, self.last.u):
            equation.estimates |= stage.estimates
            if support.shows_divergence(iterate.u):
                self.least.diverges = True
                return iterate.u
            if (sum_of_bounds := iterate.error_bound + self.last.error_bound) < math.inf:
                change: Tensor = iterate.u - self.last.u
                self.least.observe(change, sigma * sum_of_bounds)
                if self.least.value < 1.2 * sigma:  # little is left of the factor of safety
                    return change
            self.last = iterate
            yield iterate if stage is equation else replace(iterate, final=False)
        return None

    def irreducible_residual(self) -> Tensor | None:
        """The residual of a solve that has gained no digit, if it disproves the estimate."""
        equation, least = self._equation, self.least
        has_gained = self.last.error_bound < equation.metric.norm(self.last.u) / 2
        if has_gained or self.has_converged() or equation.latest is None:
            return None
        # What no step removes may lie in the null space of the transpose.
        least.measure(adjoint(equation.operator) or equation.operator, equation.latest.tensor)
        least.diverges = least.condition > SUSPICIOUS_CONDITION
        is_disproved = least.diverges or least.value < equation.constants.least_singular
        return equation.latest.tensor if is_disproved else None
