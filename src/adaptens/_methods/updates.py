"""The ways in which "auto" gets its next iterate. No bound depends on any of them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from typing import final

from .._interfaces.tensors.compression import accumulate, recompressed
from .._interfaces.tensors.conversion import tensor_sum
from .._interfaces.tensors.tensor import Tensor
from .._linalg.scale import Scale
from .equation import Equation, Residual

_PRECONDITIONER_ACCURACY = 0.3
_MOST_SEARCHES = 8


class Update(ABC):
    """One step from u and its residual.

    Attributes:
        slack: The errors that it tolerates in a step, relative to the residual that follows.
        inherits: Whether the error made in a residual passes on to the next one.
    """

    slack: float
    inherits = True

    def __init__(self, equation: Equation) -> None:
        self.equation = equation

    @abstractmethod
    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        """The next iterate. Truncations may move its residual by about `tol`."""

    def _direction(self, r: Tensor, tol: float) -> Tensor:
        """The preconditioned residual, scaled to about the size of a step."""
        equation = self.equation
        if equation.preconditioner is None:
            return recompressed(r, tol).tensor.scaled(Scale.of(equation.constants.omega))
        return equation.preconditioner.apply(r, _PRECONDITIONER_ACCURACY, tol / equation.reach(r))


def _condition(equation: Equation) -> float:
    """What the iteration has to cope with, trusting a preconditioner to do its job."""
    constants = equation.constants
    condition = min(constants.continuity / constants.coercivity, 1e16)
    return 1.0 if equation.preconditioner else condition


@final
class FixedStep(Update):
    """u + omega r. It needs no second application of A, so it wins while rho is small."""

    slack = 0.7

    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        return tensor_sum([u, self._direction(residual.tensor, tol / 2)])


@final
class ConjugateGradient(Update):
    """For symmetric A: exact line searches, each along a direction conjugate to the last one.

    Where convergence is slow, a step takes several, and updates the residual by recurrence. That
    saves every other application of A.
    """

    def __init__(self, equation: Equation) -> None:
        super().__init__(equation)
        condition = _condition(equation)
        self._searches = min(max(round(math.sqrt(condition) / 2.5), 1), _MOST_SEARCHES)
        # A magnifies the noise of loose truncations, which then raises the ranks.
        self.slack = 0.8 / min(max(condition / 10, 1) ** 1.35, 1000)
        self._last: tuple[Tensor, Tensor, float] | None = None  # p, A p and <p, A p>

    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        r, terms = residual.tensor, [u]
        for left in reversed(range(self._searches)):
            p, q, energy = self._search(r, tol)
            if not energy > 0:
                break
            length = r.inner(p) / energy
            terms.append(length * p)
            if left:
                r = recompressed(r - length * q, tol / 2).tensor
                if r.norm() < 0.4 * residual.norm:
                    break
        return accumulate(terms, len(terms), tol / self.equation.reach(u)).tensor

    def _search(self, r: Tensor, tol: float) -> tuple[Tensor, Tensor, float]:
        equation = self.equation
        p = self._direction(r, tol)
        if self._last is not None:
            previous, image, energy = self._last
            p -= p.inner(image) / energy * previous
            p = equation.metric.recompress(p, tol / equation.reach(p))
        q = equation.apply(p, tol / 2).tensor
        found = p, q, p.inner(q)
        self._last = found if found[2] > 0 else None
        return found


@final
class MinimalResidual(Update):
    """For any A: the generalised conjugate residual method, over the last few directions."""

    def __init__(self, equation: Equation) -> None:
        super().__init__(equation)
        self.slack = max(0.3 / _condition(equation) ** 1.5, 0.01)
        self._last: deque[tuple[Tensor, Tensor]] = deque(maxlen=12)  # p, and A p of norm 1

    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        equation, relative = self.equation, min(tol / residual.norm, 0.1) / 4
        z = self._direction(residual.tensor, tol / 2)
        z /= equation.metric.norm(z) or 1.0
        image = equation.apply(z, relative * equation.constants.coercivity).tensor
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

    @staticmethod
    def _sum(terms: list[Tensor], tol: float) -> Tensor:
        return recompressed(accumulate(terms, len(terms), tol / 2).tensor, tol / 2).tensor


@final
class DirectInverse(Update):
    """Applies the operator's own inverse to f, as accurately as the next residual is to be."""

    slack = 1.0
    inherits = False
    _asked = math.inf
    _margin = 1.0

    def advance(self, u: Tensor, residual: Residual, tol: float) -> Tensor:
        equation = self.equation
        if residual.bound > self._asked:  # it was less accurate than it was asked to be
            self._margin *= max(self._asked / residual.bound / 2, 1e-4)
        self._asked, tol = tol, tol * self._margin
        assert equation.preconditioner is not None
        f = equation.approximate_rhs(tol / 4).tensor
        accuracy = min(tol / equation.metric.dual_norm(f), 0.1)
        return equation.preconditioner.apply(f, accuracy, tol / 4 / equation.reach(f))
