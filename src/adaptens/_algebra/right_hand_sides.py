"""Multiples and sums of right-hand sides, and an operator's image as one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, final

from .._errors import ArgumentError
from .._interfaces.bounds import times
from .._interfaces.format import TensorFormat
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation, RightHandSide
from .._tensors.compression import accumulate
from .._tensors.conversion import padded
from .._tensors.modes import common_bases
from .._tensors.scale import Scale
from .._tensors.tensor import Tensor
from .factors import UNBOUNDED_REFUSAL


class Rescalable(RightHandSide):
    """A right-hand side that defines `magnitude`, and so has no limit on its norm."""

    def norm_bound(self) -> float:
        return self.magnitude().rounded_up()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: a right-hand side of {len(self.bases)} modes>"


@final
class Multiple(Rescalable):
    """weight * rhs."""

    def __init__(self, weight: Scale, rhs: RightHandSide) -> None:
        self.weight, self.rhs = weight, rhs
        self.bases, self.open_ended = rhs.bases, rhs.open_ended

    def magnitude(self) -> Scale:
        return abs(self.weight) * self.rhs.magnitude()

    def scaled(self, weight: Scale) -> RightHandSide:
        return Multiple(weight * self.weight, self.rhs)

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        size = abs(self.weight)
        own = float(Scale.of(tol) / size) if size else self.rhs.norm_bound()
        found = self.rhs.to_tolerance(own, format)
        error = (size * found.error).rounded_up()
        return Approximation(found.tensor.scaled(self.weight), error, found.guaranteed)


@final
class Sum(Rescalable):
    """The sum of `terms`."""

    def __init__(self, terms: Sequence[RightHandSide]) -> None:
        self.terms = tuple(terms)
        self.bases = common_bases("the right-hand sides", terms)
        self.open_ended = any(term.open_ended for term in terms)

    @staticmethod
    def of(operands: Sequence[RightHandSide]) -> Sum:
        return Sum([t for f in operands for t in (f.terms if isinstance(f, Sum) else [f])])

    def magnitude(self) -> Scale:
        return Scale.sum(term.magnitude() for term in self.terms)

    def scaled(self, weight: Scale) -> RightHandSide:
        return Sum([term.scaled(weight) for term in self.terms])

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        return approximate_terms(self.terms, tol, format)


def approximate_terms(
    terms: Sequence[RightHandSide], tol: float, format: TensorFormat[Any]
) -> Approximation:
    """The sum of the terms. Each gets an equal share of what those before it left."""
    allowed, spent, guaranteed = 0.75 * tol, 0.0, True

    def approximations() -> Iterator[Tensor]:
        nonlocal spent, guaranteed
        for position, term in enumerate(terms):
            share = max((allowed - spent) / (len(terms) - position), allowed / len(terms))
            found = term.to_tolerance(share, format)
            spent, guaranteed = spent + found.error, guaranteed and found.guaranteed
            yield found.tensor

    total = accumulate(approximations(), len(terms), tol - allowed)
    return Approximation(total.tensor, spent + total.error, guaranteed)


@final
class Applied(Rescalable):
    """operator @ rhs."""

    def __init__(self, operator: Operator, rhs: RightHandSide) -> None:
        self.operator, self.rhs = operator, rhs
        self.bases = common_bases("the operator and its argument", [operator, rhs])
        self.open_ended = operator.open_ended or rhs.open_ended
        if isinstance(rhs, Tensor):
            self.rhs = padded(rhs, self.bases)
            self._gain = operator.norm_on(self.rhs)
        elif not operator.metric().is_l2 or operator.bounds().norm == float("inf"):
            where = "A @ f unless f is a Tensor, such as f.approximate()"
            raise ArgumentError(UNBOUNDED_REFUSAL.format(where=where))
        else:
            self._gain = operator.bounds().norm

    def magnitude(self) -> Scale:
        if self.operator.metric().is_l2:
            return self.rhs.magnitude() * self._gain
        assert isinstance(self.rhs, Tensor)
        return self._exact_image(self.rhs).tensor.magnitude()

    def scaled(self, weight: Scale) -> RightHandSide:
        return Applied(self.operator, self.rhs.scaled(weight))

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        found = self.rhs.to_tolerance(tol / 2 / (self._gain or 1), format)
        v, carried = padded(found.tensor, self.bases), times(self._gain, found.error)
        if not self.operator.metric().is_l2:
            return self._exact_image(v)
        image = self.operator.apply(v, max(tol - carried, tol / 2))
        guaranteed = found.guaranteed and (not carried or self.operator.bounds().guaranteed)
        return Approximation(image.tensor, carried + image.error, guaranteed and image.guaranteed)

    def _exact_image(self, v: Tensor) -> Approximation:
        image = self.operator.apply(v, 0.0)
        if image.error:
            raise ArgumentError(
                f"A @ u has no l2 error bound for this A, whose errors are measured in the dual of "
                f"the {self.operator.metric().name} norm: state the right-hand side with outer()"
            )
        return image
