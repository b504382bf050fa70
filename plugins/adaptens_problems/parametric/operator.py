"""The form: mean over y of the integral of a u' v' dx, for a = a0 + sum of y_j psi_j."""

from __future__ import annotations

import bisect
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import final

import numpy as np

import adaptens as at
from adaptens.toolkit import (
    Approximation,
    ArgumentError,
    Array,
    Bounds,
    Coefficients,
    Indices,
    Integers,
    Metric,
    parallel_map,
)
from adaptens.toolkit.provisional import caveats_of

from ..expansions import MAX_PARAMETERS
from ..expansions.sweep import apply_affine, on_train
from ..expansions.train import ROOT_THIRD

_SHARE_FOR_TAIL = 0.85


class Coefficient(ABC):
    """Term 0 is a0, and term j is psi_j.

    Attributes:
        count: The number of parameters, or None for infinitely many.
        bounds: The range of a over all x and y.
    """

    count: int | None
    bounds: Bounds

    @abstractmethod
    def stiffness(self, j: int, basis: at.Basis) -> at.Factor:
        """The form of term j."""

    def tail(self, count: int) -> float:
        """A bound of the root of the sum of max |psi_j|^2 over j > count."""
        return 0.0


@final
class ParametricDiffusion(at.Operator):
    """Mode 0 has a basis that is orthonormal in H1_0, so l2 is the norm of L2(y; H1_0)."""

    tree = "linear"

    def __init__(self, coefficient: Coefficient, basis: at.Basis) -> None:
        self._coefficient, self.open_ended = coefficient, coefficient.count is None
        self._parameter = at.basis("legendre", domain=(-1, 1), measure="probability")
        count = 1 if coefficient.count is None else coefficient.count
        self.bases = (basis, *[self._parameter] * count)
        self._built: dict[int, at.Factor] = {}
        self._factors(count)  # so that bad data is refused at once

    def bounds(self) -> Bounds:
        return self._coefficient.bounds

    def caveats(self) -> tuple[str, ...]:
        return caveats_of(list(self._built.values()))

    def metric(self) -> Metric:
        return Metric("L2(y; H1_0)")

    def apply(self, v: at.Tensor, tol: float) -> Approximation:
        count, tail = self._switched_on(v, tol) if self.open_ended else (len(self.bases) - 1, 0.0)
        factors = self._factors(count)

        def images(rows: Indices, frame: Array, ranks: Integers, tols: Array) -> list[Coefficients]:
            def image(j: int) -> Coefficients:
                return factors[j].apply(rows, frame[:, : ranks[j]].copy(), float(tols[j]))

            return parallel_map(image, range(len(factors)))

        bounds = [factor.bounds() for factor in factors]
        left = tol * math.sqrt(1 - (tail / tol) ** 2) if tail < 0.9 * tol else tail / 2
        train = on_train(v, (self.bases[0], *[self._parameter] * count))
        found = apply_affine(train, np.array([own.norm for own in bounds]), images, left)
        return replace(
            found,
            tensor=found.tensor.to(v.format),
            error=math.hypot(found.error, tail),
            guaranteed=found.guaranteed and all(own.guaranteed for own in bounds),
        )

    def _switched_on(self, v: at.Tensor, tol: float) -> tuple[int, float]:
        """How many terms to apply, and the norm of the others' images.

        v does not depend on their parameters. So each such image has the degree 1 in its own
        parameter, where all the other images have the degree 0: they are orthogonal.
        """
        if any(basis != self._parameter for basis in v.bases[1:]):
            raise ArgumentError(f"every mode after the first must be on {self._parameter!r}")

        def tail(count: int) -> float:
            return ROOT_THIRD * self._coefficient.tail(count) * v.norm()

        counts = range(max(len(v.bases) - 1, 1), MAX_PARAMETERS)
        count = counts.start + bisect.bisect(counts, -_SHARE_FOR_TAIL * tol, key=lambda n: -tail(n))
        return count, tail(count)

    def _factors(self, count: int) -> list[at.Factor]:
        for j in range(len(self._built), count + 1):
            self._built.setdefault(j, self._coefficient.stiffness(j, self.bases[0]))
        return [self._built[j] for j in range(count + 1)]
