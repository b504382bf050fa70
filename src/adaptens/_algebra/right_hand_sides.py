"""Multiples and sums of right-hand sides, and an operator's image as one.

Nothing is computed until `to_tolerance` is called. Each class then divides the tolerance among its
operands, approximates them, and adds up the errors that they report. Weights and norms are held as
`Scale`, a mantissa with an exponent, since in many modes they can lie beyond the floats.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, final

import numpy as np

from .._caching import cached_property
from .._errors import ArgumentError
from .._interfaces.basis import Basis
from .._interfaces.format import TensorFormat
from .._interfaces.operator import Operator, SizedImages
from .._interfaces.rhs import Approximation, RightHandSide
from .._interfaces.tensors.compression import accumulate
from .._interfaces.tensors.conversion import (
    is_rounded,
    padded,
    supports,
    tensor_from_columns,
    uncancelled_magnitude,
    unsummed_terms,
)
from .._interfaces.tensors.frames import frames_of, with_frames
from .._interfaces.tensors.modes import common_bases, padding_gain
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import times
from .._linalg.rounding import chain_gain, relative_rounding
from .._linalg.scale import Scale
from .._resources import public_call
from .._types import Array, Indices
from .operators import split_weight, summands
from .uncancelled import norm_for_rounding, unseen_rounding


class Rescalable(RightHandSide):
    """A right-hand side that defines `magnitude`, and so has no limit on its norm."""

    steps = 0  # how many operators are applied in a row to get it
    leaves = 1  # in the expression written out

    def norm_bound(self) -> float:
        return self.magnitude().rounded_up()

    def as_multiple(self) -> tuple[Hashable, Scale]:
        """A key and a weight. Right-hand sides with one key differ by their weights alone."""
        return id(self), Scale.of(1.0)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: a right-hand side of {len(self.bases)} modes>"


def _as_multiple(f: RightHandSide) -> tuple[Hashable, Scale]:
    return f.as_multiple() if isinstance(f, Rescalable) else (id(f), Scale.of(1.0))


def _steps(f: RightHandSide) -> int:
    return f.steps if isinstance(f, Rescalable) else 0


def _leaves(f: RightHandSide) -> int:
    return f.leaves if isinstance(f, Rescalable) else 1


@final
class Multiple(Rescalable):
    """weight * rhs."""

    def __init__(self, weight: Scale, rhs: RightHandSide) -> None:
        self.weight, self.rhs = weight, rhs
        self.bases, self.open_ended = rhs.bases, rhs.open_ended

    def magnitude(self) -> Scale:
        return abs(self.weight) * self.rhs.magnitude()

    def scaled(self, weight: Scale) -> RightHandSide:
        return Multiple(weight.times(self.weight), self.rhs)

    def as_multiple(self) -> tuple[Hashable, Scale]:
        key, weight = _as_multiple(self.rhs)
        return key, self.weight * weight

    def caveats(self) -> tuple[str, ...]:
        return self.rhs.caveats()

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        size = abs(self.weight)
        unscaled_tol = float(Scale.of(tol) / size) if size else self.rhs.norm_bound()
        unscaled = self.rhs.to_tolerance(unscaled_tol, format)
        error = (size * unscaled.error).rounded_up()
        return Approximation(unscaled.tensor.scaled(self.weight), error, unscaled.guaranteed)


@final
class Sum(Rescalable):
    """The sum of the operands."""

    def __init__(self, operands: Sequence[RightHandSide]) -> None:
        self.bases = common_bases("the right-hand sides", operands)
        self.open_ended = any(f.open_ended for f in operands)
        self.steps, self.leaves = max(map(_steps, operands)), sum(map(_leaves, operands))
        self._given: list[RightHandSide] = []
        for f in operands:
            self._given += f._given if isinstance(f, Sum) else [f]

    @cached_property
    def _groups(self) -> list[list[tuple[RightHandSide, Scale]]]:
        """The operands, grouped as multiples of one term, with weights whose ratios are theirs."""
        groups: dict[Hashable, list[tuple[RightHandSide, Scale]]] = {}
        for term in self._given:
            key, weight = _as_multiple(term)
            groups.setdefault(key, []).append((term, weight))
        # So f - f is exactly zero. It keeps its place, since it may have the most modes.
        return [
            group
            if Scale.sum(weight for _, weight in group)
            else [(group[0][0].scaled(Scale.of(0.0)), Scale.of(0.0))]
            for group in groups.values()
        ]

    @cached_property
    def _unmerged(self) -> list[RightHandSide]:
        """The operands, less those that have cancelled exactly."""
        return [term for group in self._groups for term, _ in group]

    @cached_property
    def terms(self) -> list[RightHandSide]:
        """One term for each group."""
        merged = []
        for group in self._groups:
            term, weight = next((pair for pair in group if pair[1]), group[0])
            if len(group) > 1:
                term = term.scaled(Scale.sum(multiple for _, multiple in group) / weight)
            merged.append(term)
        return merged

    def magnitude(self) -> Scale:
        # The weights of one term have been rounded, so those that cancel count in full too.
        return magnitude_of_terms(self._unmerged)

    def scaled(self, weight: Scale) -> RightHandSide:
        groups = [[(f.scaled(weight), w) for f, w in group] for group in self._groups]
        multiple = Sum([f for group in groups for f, _ in group])
        if weight:  # weights that have not cancelled must not do so by being rounded again
            multiple._groups = groups
        return multiple

    def caveats(self) -> tuple[str, ...]:
        return tuple(caveat for term in self.terms for caveat in term.caveats())

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        return approximate_terms(self.terms, tol, format)


def magnitude_of_terms(terms: Sequence[RightHandSide]) -> Scale:
    """The sum of their norms before cancellation, each on the modes of the longest."""
    bases = max((term.bases for term in terms), key=len)
    return Scale.sum(magnitude_on(f, bases) for f in terms)


def magnitude_on(f: RightHandSide, bases: tuple[Basis, ...]) -> Scale:
    """The norm of f before cancellation, as a function of all these modes."""
    return uncancelled_magnitude(f) * padding_gain(bases, len(f.bases))


def approximate_on(
    f: RightHandSide, bases: tuple[Basis, ...], tol: float, format: TensorFormat[Any]
) -> Approximation:
    """f on its own modes, with `tol` and the error measured on all of `bases`."""
    gain = padding_gain(bases, len(f.bases))
    if float(gain) == 1:
        return f.to_tolerance(tol, format)
    unit = Scale.of(1.0, gain.exponent)  # it goes into f, as it may lie beyond the floats
    scaled = f.scaled(unit).to_tolerance(tol / gain.mantissa, format)
    tensor = scaled.tensor.scaled(Scale.of(1.0) / unit)
    return Approximation(tensor, gain.mantissa * scaled.error, scaled.guaranteed)


def approximate_terms(
    terms: Sequence[RightHandSide], tol: float, format: TensorFormat[Any]
) -> Approximation:
    """The sum of the terms, to `tol`. Each gets an equal share of what those before it left."""
    # A quarter of tol is kept to recompress the partial sums, whose ranks would otherwise add up.
    allowed, spent, guaranteed = 0.75 * tol, 0.0, True
    bases = max((term.bases for term in terms), key=len)

    def approximations() -> Iterator[Tensor]:
        nonlocal spent, guaranteed
        for position, term in enumerate(terms):
            share = max((allowed - spent) / (len(terms) - position), allowed / len(terms))
            approximation = approximate_on(term, bases, share, format)
            spent += approximation.error
            guaranteed = guaranteed and approximation.guaranteed
            yield approximation.tensor

    total = accumulate(approximations(), len(terms), tol - allowed)
    return Approximation(total.tensor, spent + total.error, guaranteed)


def applied(operator: Operator, rhs: RightHandSide) -> RightHandSide:
    """operator @ rhs. Derivatives would magnify the rounding of a sum, so they act on its terms."""
    if isinstance(rhs, Tensor) and not operator.metric().is_l2:
        images = [Applied(operator, term) for term in unsummed_terms(rhs)]
        return images[0] if len(images) == 1 else Sum(images)
    return Applied(operator, rhs)


@final
class Applied(Rescalable):
    """The right-hand side operator @ rhs.

    An error in rhs is magnified by at most `_gain`: the operator's norm or, if rhs is a tensor, its
    norm on the support of that tensor.
    """

    @public_call()
    def __init__(self, operator: Operator, rhs: RightHandSide) -> None:
        self.operator, self.rhs, self.steps = operator, rhs, _steps(rhs) + 1
        self.leaves = _leaves(rhs)
        self.bases = common_bases("the operator and its argument", [operator, rhs])
        self.open_ended = operator.open_ended or rhs.open_ended
        if isinstance(rhs, Tensor):
            self.rhs = padded(rhs, self.bases)
            self._gain = operator.norm_on(self.rhs)
        elif not operator.metric().is_l2 or operator.bounds().norm == float("inf"):
            raise ArgumentError(
                "an unbounded operator cannot stand in A @ f, as it would magnify the errors of f "
                "without bound, unless f is a Tensor, such as f.approximate()"
            )
        else:
            self._gain = operator.bounds().norm

    @cached_property
    def _uncancelled_gain(self) -> float:
        """The operator's norm, with terms that cancel counted in full: rounding scales with it."""
        if isinstance(self.rhs, Tensor):
            return self._gain
        return norm_for_rounding(self.operator)

    def magnitude(self) -> Scale:
        if self.operator.metric().is_l2:
            return magnitude_on(self.rhs, self.bases) * self._uncancelled_gain
        return self._uncancelled_image

    @cached_property
    def _strong(self) -> Operator:
        return self.operator.strong_form()

    @cached_property
    def _uncancelled_image(self) -> Scale:
        """The l2 size of A u if nothing cancelled, for an A whose bounds are in another norm.

        Random weights on the coefficients of u undo the cancellation within each term of A.
        """
        v = self.rhs
        assert isinstance(v, Tensor)

        def with_weights(mode: tuple[Indices, Array]) -> tuple[Indices, Array]:
            rng, shape = np.random.default_rng(0), (len(mode[0]), 1)
            signs = rng.choice([-1, 1], shape)
            # Their sizes vary, as the few signs of a small support may all be equal.
            return mode[0], mode[1] * signs * (rng.uniform(0, 2, shape) if shape[0] <= 16 else 1)

        arguments = v, with_frames(v, frames_of(v).map(with_weights))
        sizes = []
        for part in summands(self._strong):
            if part.metric().is_l2:
                sizes.append(v.magnitude() * part.norm_on(v))
            else:
                sizes += [self._exact_image(part, w).tensor.magnitude() for w in arguments]
        for weight, part in map(split_weight, summands(self.operator)):
            if isinstance(part, SizedImages):
                sizes.append(v.magnitude() * abs(weight) * part.size_of_terms(v))
        size = Scale.sum(sizes)
        size = size * (uncancelled_magnitude(v) / v.magnitude()) if v.magnitude() else size
        if not is_rounded(v):
            return size
        # The rounding of v may lie anywhere on its support.
        return Scale.sum([size, uncancelled_magnitude(v) * _norm_in_l2(self._strong, v)])

    def scaled(self, weight: Scale) -> RightHandSide:
        return Applied(self.operator, self.rhs.scaled(weight))

    def as_multiple(self) -> tuple[Hashable, Scale]:
        key, weight = _as_multiple(self.rhs)
        return (id(self.operator), key), weight

    def caveats(self) -> tuple[str, ...]:
        return self.rhs.caveats() + self.operator.caveats()

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        if isinstance(v := self.rhs, Tensor) and not self.operator.metric().is_l2:
            # The format changes last, since derivatives would magnify the rounding of that.
            is_plain = self._strong.metric().is_l2
            image = self._strong.apply(v, tol) if is_plain else self._exact_image(self._strong, v)
            return replace(image, tensor=image.tensor.to(format))
        argument = approximate_on(self.rhs, self.bases, tol / 2 / (self._gain or 1), format)
        v, propagated = padded(argument.tensor, self.bases), times(self._gain, argument.error)
        image = self.operator.apply(v, max(tol - propagated, tol / 2))
        is_gain_proved = not argument.error or self.operator.bounds().guaranteed
        guaranteed = argument.guaranteed and is_gain_proved
        error = propagated + image.error
        if further := chain_gain(self.steps) - chain_gain(self.steps - 1):  # beyond the allowance
            error += further * relative_rounding(len(v.bases)) * self.norm_bound()
        if not isinstance(self.rhs, Tensor):  # v may bring out terms that `magnitude` did not see
            error += unseen_rounding(self.operator, v, self._uncancelled_gain)
        return Approximation(image.tensor, error, guaranteed and image.guaranteed)

    def _exact_image(self, part: Operator, v: Tensor) -> Approximation:
        """v under the operator or a part of it. Its errors are not in l2, so it must make none."""
        image = part.apply(v, 0.0)
        if image.error:
            raise ArgumentError(
                f"A @ u has no l2 error bound for this A, whose errors are measured in the dual of "
                f"the {self.operator.metric().name} norm: state the right-hand side with outer()"
            )
        return image


def _norm_in_l2(operator: Operator, v: Tensor) -> float:
    """About the norm from l2 to l2 on the support of v, which may be zero."""
    columns = supports(v).map(
        lambda indices: (indices, np.ones(len(indices)) / len(indices) ** 0.5)
    )
    unit = tensor_from_columns(v.bases, columns, v.format)
    return operator.norm_on(unit) * operator.metric().noise(unit) ** 2


def load_caveats(f: RightHandSide, A: Operator) -> tuple[str, ...]:
    """What the metric of A says of each term of f, unless that is an image under A itself."""
    if isinstance(f, Multiple | Sum):
        terms = f.terms if isinstance(f, Sum) else [f.rhs]
        return tuple(caveat for term in terms for caveat in load_caveats(term, A))
    is_own_image = isinstance(f, Applied) and split_weight(f.operator)[1] == split_weight(A)[1]
    return () if is_own_image else A.metric().load_caveats(f)
