"""The updates of a truncated iteration. No bound depends on any of them.

Each takes an iterate u and its residual r to the next iterate: by a fixed step, by conjugate
gradients, by a minimal residual step, or by the operator's inverse. Truncation spoils the
recurrences of the textbook Krylov methods. So r is computed afresh for every iterate, and
directions are orthogonalised by explicit inner products. All vectors are low-rank tensors.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from typing import final

from .._algebra.symmetry import adjoint
from .._interfaces.operator import Operator
from .._interfaces.tensors.compression import accumulate, recompressed
from .._interfaces.tensors.conversion import tensor_sum
from .._interfaces.tensors.tensor import Tensor
from .._linalg.scale import Scale
from .equation import Equation, Residual

# Relative. A more accurate preconditioner saves steps, but gives directions of higher ranks.
_PRECONDITIONER_ACCURACY = 0.3


class Update(ABC):
    """One step from u and its residual.

    Attributes:
        slack: The errors that it tolerates in a step, relative to the residual that follows. A
            larger one keeps a step's tensors smaller, and a smaller one keeps its rate.
        inherits_error: Whether the error made in a residual passes on to the next one.
        truncates: Whether it spends its tolerance itself, so that its result needs no truncation.
    """

    slack: float
    inherits_error = True
    truncates = False

    def __init__(self, equation: Equation) -> None:
        self.equation = equation

    @abstractmethod
    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        """The next iterate. Truncations may move its residual by about `tol`."""

    def expected_rate(self, measured: float) -> float:
        """The reduction of the residual to expect of the next step."""
        return measured

    def successor(self) -> Update | None:
        """What takes over once progress has stopped. None stands for the usual one, afresh."""
        return None


def preconditioned(equation: Equation, r: Tensor, tol: float) -> Tensor:
    """A direction of about the size of a step: the preconditioner times r, or else omega r.

    It is truncated as if r had been changed by `tol` in the dual norm.
    """
    if equation.preconditioner is None:
        return recompressed(r, tol).tensor.scaled(Scale.of(equation.constants.omega))
    return equation.preconditioner.apply(r, _PRECONDITIONER_ACCURACY, tol / equation.reach(r))


def effective_condition(equation: Equation) -> float:
    """The condition number that the iteration faces, taken as 1 if there is a preconditioner."""
    return 1.0 if equation.preconditioner else min(equation.constants.condition, 1e16)


@final
class FixedStep(Update):
    """u + omega r. It needs no second application of A, so it wins while rho is small."""

    slack = 0.7

    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        return tensor_sum([u, preconditioned(self.equation, residual.tensor, tol / 2)])


@final
class ConjugateGradient(Update):
    """For a symmetric, coercive A: an exact line search along a direction conjugate to the last."""

    def __init__(self, equation: Equation) -> None:
        super().__init__(equation)
        # A magnifies what a loose truncation drops, which then raises the ranks.
        # So beyond a condition number of 10, the slack falls a little faster than it rises.
        self.slack = 0.8 / min(max(effective_condition(equation) / 10, 1) ** 1.35, 1000)
        self._last: tuple[Tensor, Tensor, float] | None = None  # p, A p and <p, A p>

    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        equation = self.equation
        p = preconditioned(self.equation, residual.tensor, tol)
        if self._last is not None:
            previous, image, energy = self._last
            p -= p.inner(image) / energy * previous
            p = equation.metric.recompress(p, tol / equation.reach(p))
        image = equation.apply(p, tol / 2).tensor
        energy = p.inner(image)
        self._last = (p, image, energy) if energy > 0 else None
        return tensor_sum([u, residual.tensor.inner(p) / energy * p]) if energy > 0 else u


@final
class MinimalResidual(Update):
    """For any A: the generalised conjugate residual method, over the last few directions.

    It keeps directions p whose images q = A p are orthonormal. A new direction is orthogonalised
    against them by its image, and the step u + <r, q> p then minimises the residual along it.

    If A is not coercive, the residual r may be no direction of descent. A^T r always is, though the
    steps then grow with the condition and not with its root.
    """

    def __init__(self, equation: Equation, adjoint: Operator | None = None) -> None:
        super().__init__(equation)
        self._adjoint = adjoint
        # A magnifies what a truncation drops, so the slack falls as the condition rises.
        self.slack = max(0.3 / effective_condition(equation) ** 1.5, 0.01)
        # More directions come nearer to the full method, but each costs an inner product a step.
        self._last: deque[tuple[Tensor, Tensor]] = deque(maxlen=12)  # p, and A p of norm 1

    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        equation, relative = self.equation, min(tol / residual.norm, 0.1) / 4
        z = preconditioned(self.equation, residual.tensor, tol / 2)
        if self._adjoint is not None:
            accuracy = relative * equation.constants.least_singular * z.norm()
            z = recompressed(self._adjoint.apply(z, accuracy).tensor, accuracy).tensor
        z /= equation.metric.norm(z) or 1.0
        image = equation.apply(z, relative * equation.constants.least_singular).tensor
        overlaps = [(image.inner(q), p, q) for p, q in self._last]
        # The norm of the part of the image that is orthogonal to the earlier ones.
        remainder = math.sqrt(max(image.norm() ** 2 - sum(c * c for c, _, _ in overlaps), 0.0))
        if remainder <= 1e-3 * image.norm():  # mostly truncation error, so restart
            self._last.clear()
            overlaps, remainder = [], image.norm()
        if not remainder:
            return u
        # For a shifted skew A, say, all overlaps but the last are negligible.
        overlaps = [overlap for overlap in overlaps if abs(overlap[0]) > relative * remainder]
        q = self._sum([image, *(-c * q for c, _, q in overlaps)], relative * remainder)
        p = self._sum(
            [z, *(-c * p for c, p, _ in overlaps)], relative * remainder / equation.reach(z)
        )
        p, q = p / q.norm(), q / q.norm()
        self._last.append((p, q))
        return tensor_sum([u, residual.tensor.inner(q) * p])

    def successor(self) -> Update | None:
        equation = self.equation
        if equation.constants.coercivity > 0 or equation.preconditioner is not None:
            return None
        return MinimalResidual(equation, adjoint(equation.operator))

    @staticmethod
    def _sum(terms: list[Tensor], tol: float) -> Tensor:
        return recompressed(accumulate(terms, len(terms), tol / 2).tensor, tol / 2).tensor


@final
class DirectInverse(Update):
    """Applies the operator's own inverse to f, as accurately as the next residual is to be."""

    slack = 1.0
    inherits_error = False
    truncates = True
    _last_tol = math.inf
    _margin = 1.0  # a factor on the tolerance, lowered whenever a result misses it

    def expected_rate(self, measured: float) -> float:
        return 1e-4  # a bolder step would choose its tolerance before the solution's norm is known

    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        equation = self.equation
        if residual.bound > self._last_tol:  # it was less accurate than it was asked to be
            self._margin *= max(self._last_tol / residual.bound / 2, 1e-4)
        self._last_tol, tol = tol, tol * self._margin
        assert equation.preconditioner is not None
        f = equation.approximate_rhs(tol / 4).tensor
        accuracy = min(tol / equation.metric.dual_norm(f), 0.1)
        return equation.preconditioner.apply(f, accuracy, tol / 4 / equation.reach(f))
