"""The loop of every method whose bound comes from the residual alone.

For any w, ||u - w|| <= ||f - A w|| / sigma, where u is the solution and sigma bounds the least
singular value of A from below. So it does not matter how w was obtained, and a `Stepper` may take
whatever way is fastest. The loop computes each iterate's residual and bound. Once that is small
enough, or the stepper has stalled, the rest of the tolerance is spent on compressing the iterate.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from .._interfaces.method import Iterate, Method
from .._interfaces.tensors.compression import largest_rank
from .._interfaces.tensors.conversion import padded
from .._interfaces.tensors.tensor import Tensor
from .eigen.problem import Eigenproblem, EigenStepper
from .eigen.truncated import TruncatedSubspace
from .equation import SHARE_FOR_RESIDUAL, Equation, Residual
from .finish import finish


class Measured(NamedTuple):
    """An iterate, its residual, the largest rank of that, and whether the iteration ends here."""

    u: Tensor
    residual: Residual
    rank: int
    is_last: bool


class Stepper(ABC):
    """Gets the next iterate from the last and its residual. No bound depends on it.

    Attributes:
        acceptable: The share of the tolerance within which an iterate ends the solve. What is left
            buys lower ranks and fewer indices.
        works_on_residuals: Whether its steps are made of the residual, which must then have the
            format of the iterate.
    """

    acceptable = SHARE_FOR_RESIDUAL
    works_on_residuals = True

    def measured(self, u: Tensor) -> Residual | None:
        """`Equation.measured_residual`, from a stepper that needs only the residual's norm."""
        return None

    @abstractmethod
    def has_stalled(self, u: Tensor, residual: Residual) -> bool:
        """Take note of a new iterate, and say whether further steps are in vain."""

    @abstractmethod
    def advance(self, u: Tensor, residual: Residual) -> tuple[Tensor, float]:
        """The next iterate, and the tolerance to which its residual is to be computed."""


class CertifiedMethod(Method):
    """A method that is given by its `stepper`. It takes any invertible operator."""

    needs_coercivity = False

    @abstractmethod
    def stepper(self, equation: Equation) -> Stepper:
        """A new stepper for this equation. Raise `ArgumentError` to refuse it."""

    def fastest_stepper(self, equation: Equation) -> Stepper | None:
        """A new stepper, but only if the equation has a structure on which no other competes."""
        return None

    def eigen_stepper(self, problem: Eigenproblem) -> EigenStepper:
        """A new stepper for `eigs`. Raise `ArgumentError` to refuse the problem."""
        return TruncatedSubspace(problem)

    def residuals(self, equation: Equation, start: Tensor) -> Iterator[Measured]:
        """Each iterate with its residual, until that meets the goal or the stepper has stalled."""
        sigma, metric = equation.constants.least_singular, equation.metric
        stepper = self.stepper(equation)
        # The first residual only sets the scale of the first step, so a rough one will do.
        u, tol = start, 0.05 * equation.rhs_bound()
        if start.magnitude():  # a given start may meet the tolerance, so look more closely
            tol = min(tol, 0.1 * sigma * equation.target(metric.norm(start)))
        while True:
            residual, rank = stepper.measured(u), 0
            if residual is None:
                v = u if stepper.works_on_residuals else equation.shared_out([u])[0]
                residual = equation.residual(v, max(tol, 1e-16 * equation.rhs_bound()))
                u, rank = padded(u, residual.tensor.bases), largest_rank(residual.tensor)
            goal = equation.goal(metric.norm(u), residual.floor, stepper.acceptable)
            is_stalled = not residual.bound <= goal and stepper.has_stalled(u, residual)
            # False constants may be the cause of a stall, and `apply` tests them.
            if is_stalled and equation.constants.given:
                equation.apply(residual.tensor, 0.01 * sigma * residual.norm)
            is_last = is_stalled or residual.bound <= goal
            yield Measured(u, residual, rank, is_last)
            if is_last:
                return
            u, tol = stepper.advance(u, residual)

    def iterate(self, equation: Equation, start: Tensor) -> Iterator[Iterate]:
        for u, residual, rank, is_last in self.residuals(equation, start):
            yield certified_iterate(equation, u, residual, is_last=is_last, largest_rank=rank)


def certified_iterate(
    equation: Equation,
    u: Tensor,
    residual: Residual,
    *,
    is_last: bool | None = None,
    largest_rank: int = 0,
) -> Iterate:
    """u with the bound that its residual proves. The last iterate is compressed, and is `final`.

    By default it is the last if the residual meets the tolerance with room for compression, or is
    as small as rounding and the data allow.
    """
    bound, metric = residual.bound / equation.constants.least_singular, equation.metric
    if is_last is None:
        is_last = residual.bound <= equation.goal(metric.norm(u), residual.floor)
    if is_last:
        u, distance = finish(equation, u, equation.target(metric.norm(u)) - bound)
        # An estimate should be sharp, and the triangle inequality is not.
        sampled = equation.error_sampler(u) if equation.error_sampler else math.inf
        bound = min(bound + distance, sampled)
    return Iterate(u, bound, residual.norm, largest_rank, final=is_last)
