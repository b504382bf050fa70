"""Multiples and sums of right-hand sides, and an operator's image as one."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, final

from .._errors import ArgumentError
from .._interfaces.format import TensorFormat, as_format
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation, RightHandSide
from .._interfaces.tensors.compression import accumulate
from .._interfaces.tensors.conversion import padded, zero_tensor
from .._interfaces.tensors.modes import common_bases
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import times
from .._linalg.scale import Scale
from .._resources import usual_error_state
from .factors import UNBOUNDED_REFUSAL


class Rescalable(RightHandSide):
    """A right-hand side that defines `magnitude`, and so has no limit on its norm."""

    def norm_bound(self) -> float:
        return self.magnitude().rounded_up()

    def as_multiple(self) -> tuple[Hashable, Scale]:
        """A key and a weight. Right-hand sides with one key differ by their weights alone."""
        return id(self), Scale.of(1.0)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: a right-hand side of {len(self.bases)} modes>"


def _as_multiple(f: RightHandSide) -> tuple[Hashable, Scale]:
    return f.as_multiple() if isinstance(f, Rescalable) else (id(f), Scale.of(1.0))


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

    def as_multiple(self) -> tuple[Hashable, Scale]:
        key, weight = _as_multiple(self.rhs)
        return key, self.weight * weight

    def caveats(self) -> tuple[str, ...]:
        return self.rhs.caveats()

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        size = abs(self.weight)
        own = float(Scale.of(tol) / size) if size else self.rhs.norm_bound()
        found = self.rhs.to_tolerance(own, format)
        error = (size * found.error).rounded_up()
        return Approximation(found.tensor.scaled(self.weight), error, found.guaranteed)


@final
class Sum(Rescalable):
    """The sum of the operands."""

    def __init__(self, operands: Sequence[RightHandSide]) -> None:
        self.bases = common_bases("the right-hand sides", operands)
        self.open_ended = any(f.open_ended for f in operands)
        self._given: list[RightHandSide] = []
        for f in operands:
            self._given += f._given if isinstance(f, Sum) else [f]

    @cached_property
    def terms(self) -> list[RightHandSide]:
        """With multiples of one term merged, so that f - f is exactly zero."""
        groups: dict[Hashable, list[tuple[RightHandSide, Scale]]] = {}
        for term in self._given:
            key, weight = _as_multiple(term)
            groups.setdefault(key, []).append((term, weight))
        merged = []
        for group in groups.values():
            term, weight = next((pair for pair in group if pair[1]), group[0])
            if len(group) > 1 and weight:
                term = term.scaled(Scale.sum(own for _, own in group) / weight)
            merged.append(term)
        return merged

    def magnitude(self) -> Scale:
        return Scale.sum(term.magnitude() for term in self.terms)

    def scaled(self, weight: Scale) -> RightHandSide:
        return Sum([term.scaled(weight) for term in self.terms])

    def caveats(self) -> tuple[str, ...]:
        return tuple(caveat for term in self.terms for caveat in term.caveats())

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

    @usual_error_state()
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

    @cached_property
    def _gross_gain(self) -> float:
        """With no credit for cancellation within the operator, as it scales the rounding."""
        if isinstance(self.rhs, Tensor):
            return self._gain
        return max(self._gain, self.operator.norm_on(zero_tensor(self.bases, as_format("ht"))))

    def magnitude(self) -> Scale:
        if self.operator.metric().is_l2:
            return self.rhs.magnitude() * self._gross_gain
        assert isinstance(self.rhs, Tensor)
        return self._exact_image(self.rhs).tensor.magnitude()

    def scaled(self, weight: Scale) -> RightHandSide:
        return Applied(self.operator, self.rhs.scaled(weight))

    def as_multiple(self) -> tuple[Hashable, Scale]:
        key, weight = _as_multiple(self.rhs)
        return (id(self.operator), key), weight

    def caveats(self) -> tuple[str, ...]:
        return self.rhs.caveats() + self.operator.caveats()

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
