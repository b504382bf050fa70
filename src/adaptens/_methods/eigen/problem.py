"""B v = value * M v as a method sees it, and the loop of every method for it.

An `EigenStepper` proposes k vectors by whatever way is fastest. Their residuals are computed here,
and the bounds of their values rest on nothing else.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from ..._errors import ArgumentError
from ..._interfaces.rhs import Approximation
from ..._interfaces.tensors.compression import largest_rank
from ..._interfaces.tensors.tensor import Tensor
from ..._linalg.rounding import EPS, relative_rounding, rounded_down
from ..._types import Array
from ..equation import Equation, Residual
from ..pencil import Pencil
from .intervals import Projection, intervals, needed_residual

_SHARE_FOR_IMAGES = 0.1  # of the residual that is needed; a smaller one makes images larger
_MOST_FALLS = 3  # of the values in a row while residuals rise; an excited state explains one or two


@final
@dataclass(frozen=True, eq=False)
class RitzPairs:
    """k vectors of norm 1, sorted by their Rayleigh quotients with B.

    Attributes:
        residuals: value * M v - B v for each.
        radii: The k intervals `values +- radii` hold k points of the spectrum.
        lowest: How many of them are proved to hold the lowest eigenvalues.
        floors: Bounds from below of the k + 1 lowest eigenvalues.
    """

    vectors: Sequence[Tensor]
    values: Array
    residuals: Sequence[Residual]
    radii: Array
    lowest: int
    floors: Array

    @property
    def residual(self) -> float:
        """A bound of the norm of all residuals together."""
        return math.hypot(*(residual.bound for residual in self.residuals))

    @property
    def floor(self) -> float:
        """The part of that bound which no further step can lower."""
        return math.hypot(*(residual.floor for residual in self.residuals))


class EigenStepper(ABC):
    """Gets better vectors from the last. No bound depends on it.

    Attributes:
        patience: After so many steps in a row without progress, further ones are in vain.
    """

    patience = 4

    @abstractmethod
    def advance(
        self, vectors: Sequence[Tensor], last: RitzPairs | None
    ) -> tuple[list[Tensor], float]:
        """k vectors, and the norm of all their residuals that it has aimed at.

        At first `last` is None, and `vectors` are the user's guesses, which may be fewer than k.
        """


@final
class Eigenproblem:
    """The `count` lowest eigenvalues of a pencil.

    Args:
        equation: One with the pencil's operator B, and with the tolerances for the values.
        floors: Bounds from below of the count + 1 lowest eigenvalues of A, relative to M.

    Attributes:
        seems_unbounded: Whether the values have kept falling, with no floor to stop them.
    """

    def __init__(self, equation: Equation, pencil: Pencil, count: int, floors: Array) -> None:
        self.equation, self.pencil, self.count = equation, pencil, count
        self.seems_unbounded = False
        self.floors: Array = rounded_down(floors + pencil.shift)

    def targets(self, values: Array) -> Array:
        """The radii that meet the tolerance at these values of B."""
        equation = self.equation
        return np.maximum(equation.atol, equation.rtol * np.abs(values - self.pencil.shift))

    def excess(self, pairs: RitzPairs) -> Array:
        """Each radius over its target."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(pairs.radii > 0, pairs.radii / self.targets(pairs.values), 0.0)

    def needed_residual(self, values: Array) -> float:
        """About the dual norm of all residuals together that would meet the tolerance."""
        return needed_residual(self.pencil, values, self.targets(values), self.floors)

    def iterates(self, stepper: EigenStepper, start: Sequence[Tensor]) -> Iterator[RitzPairs]:
        """The stepper's vectors with their bounds, for as long as they improve."""
        pairs, least_residual, least_sum, idle_steps, falls = None, math.inf, math.inf, 0, 0
        previous = math.inf
        while idle_steps < stepper.patience and not self.seems_unbounded:
            pairs = self.measured(*stepper.advance(pairs.vectors if pairs else start, pairs))
            yield pairs
            if pairs.residual < 1.5 * pairs.floor:
                return
            # Leaving an excited state raises the residual, but lowers the values by more than it.
            total, has_gained = float(pairs.values.sum()), pairs.residual < 0.9 * least_residual
            has_fallen = total + float(pairs.radii.sum()) < least_sum
            falls = falls + 1 if total < least_sum and pairs.residual > previous else 0
            previous = pairs.residual
            self.seems_unbounded = falls >= _MOST_FALLS and self.floors[0] == -math.inf
            if has_fallen or has_gained:
                least_residual, idle_steps = pairs.residual, 0
            else:
                rank = max(map(largest_rank, pairs.vectors))
                idle_steps += 2 if rank >= (self.equation.max_rank or math.inf) else 1
            least_sum = min(least_sum, total)

    def measured(self, given: Sequence[Tensor], aim: float) -> RitzPairs:
        """These vectors with their bounds. `aim` is about the norm of all their residuals."""
        if len(given) != self.count:  # fewer would be held against the wrong floors
            raise ArgumentError(f"method gave {len(given)} vectors, and must give k = {self.count}")
        equation, mass, metric = self.equation, self.pencil.mass, self.equation.metric
        units = [v / mass.norm(v) for v in given]
        vectors = equation.shared_out(units)
        norms = np.array([metric.norm(v) for v in vectors])
        tol = _SHARE_FOR_IMAGES * aim / math.sqrt(len(vectors))
        if self.floors[1] > self.floors[0]:  # the square of the residual may be what counts
            tol *= min(aim * float(norms.max()) / (self.floors[1] - self.floors[0]), 1.0) or 1.0
        images = [equation.apply(v, tol) for v in vectors]
        size = equation.reach(vectors[0]) * norms.max() ** 2  # about the largest value
        weighted = [mass.times(v, tol / metric.embedding / (size or 1.0)) for v in vectors]

        form, gram = (_products(side, vectors) for side in (images, weighted))
        values = form.diagonal() / gram.diagonal()
        residuals = []
        for v, image, value in zip(vectors, images, values.tolist(), strict=True):
            residuals.append(equation.residual_for(value * mass.load(v), v, image, 2 * tol))

        # An error e of an image moves its product with v by at most e ||v||, in either norm.
        rounding, lengths = relative_rounding(len(equation.bases)), [v.norm() for v in vectors]
        errors = [image.error + r.rounding for image, r in zip(images, residuals, strict=True)]
        form_errors = np.outer(norms, errors)
        form_errors += rounding * np.outer(lengths, [image.tensor.norm() for image in images])
        gram_errors = np.outer(lengths, [w.error + rounding * w.tensor.norm() for w in weighted])

        order = np.argsort(values, kind="stable")
        matrices = (
            (m + m.T)[np.ix_(order, order)] / 2 for m in (form, gram, form_errors, gram_errors)
        )
        bounds = np.array([residual.bound for residual in residuals])
        projection = Projection(values[order], bounds[order], *matrices)
        self._sharpen_floors(float(values.max()))
        radii, lowest = intervals(self.pencil, projection, self.floors)
        radii += 2 * EPS * (np.abs(projection.values) + abs(self.pencil.shift))
        vectors, residuals = [units[i] for i in order], [residuals[i] for i in order]
        return RitzPairs(vectors, projection.values, residuals, radii, lowest, self.floors)

    def _sharpen_floors(self, value: float) -> None:
        """Near `value`, those of B - value * M lose far less to the condition of M."""
        mass = self.pencil.mass
        if mass.is_given and not self.floors[-1] > value:
            near = mass.floors_of(self.pencil.operator - value * mass.operator, self.count + 1)
            self.floors = np.maximum(self.floors, rounded_down(value + near))


def _products(images: Sequence[Approximation], vectors: Sequence[Tensor]) -> Array:
    """<image_j, v_i>."""
    return np.array([[image.tensor.inner(v) for image in images] for v in vectors])
