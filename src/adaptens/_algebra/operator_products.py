"""The product of any operators, where no operand offers a `simplified_product`.

It applies its parts from right to left, recompresses between them, and multiplies each error by the
norms of the parts that follow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from operator import mul
from typing import final

from .._caching import cached_property
from .._errors import ArgumentError
from .._interfaces.kronecker_form import KroneckerForm
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation
from .._interfaces.tensors.compression import recompressed
from .._interfaces.tensors.modes import common_bases
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import Bounds, times
from .._linalg.rounding import chain_gain
from .._linalg.scale import Scale
from .._linalg.stability import Stability, product_from_below
from .._linalg.tree import Tree
from .._linalg.weights import weight_product
from .kronecker_forms import form_of_product
from .norms import require_l2
from .operators import Composite, OperatorSum, split_weight
from .scalars import as_scalar
from .symmetry import product_bounds
from .uncancelled import norm_for_rounding, unseen_rounding


@final
class OperatorProduct(Composite):
    """parts[0] @ parts[1] @ ..., of bounded operators."""

    @staticmethod
    def of(operators: Sequence[Operator]) -> Operator:
        weight = 1.0
        parts: list[Operator] = []
        for part_weight, operator in map(split_weight, operators):
            weight = weight_product(weight, part_weight)
            parts += operator.parts if isinstance(operator, OperatorProduct) else [operator]
        simplified = next(filter(None, (part.simplified_product(parts) for part in parts)), None)
        if simplified is None and not all(part.metric().is_l2 for part in parts):
            return OperatorSum.of([_as_multiple(weight, parts)])
        if simplified is None and any(part.bounds().norm == math.inf for part in parts):
            raise ArgumentError(
                "an unbounded operator cannot stand in a product like this one, as it would "
                "magnify errors without bound: multiply it out into a sum of kron and kronsum"
            )
        return OperatorSum.of([(weight, simplified or OperatorProduct(parts))])

    @cached_property
    def _bounds(self) -> Bounds:
        return product_bounds(self.parts)

    def bounds(self) -> Bounds:
        return self._bounds

    def apply(self, v: Tensor, tol: float) -> Approximation:
        norms = [part.bounds().norm for part in self.parts]
        error, guaranteed = 0.0, self._bounds.guaranteed
        unit = Scale.of(1.0)  # of v and its error, as a partial product may be no float
        for position, part in reversed(list(enumerate(self.parts))):
            size = Scale.of(1.0, Scale.sum([v.magnitude(), Scale.of(error)]).exponent)
            if not 1e-8 < float(size) < 1e8:
                v, error = v.scaled(Scale.of(1.0) / size), (Scale.of(error) / size).rounded_up()
                unit = unit * size
            # n applications and the n - 1 recompressions between them share tol equally.
            gain = reduce(mul, norms[:position], unit * (2.0 * len(self.parts) - 1))
            share = min(float(Scale.of(tol) / gain), 1e300) if gain else tol
            image = part.apply(v, share)
            error = times(norms[position], error) + image.error
            if position < len(self._outer_norms):
                error += unseen_rounding(part, v, self._outer_norms[position])
            truncated = (
                recompressed(image.tensor, share) if position else Approximation(image.tensor)
            )
            v = truncated.tensor
            error += truncated.error
            guaranteed = guaranteed and image.guaranteed
        return Approximation(v.scaled(unit), (unit * error).rounded_up(), guaranteed)

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        forms = self._forms(self.parts, tree)
        product = forms[0] if forms else None
        for form in forms[1:] if forms else ():
            product = product and form_of_product(product, form)
        return product

    def _stability_of_parts(self) -> Stability:
        parts = [part.stability() for part in self.parts]
        least = product_from_below(part.least_singular for part in parts)
        return Stability(least, guaranteed=all(part.guaranteed for part in parts))

    def transpose(self) -> Operator:
        return OperatorProduct([part.T for part in reversed(self.parts)])

    def norm_on(self, v: Tensor) -> float:
        gain = chain_gain(len(self.parts))
        size = reduce(times, self._outer_norms, gain * self.parts[-1].norm_on(v))
        return size + self._size_for_depth()

    @cached_property
    def _outer_norms(self) -> list[float]:
        """Of all parts but the last. They act on other tensors, so `apply` counts any excess."""
        return list(map(norm_for_rounding, self.parts[:-1]))


def _as_multiple(weight: float, parts: Sequence[Operator]) -> tuple[float, Operator]:
    """The product as (weight, operator), where one part has a norm other than l2.

    Such a part can only be scaled, so the product is refused unless the others are multiples of I.
    """
    common_bases("the operators", parts)
    scalars = [as_scalar(part) for part in parts]
    others = [part for part, scalar in zip(parts, scalars, strict=True) if scalar is None]
    for part in others if len(others) > 1 else ():
        require_l2(part, "a product")
    return reduce(weight_product, (c for c in scalars if c is not None), weight), others[0]
