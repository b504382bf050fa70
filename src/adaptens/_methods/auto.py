"""The default method, which chooses between sweeps and a truncated iteration."""

from __future__ import annotations

import math
from collections import deque
from typing import final

from .._catalogue.constructors import built_in_method
from .._errors import ArgumentError
from .._interfaces.tensors.compression import largest_rank
from .._interfaces.tensors.conversion import supports
from .._interfaces.tensors.tensor import Tensor
from .._resources import operations_so_far
from .certified import CertifiedMethod, Stepper
from .eigen.problem import Eigenproblem, EigenStepper
from .equation import Equation, Residual
from .truncated import FIXED_STEP_RHO, TruncatedIteration, iterative_update
from .updates import DirectInverse

# A truncated iteration works on equal subtrees once, and a sweep does not. With more modes than
# this, that can outweigh any condition number.
_FEW_MODES = 12
_BAD_CONDITION = 300  # beyond it, a truncated iteration's ranks grow far above the solution's
# The time that Python takes, as a number of operations: 5 ms for a step of a truncated iteration,
# and 3 ms for all the visits that sweeps pay to one mode.
_STEP_OVERHEAD, _MODE_OVERHEAD = 1.4e8, 8e7


@final
class Auto(CertifiedMethod):
    """Starts by the first row of this table that applies.

    | The operator | Method |
    |---|---|
    | has an exact inverse of its own | that inverse |
    | is a function of parameters, by its `parametric_form` | sweeps in a reduced space |
    | `prefers_sweeps`, as most with differential factors do | sweeps |
    | has a preconditioner, or no Kronecker form | a truncated iteration |
    | is unbounded, or not coercive by the sum of its terms' bounds | sweeps |
    | has at most 12 modes, all finite, and a condition number above 300 | sweeps |
    | is any other | a truncated iteration |

    If the one stalls, the other goes on from the best iterate. Sweeps also take over from an
    iteration without a preconditioner whose remaining steps promise to cost twice as much.
    """

    name = "auto"

    def stepper(self, equation: Equation) -> Stepper:
        return _Choice(equation)

    def eigen_stepper(self, problem: Eigenproblem) -> EigenStepper:
        try:
            return _sweep().eigen_stepper(problem)
        except ArgumentError:  # A has no Kronecker form
            return super().eigen_stepper(problem)

    def near_null_vector(self, equation: Equation, u: Tensor) -> Tensor | None:
        return _sweep().near_null_vector(equation, u)


def _sweep() -> CertifiedMethod:
    method: CertifiedMethod = built_in_method("sweep")
    return method


def _starts_with_sweeps(equation: Equation) -> bool:
    constants = equation.constants
    if equation.preconditioner is not None:
        return equation.operator.prefers_sweeps and not equation.direct
    if not constants.given and not equation.operator.bounds().lower > 0:
        return True
    is_small = len(equation.bases) <= _FEW_MODES and all(basis.size for basis in equation.bases)
    return constants.continuity == math.inf or (is_small and constants.condition > _BAD_CONDITION)


@final
class _Choice(Stepper):
    """Runs one of the two, and changes over to the other once at most."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._current = (
            (not equation.direct and _sweep().fastest_stepper(equation))
            or (_starts_with_sweeps(equation) and self._sweeps())
            or self._truncated()
        )
        self._has_changed = False
        self._best: tuple[Tensor, Residual] | None = None
        self._resumes_from_best = False
        self._recent: deque[tuple[float, float]] = deque(maxlen=4)  # residuals, operations so far
        self._follow(self._current)

    def _follow(self, stepper: Stepper) -> None:
        self._current, self.acceptable = stepper, stepper.acceptable
        self.works_on_residuals = stepper.works_on_residuals

    def _truncated(self) -> Stepper:
        equation = self._equation
        update = DirectInverse(equation) if equation.direct else iterative_update(equation)
        return TruncatedIteration(equation, update)

    def _sweeps(self) -> Stepper | None:
        try:
            return _sweep().stepper(self._equation)
        except ArgumentError:  # A has no Kronecker form
            return None

    def measured(self, u: Tensor) -> Residual | None:
        return self._current.measured(u)

    def has_stalled(self, u: Tensor, residual: Residual) -> bool:
        if self._best is None or residual.bound < self._best[1].bound:
            self._best = u, residual
        stalled = self._current.has_stalled(u, residual)
        if self._has_changed:
            return stalled
        if stalled:  # no method gets below the floor, or does with lower ranks
            capped = largest_rank(u) >= (self._equation.max_rank or math.inf)
            is_at_floor = residual.floor > self._best[1].bound / 10
            return capped or is_at_floor or not self._change_over(*self._best)
        if self._sweeps_would_be_quicker(u, residual):
            self._change_over(*self._best)
        return False

    def advance(self, u: Tensor, residual: Residual) -> tuple[Tensor, float]:
        if self._resumes_from_best and self._best:
            (u, residual), self._resumes_from_best = self._best, False
        try:
            return self._current.advance(u, residual)
        except ArgumentError:  # sweeps refuse a mode that a series brings late
            if isinstance(self._current, TruncatedIteration) or not self._change_over(u, residual):
                raise
            self._resumes_from_best = False
            return self._current.advance(u, residual)

    def _change_over(self, u: Tensor, residual: Residual) -> bool:
        """Whether there is another method to go on with."""
        self._has_changed = True
        if isinstance(self._current, TruncatedIteration):
            other = self._sweeps()
        else:
            other = self._truncated() if self._equation.constants.continuity < math.inf else None
        if other is None or other.has_stalled(u, residual):
            return False
        self._resumes_from_best = True
        self._follow(other)
        return True

    def _sweeps_would_be_quicker(self, u: Tensor, residual: Residual) -> bool:
        """Compares the steps that remain, at the rate and the cost of the last ones."""
        equation, recent = self._equation, self._recent
        is_plain = equation.preconditioner is None and equation.constants.rho > FIXED_STEP_RHO
        if not (is_plain and isinstance(self._current, TruncatedIteration)):
            return False
        recent.append((residual.bound, operations_so_far()))
        if len(recent) < 3:
            return False
        rate = min((residual.bound / recent[0][0]) ** (1 / (len(recent) - 1)), 0.95)
        goal = equation.goal(equation.metric.norm(u), residual.floor)
        steps = math.log(goal / residual.bound) / math.log(rate)
        step_cost = _STEP_OVERHEAD + recent[-1][1] - recent[-2][1]
        return steps * step_cost > 2 * _cost_of_sweeps(equation, u)


def _cost_of_sweeps(equation: Equation, u: Tensor) -> float:
    """A rough count of the operations of a solve by sweeps, whose iterates will resemble u."""
    rank = 4 + equation.rhs_rank
    cost = 0.0
    for basis, indices in zip(u.bases, supports(u), strict=True):
        size = basis.size or 2 * len(indices)  # an infinite mode's support has yet to grow
        # The eigenvectors of a small mode, in several rounds; a large one's sparse factorisations.
        cost += (
            _MODE_OVERHEAD
            + 800 * rank**4
            + (100 * size**3 if size <= 400 else 1e5 * size + 6e9 * (basis.size is None))
        )
    return cost
