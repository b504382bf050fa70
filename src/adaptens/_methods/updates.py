"""The updates of a truncated iteration. No bound depends on any of them."""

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

_PRECONDITIONER_ACCURACY = 0.3


class Update(ABC):
    """One step from u and its residual.

    Attributes:
        slack: The errors that it tolerates in a step, relative to the residual that follows.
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

    def _direction(self, r: Tensor, tol: float) -> Tensor:
        """The preconditioned residual, scaled to about the size of a step."""
        equation = self.equation
        if equation.preconditioner is None:
            return recompressed(r, tol).tensor.scaled(Scale.of(equation.constants.omega))
        return equation.preconditioner.apply(r, _PRECONDITIONER_ACCURACY, tol / equation.reach(r))


def effective_condition(equation: Equation) -> float:
    """What the iteration has to cope with, trusting a preconditioner to do its job."""
    return 1.0 if equation.preconditioner else min(equation.constants.condition, 1e16)


@final
class FixedStep(Update):
    """u + omega r. It needs no second application of A, so it wins while rho is small."""

    slack = 0.7

    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        return tensor_sum([u, self._direction(residual.tensor, tol / 2)])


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
        p = self._direction(residual.tensor, tol)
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

    If A is not coercive, the residual r may be no direction of descent. A^T r always is, though
    the steps then grow with the condition and not with its root.
    """

    def __init__(self, equation: Equation, adjoint: Operator | None = None) -> None:
        super().__init__(equation)
        self._adjoint = adjoint
        self.slack = max(0.3 / effective_condition(equation) ** 1.5, 0.01)
        self._last: deque[tuple[Tensor, Tensor]] = deque(maxlen=12)  # p, and A p of norm 1

    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        equation, relative = self.equation, min(tol / residual.norm, 0.1) / 4
        z = self._direction(residual.tensor, tol / 2)
        if self._adjoint is not None:
            accuracy = relative * equation.constants.least_singular * z.norm()
            z = recompressed(self._adjoint.apply(z, accuracy).tensor, accuracy).tensor
        z /= equation.metric.norm(z) or 1.0
        image = equation.apply(z, relative * equation.constants.least_singular).tensor
        overlaps = [(image.inner(q), p, q) for p, q in self._last]
        left = math.sqrt(max(image.norm() ** 2 - sum(c * c for c, _, _ in overlaps), 0.0))
        if left <= 1e-3 * image.norm():  # what is left is noise, so start afresh
            self._last.clear()
            overlaps, left = [], image.norm()
        if not left:
            return u
        # For a shifted skew A, say, all overlaps but the last are negligible.
        overlaps = [own for own in overlaps if abs(own[0]) > relative * left]
        q = self._sum([image, *(-c * q for c, _, q in overlaps)], relative * left)
        p = self._sum([z, *(-c * p for c, p, _ in overlaps)], relative * left / equation.reach(z))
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
    _asked = math.inf
    _margin = 1.0

    def expected_rate(self, measured: float) -> float:
        return 1e-4  # a bolder step would choose its tolerance before the solution's norm is known

    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        equation = self.equation
        if residual.bound > self._asked:  # it was less accurate than it was asked to be
            self._margin *= max(self._asked / residual.bound / 2, 1e-4)
        self._asked, tol = tol, tol * self._margin
        assert equation.preconditioner is not None
        f = equation.approximate_rhs(tol / 4).tensor
        accuracy = min(tol / equation.metric.dual_norm(f), 0.1)
        return equation.preconditioner.apply(f, accuracy, tol / 4 / equation.reach(f))
