"""The identity, and sums and products of factors.

A factor is an operator on one mode. It acts on a frame: an array (n, r) that holds r functions by
their coefficients on n indices. A sum applies each term to a share of the tolerance, and adds the
images on the union of their index sets. A product applies its parts from right to left, and each
error is multiplied by the norms of the parts that are applied after it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from operator import is_, mul
from typing import final

import numpy as np

from .._caching import cached_property
from .._errors import ArgumentError
from .._interfaces.basis import Basis
from .._interfaces.coefficients import Coefficients
from .._interfaces.factor import (
    Eigenspace,
    Factor,
    GalerkinMatrix,
    caveats_of,
    norm_on_with_error,
    require_hashable,
    uncancelled_norm,
)
from .._interfaces.symbol import Symbol
from .._linalg.bounds import IDENTITY_BOUNDS, Bounds, times, underflow_error
from .._linalg.dense import frobenius, scale_of
from .._linalg.indices import add_blocks
from .._linalg.matrices import diagonal, linear_combination, stored
from .._linalg.rounding import EPS, NEAR_UNDERFLOW, relative_rounding
from .._linalg.scale import Scale
from .._linalg.weights import weight_product, weight_underflow
from .._types import Array, Indices
from .like_terms import collected
from .symmetry import product_bounds, sum_bounds

_LARGEST_WEIGHT = 1e100  # in a symbol, whose values must stay floats
_STEPS_COVERED = 8  # of sums and products in a row, by one mode's allowance for rounding
_MOST_FITS = 8  # in a product's symbol; the degree grows with each, and the work by its cube


@final
@dataclass(frozen=True)
class Identity(Factor):
    """The identity on any basis."""

    basis: Basis
    projects = exact = True

    def bounds(self) -> Bounds:
        return IDENTITY_BOUNDS

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        return Coefficients(indices, frame)

    def symbol(self) -> Symbol:
        return Symbol(self.basis.domain, (Fraction(1),))

    def galerkin_matrix(self, indices: Indices, tol: float) -> GalerkinMatrix:
        return GalerkinMatrix(diagonal(np.ones(len(indices))))

    def diagonalise(self, indices: Indices, frame: Array, accuracy: float) -> Eigenspace:
        return Eigenspace(indices, None, np.ones(len(indices)))


@final
@dataclass(frozen=True)
class FactorSum(Factor):
    """The sum of weight * factor over `terms`, none of which is a sum itself."""

    basis: Basis
    terms: tuple[tuple[float, Factor], ...]
    projects: bool
    exact: bool

    @staticmethod
    def of(terms: Sequence[tuple[float, Factor]]) -> Factor:
        """The sum of weight * factor, with nested sums flattened and equal factors merged."""
        basis = _common_basis([factor for _, factor in terms])
        summands = [
            (weight_product(weight, inner), part)
            for weight, factor in terms
            for inner, part in (factor.terms if isinstance(factor, FactorSum) else [(1.0, factor)])
        ]
        flat = tuple(collected(summands, lambda part: [part])) or ((0.0, Identity(basis)),)
        if len(flat) == 1 and flat[0][0] == 1:
            return flat[0][1]
        if simplified := next(filter(None, (part.simplified_sum(flat) for _, part in flat)), None):
            return simplified
        non_identities = [part for _, part in flat if not isinstance(part, Identity)]
        projects = len(non_identities) <= 1 and all(part.projects for part in non_identities)
        return FactorSum(basis, flat, projects, all(part.exact for part in non_identities))

    def __repr__(self) -> str:
        if len(self.terms) == 1:
            return f"{self.terms[0][0]:g} * {self.terms[0][1]!r}"
        return f"<sum of {len(self.terms)} factors on {self.basis!r}>"

    @cached_property
    def _bounds(self) -> Bounds:
        bounds, functions = sum_bounds(self.terms), self._functions
        if len(functions) - any(isinstance(part, Identity) for _, part in self.terms) < 2:
            return bounds
        others = [(w, part) for w, part in self.terms if not part.symbol()]
        pointwise = [Symbol.sum(functions).bounds(), *([sum_bounds(others)] if others else [])]
        return bounds.narrowed(Bounds.sum(pointwise))

    def bounds(self) -> Bounds:
        return self._bounds

    @cached_property
    def _functions(self) -> list[tuple[float, Symbol]]:
        """The terms that multiply by a function. A symbol takes their weights as plain floats."""
        if not all(abs(w) < _LARGEST_WEIGHT and not weight_underflow(w) for w, _ in self.terms):
            return []
        return [(w, symbol) for w, part in self.terms if (symbol := part.symbol())]

    @cached_property
    def _symbol(self) -> Symbol | None:
        return Symbol.sum(self._functions) if len(self._functions) == len(self.terms) else None

    def symbol(self) -> Symbol | None:
        return self._symbol

    def is_pointwise(self) -> bool:
        return all(part.is_pointwise() for _, part in self.terms)

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        inexact = sum(not isinstance(part, Identity) for _, part in self.terms)
        # An error may count both as tail and as defect, which costs a factor sqrt(2) < 1.5.
        share = tol if len(self.terms) == 1 else tol / (1.5 * max(inexact, 1))
        images = [(w, part.apply(indices, frame, share / (abs(w) or 1))) for w, part in self.terms]
        merged, values = add_blocks([(image.indices, w * image.values) for w, image in images])
        # One term's tail may fall on indices that another term brought in.
        defect = sum(
            abs(w) * (image.defect if len(image.indices) == len(merged) else image.error)
            for w, image in images
        )
        tail = sum(abs(w) * image.tail for w, image in images)
        return Coefficients(merged, values, tail, defect, all(i.guaranteed for _, i in images))

    def galerkin_matrix(self, indices: Indices, tol: float) -> GalerkinMatrix:
        share = tol / len(self.terms)
        parts = [
            (w, part.galerkin_matrix(indices, share / (abs(w) or 1))) for w, part in self.terms
        ]
        return GalerkinMatrix(
            stored(linear_combination([(weight, part.matrix) for weight, part in parts])),
            sum(abs(weight) * part.error for weight, part in parts),
            all(part.guaranteed for _, part in parts),
        )

    def caveats(self) -> tuple[str, ...]:
        return caveats_of(part for _, part in self.terms)

    def sharpened(self) -> Factor:
        terms = tuple((weight, part.sharpened()) for weight, part in self.terms)
        is_same = all(new is old for (_, new), (_, old) in zip(terms, self.terms, strict=True))
        return self if is_same else replace(self, terms=terms)

    def rounding_error(self) -> float:
        of_terms = (abs(w) * F.rounding_error() + underflow_error(w, F) for w, F in self.terms)
        return sum(of_terms) + _rounding_in_floats(self, len(self.terms))

    def transpose(self) -> Factor:
        return FactorSum.of([(weight, part.T) for weight, part in self.terms])

    def norm_on(self, indices: Indices) -> float:
        return sum(times(abs(weight), part.norm_on(indices)) for weight, part in self.terms)

    @cached_property
    def steps(self) -> int:
        """The most operations in a row, each of which rounds the result of the last."""
        return max(_steps(part) for _, part in self.terms) + 1

    @cached_property
    def has_unbounded_parts(self) -> bool:
        """At any depth, even if they cancel."""
        return any(_has_unbounded_parts(part) for _, part in self.terms)

    def diagonalise(self, indices: Indices, frame: Array, accuracy: float) -> Eigenspace | None:
        """Possible for a multiple of I plus either one symmetric factor or diagonal ones."""
        shift = sum(weight for weight, part in self.terms if isinstance(part, Identity))
        attempts = [
            (weight, part.diagonalise(indices, frame, accuracy))
            for weight, part in self.terms
            if not isinstance(part, Identity) and part.bounds().symmetric
        ]
        spaces = [(weight, space) for weight, space in attempts if space is not None]
        if len(spaces) + bool(shift) < len(self.terms):
            return None
        if len(spaces) == 1:
            return replace(spaces[0][1], values=shift + spaces[0][0] * spaces[0][1].values)
        if any(
            space.vectors is not None or len(space.indices) > len(indices) for _, space in spaces
        ):
            return None
        values = sum((weight * space.values for weight, space in spaces), np.zeros(len(indices)))
        return Eigenspace(indices, None, shift + values)

    def solve(self, indices: Indices, frame: Array) -> tuple[Indices, Array] | None:
        if len(self.terms) > 1:
            return super().solve(indices, frame)
        weight, part = self.terms[0]
        solved = part.solve(indices, frame) if weight else None
        return solved and (solved[0], solved[1] / weight)


@final
@dataclass(frozen=True)
class FactorProduct(Factor):
    """parts[0] @ parts[1] @ ..., in which no unbounded factor acts on another's error."""

    basis: Basis
    parts: tuple[Factor, ...]
    exact: bool

    @staticmethod
    def of(factors: Sequence[Factor]) -> Factor:
        """The product, with nested products flattened, identities dropped and weights in front."""
        basis = _common_basis(factors)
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
        return error + _rounding_in_floats(self, len(self.parts))

    def transpose(self) -> Factor:
        return FactorProduct.of([part.T for part in reversed(self.parts)])

    def norm_on(self, indices: Indices) -> float:
        is_bounded = self._bounds.norm < np.inf
        # That of a bounded product is in `rounding_error`, where it adds up over the modes.
        norm = 1.0 if is_bounded else max(1.0, len(self.parts) / _STEPS_COVERED)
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
        """The most operations in a row, each of which rounds the result of the last."""
        return sum(map(_steps, self.parts))

    @cached_property
    def has_unbounded_parts(self) -> bool:
        """At any depth, even if they cancel. Only then does rounding depend on the support."""
        return any(map(_has_unbounded_parts, self.parts))


def _size(factor: Factor, indices: Indices | None = None) -> float:
    """The norm, with terms that cancel counted on these members, or else on the first."""
    members = factor.basis.first(1) if indices is None else indices
    return max(factor.bounds().norm, factor.norm_on(members))


def _steps(factor: Factor) -> int:
    return factor.steps if isinstance(factor, FactorSum | FactorProduct) else 1


def _has_unbounded_parts(factor: Factor) -> bool:
    if isinstance(factor, FactorSum | FactorProduct):
        return factor.has_unbounded_parts
    return factor.basis.size is None and uncancelled_norm(factor) == np.inf


def _rounding_in_floats(factor: FactorSum | FactorProduct, operands: int) -> float:
    """Of a sum or a product, where the allowance does not cover it.

    That is so for a long chain, and on a finite basis, where proofs read the matrix as it is.
    """
    is_long = factor.steps > _STEPS_COVERED and factor.bounds().norm < np.inf
    if operands == 1 or (factor.basis.size is None and not is_long):
        return 0.0
    return 2 * operands * EPS * factor.norm_on(factor.basis.first(1))


def _with_errors_last(parts: Sequence[Factor]) -> list[Factor]:
    """Commuting parts, in an order in which the unbounded ones act before any error is made."""
    unbounded = [part for part in parts if part.bounds().norm == np.inf and not part.exact]
    if len(unbounded) > 1 or not all(part.is_pointwise() for part in parts):
        raise ArgumentError(
            "an unbounded factor cannot stand in a product with inexact factors, as it would "
            'magnify errors without bound. Only "position" and "multiply" can be combined so'
        )
    return sorted(parts, key=lambda part: (part.exact, part.bounds().norm == np.inf))


def _common_basis(factors: Sequence[Factor]) -> Basis:
    require_hashable(factors)
    for factor in factors[1:]:
        if not factor.basis.fits(factors[0].basis):
            raise ArgumentError(
                f"the factors have different bases, {factors[0].basis!r} and {factor.basis!r}: "
                "build both on the same basis"
            )
    return factors[0].basis
