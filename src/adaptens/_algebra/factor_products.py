"""Products of factors.

A product applies its parts from right to left, and each error is multiplied by the norms of the
parts that are applied after it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import is_, mul
from typing import final

import numpy as np

from .._caching import cached_property
from .._errors import ArgumentError
from .._interfaces.basis import Basis
from .._interfaces.coefficients import Coefficients
from .._interfaces.factor import (
    Factor,
    caveats_of,
    norm_on_with_error,
)
from .._interfaces.symbol import Symbol
from .._linalg.bounds import Bounds, times
from .._linalg.dense import frobenius, scale_of
from .._linalg.rounding import NEAR_UNDERFLOW, relative_rounding
from .._linalg.scale import Scale
from .._linalg.weights import weight_product
from .._types import Array, Indices
from .factors import (
    STEPS_COVERED,
    CompositeFactor,
    FactorSum,
    Identity,
    common_basis,
    holds_unbounded,
    rounding_in_floats,
    steps_of,
)
from .symmetry import product_bounds

_MOST_FITS = 8  # in a product's symbol; the degree grows with each, and the work by its cube


@final
@dataclass(frozen=True)
class FactorProduct(CompositeFactor):
    """parts[0] @ parts[1] @ ..., in which no unbounded factor acts on another's error."""

    basis: Basis
    parts: tuple[Factor, ...]
    exact: bool

    @staticmethod
    def of(factors: Sequence[Factor]) -> Factor:
        """The product, with nested products flattened, identities dropped and weights in front."""
        basis = common_basis(factors)
        weight = 1.0
        parts: list[Factor] = []
        for factor in factors:
            if isinstance(factor, FactorSum) and len(factor.terms) == 1:
                weight, factor = weight_product(weight, factor.terms[0][0]), factor.terms[0][1]
            if not isinstance(factor, Identity):
                parts += factor.parts if isinstance(factor, FactorProduct) else [factor]
        if len(parts) < 2:
            return FactorSum.of([(weight, parts[0] if parts else Identity(basis))])
        exact = all(part.exact for part in parts)
        simplified = next(filter(None, (part.simplified_product(parts) for part in parts)), None)
        if not (simplified or exact) and any(part.bounds().norm == np.inf for part in parts):
            parts = _with_errors_last(parts)
        return FactorSum.of([(weight, simplified or FactorProduct(basis, tuple(parts), exact))])

    def __repr__(self) -> str:
        return f"<product of {len(self.parts)} factors on {self.basis!r}>"

    @cached_property
    def _bounds(self) -> Bounds:
        bounds = product_bounds(self.parts)
        if self._symbol:
            return bounds.narrowed(self._symbol.bounds())
        if not self.is_pointwise():
            return bounds
        # The values multiply, as the spectra in a Kronecker product do.
        powers = [s for part in self.parts if (s := part.symbol()) and not s.fit]
        ranges = [part.bounds() for part in self.parts if not (s := part.symbol()) or s.fit]
        ranges += [reduce(Symbol.times, powers).bounds()] if powers else []
        return bounds.narrowed(reduce(Bounds.kron, ranges))

    def bounds(self) -> Bounds:
        return self._bounds

    @cached_property
    def _symbol(self) -> Symbol | None:
        symbols = [symbol for part in self.parts if (symbol := part.symbol())]
        is_short = sum(symbol.fit is not None for symbol in symbols) <= _MOST_FITS
        return (
            reduce(Symbol.times, symbols) if is_short and len(symbols) == len(self.parts) else None
        )

    def symbol(self) -> Symbol | None:
        return self._symbol

    def is_pointwise(self) -> bool:
        return all(part.is_pointwise() for part in self.parts)

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        norms = [part.bounds().norm for part in self.parts]
        image, propagated, guaranteed = Coefficients(indices, frame), 0.0, self._bounds.guaranteed
        is_foreseen = True  # whether `norm_on` knows the support on which this part acts
        unit = Scale.of(1.0)  # of the image and its errors, as a partial product may be no float
        for position, part in reversed(list(enumerate(self.parts))):
            propagated += image.error
            size = scale_of(np.append(np.abs(image.values).max(initial=0.0), propagated))
            if not 1e-8 < size < 1e8:
                image = Coefficients(image.indices, image.values / size)
                unit, propagated = unit * size, propagated / size
            propagated = times(norms[position], propagated)
            if not is_foreseen and (excess := part.norm_on(image.indices) - _size(part)) > 0:
                propagated += relative_rounding(0) * times(excess, frobenius(image.values))
            is_foreseen = is_foreseen and (part.exact or not self.has_unbounded_parts)
            # The parts share tol equally. As in a sum, 1.5 pays for counting an error twice.
            gain = reduce(mul, norms[:position], unit * (1.5 * len(self.parts)))
            share = float(Scale.of(tol) / gain) if all(norms[:position]) else np.inf
            image = part.apply(image.indices, image.values, share)
            guaranteed = guaranteed and image.guaranteed
        # Nothing is known of where the earlier errors lie, so they count in both parts.
        tail, defect = ((unit * (e + propagated)).rounded_up() for e in (image.tail, image.defect))
        values = np.ldexp(image.values, unit.exponent - 1) if float(unit) != 1 else image.values
        if image.values.any() and np.abs(values).max() < NEAR_UNDERFLOW:
            defect += values.size * math.ulp(0.0)
        return Coefficients(image.indices, values, tail, defect, guaranteed)

    def caveats(self) -> tuple[str, ...]:
        return caveats_of(self.parts)

    def sharpened(self) -> Factor:
        parts = tuple(part.sharpened() for part in self.parts)
        return self if all(map(is_, parts, self.parts)) else replace(self, parts=parts)

    def rounding_error(self) -> float:
        error, norm = 0.0, 1.0
        for part in self.parts:
            part_norm = part.bounds().norm
            error = times(error, part_norm) + times(norm, part.rounding_error())
            norm = times(norm, part_norm)
        return error + rounding_in_floats(self, len(self.parts))

    def transpose(self) -> Factor:
        return FactorProduct.of([part.T for part in reversed(self.parts)])

    def norm_on(self, indices: Indices) -> float:
        is_bounded = self._bounds.norm < np.inf
        # That of a bounded product is in `rounding_error`, where it adds up over the modes.
        norm = 1.0 if is_bounded else max(1.0, len(self.parts) / STEPS_COVERED)
        for position, part in reversed(list(enumerate(self.parts))):
            # Each acts on the support that those after it produce.
            size = _size(part, indices) if is_bounded else norm_on_with_error(part, indices)
            norm = times(norm, size)
            if not part.exact:  # only bounded ones are left, and `apply` counts any excess
                return reduce(times, map(_size, self.parts[:position]), norm)
            if position and self.has_unbounded_parts:
                # Random entries make it unlikely that an index is lost by cancellation.
                generic = np.random.default_rng(0).uniform(1, 2, (len(indices), 1))
                indices = part.apply(indices, generic, 0.0).indices
        return norm

    @cached_property
    def steps(self) -> int:
        return sum(map(steps_of, self.parts))

    @cached_property
    def has_unbounded_parts(self) -> bool:
        return any(map(holds_unbounded, self.parts))


def _size(factor: Factor, indices: Indices | None = None) -> float:
    """The norm, with terms that cancel counted on these members, or else on the first."""
    members = factor.basis.first(1) if indices is None else indices
    return max(factor.bounds().norm, factor.norm_on(members))


def _with_errors_last(parts: Sequence[Factor]) -> list[Factor]:
    """Commuting parts, in an order in which the unbounded ones act before any error is made."""
    unbounded = [part for part in parts if part.bounds().norm == np.inf and not part.exact]
    if len(unbounded) > 1 or not all(part.is_pointwise() for part in parts):
        raise ArgumentError(
            "an unbounded factor cannot stand in a product with inexact factors, as it would "
            'magnify errors without bound. Only "position" and "multiply" can be combined so'
        )
    return sorted(parts, key=lambda part: (part.exact, part.bounds().norm == np.inf))
