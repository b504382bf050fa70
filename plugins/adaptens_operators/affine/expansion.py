"""An affine expansion A_0 + sum of y_j A_j in uniform parameters, which may be infinitely many.

An infinite expansion is cut off anew in each application, where the images of the remaining terms
fit within the tolerance. The image gains a mode for each applied term that the argument lacks.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import final

import adaptens as at
from adaptens.toolkit import Approximation, ArgumentError, Bounds, Metric, Tree, integer
from adaptens.toolkit.provisional import (
    AffineForm,
    KroneckerForm,
    Parameter,
    cached_property,
    caveats_of,
)

from .factors import apply_factors, as_products
from .image import MOST_FOR_A_FORM
from .singular_train import ROOT_THIRD

_MAX_TERMS = 1024  # APPLY's cost grows as the square of the number of terms
_SHARE_FOR_TAIL = 0.85  # errors add in squares, so this leaves half of the tolerance to the rest


@final
class AffineExpansion(at.Operator):
    """The operator "affine_expansion". Mode 0 is that of the A_j, and mode j is y_j in [-1, 1].

    Args:
        term: Returns the bounded factor A_j, for j = 0, 1, and so on. It is asked once for each.
        count: The number of parameters, or None for infinitely many.
        bounds: The bounds of the whole operator, for all y.
        tail: For infinitely many: tail(n) bounds the root of the sum of ||A_j||^2 over j > n.
        norm: The name of the l2 norm, which `error_norm` reports.
    """

    tree = "linear"

    def __init__(
        self,
        term: Callable[[int], at.Factor],
        count: int | None,
        bounds: Bounds,
        tail: Callable[[int], float] | None = None,
        norm: str = "L2",
    ) -> None:
        if count is None and tail is None:
            raise ArgumentError("count=None stands for infinitely many terms, which needs tail=")
        self._term, self._bounds, self._tail, self._metric = term, bounds, tail, Metric(norm)
        self.open_ended = count is None
        self._parameter = at.basis("legendre", domain=(-1, 1), measure="probability")
        count = 1 if count is None else integer("count", count, 0)
        self._built: dict[int, at.Factor] = {}
        self.bases = (self._factors(count)[0].basis, *[self._parameter] * count)

    def bounds(self) -> Bounds:
        return self._bounds

    def caveats(self) -> tuple[str, ...]:
        return caveats_of(list(self._built.values()))

    def metric(self) -> Metric:
        return self._metric

    @cached_property
    def _products(self) -> at.Operator:
        count = len(self.bases) - 1
        return as_products(self._factors(count), [self._position] * count)

    @cached_property
    def _position(self) -> at.Factor:
        return Parameter.linear(self._parameter).factor

    def parametric_form(self, modes: int, tol: float) -> AffineForm | None:
        if not self.open_ended and modes != len(self.bases):
            return None
        count, tail = self._terms_needed(modes, tol) if self.open_ended else (modes - 1, 0.0)
        spatial = [((1.0, factor),) for factor in self._factors(count)]
        bases = (self.bases[0], *[self._parameter] * count)
        return AffineForm(bases, tuple(range(count + 1)), spatial, [self._position] * count, tail)

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        if self.open_ended or len(self.bases) > MOST_FOR_A_FORM:
            return None
        return self._products.kronecker_form(tree)

    def apply(self, v: at.Tensor, tol: float) -> Approximation:
        count, tail = len(self.bases) - 1, 0.0
        if self.open_ended:
            if any(basis != self._parameter for basis in v.bases[1:]):
                raise ArgumentError(f"every mode after the first must be on {self._parameter!r}")
            allowed = _SHARE_FOR_TAIL * tol / v.norm() if v.norm() else math.inf
            count, tail = self._terms_needed(len(v.bases), allowed)
            tail *= v.norm()
        # If the limit on the terms leaves a tail near tol or above, more accuracy gains little.
        remaining_tol = tol * math.sqrt(1 - (tail / tol) ** 2) if tail < 0.9 * tol else tail / 2
        bases = (self.bases[0], *[self._parameter] * count)
        image = apply_factors(self._factors(count), bases, v, remaining_tol)
        return replace(image, error=math.hypot(image.error, tail))

    def _terms_needed(self, modes: int, tol: float) -> tuple[int, float]:
        """How many terms to apply to a unit v with these modes, and the norm of the others' images.

        v does not depend on their parameters. So each such image has the degree 1 in its own
        parameter, where all the other images have the degree 0: they are orthogonal.
        """

        def tail(count: int) -> float:
            assert self._tail is not None
            return ROOT_THIRD * self._tail(count)

        counts = range(max(modes - 1, 1), _MAX_TERMS)
        count = counts.start + bisect.bisect(counts, -tol, key=lambda n: -tail(n))
        return count, tail(count)

    def _factors(self, count: int) -> list[at.Factor]:
        for j in range(len(self._built), count + 1):
            self._built.setdefault(j, self._term(j))
        return [self._built[j] for j in range(count + 1)]
