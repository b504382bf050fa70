"""The identity, sums of factors, and what these share with products.

A factor is an operator on one mode. It acts on a frame: an array (n, r) that holds r functions by
their coefficients on n indices. A sum applies each term to a share of the tolerance, and adds the
images on the union of their index sets.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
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
    require_hashable,
    uncancelled_norm,
)
from .._interfaces.symbol import Symbol
from .._linalg.bounds import IDENTITY_BOUNDS, Bounds, times, underflow_error
from .._linalg.indices import add_blocks
from .._linalg.matrices import diagonal, linear_combination, stored
from .._linalg.rounding import EPS
from .._linalg.weights import weight_product, weight_underflow
from .._types import Array, Indices
from .like_terms import collected
from .symmetry import sum_bounds

_LARGEST_WEIGHT = 1e100  # in a symbol, whose values must stay floats
STEPS_COVERED = 8  # of sums and products in a row, by one mode's allowance for rounding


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


class CompositeFactor(Factor):
    """A sum or a product."""

    @property
    @abstractmethod
    def steps(self) -> int:
        """The most operations in a row, each of which rounds the result of the last."""

    @property
    @abstractmethod
    def has_unbounded_parts(self) -> bool:
        """At any depth, even if they cancel. Only then does rounding depend on the support."""


@final
@dataclass(frozen=True)
class FactorSum(CompositeFactor):
    """The sum of weight * factor over `terms`, none of which is a sum itself."""

    basis: Basis
    terms: tuple[tuple[float, Factor], ...]
    projects: bool
    exact: bool

    @staticmethod
    def of(terms: Sequence[tuple[float, Factor]]) -> Factor:
        """The sum of weight * factor, with nested sums flattened and equal factors merged."""
        basis = common_basis([factor for _, factor in terms])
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
        return sum(of_terms) + rounding_in_floats(self, len(self.terms))

    def transpose(self) -> Factor:
        return FactorSum.of([(weight, part.T) for weight, part in self.terms])

    def norm_on(self, indices: Indices) -> float:
        return sum(times(abs(weight), part.norm_on(indices)) for weight, part in self.terms)

    @cached_property
    def steps(self) -> int:
        return max(steps_of(part) for _, part in self.terms) + 1

    @cached_property
    def has_unbounded_parts(self) -> bool:
        return any(holds_unbounded(part) for _, part in self.terms)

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


def steps_of(factor: Factor) -> int:
    """`CompositeFactor.steps`, for any factor."""
    return factor.steps if isinstance(factor, CompositeFactor) else 1


def holds_unbounded(factor: Factor) -> bool:
    """`CompositeFactor.has_unbounded_parts`, for any factor."""
    if isinstance(factor, CompositeFactor):
        return factor.has_unbounded_parts
    return factor.basis.size is None and uncancelled_norm(factor) == np.inf


def rounding_in_floats(factor: CompositeFactor, operands: int) -> float:
    """Of a sum or a product, where the allowance does not cover it.

    That is so for a long chain, and on a finite basis, where proofs read the matrix as it is.
    """
    is_long = factor.steps > STEPS_COVERED and factor.bounds().norm < np.inf
    if operands == 1 or (factor.basis.size is None and not is_long):
        return 0.0
    return 2 * operands * EPS * factor.norm_on(factor.basis.first(1))


def common_basis(factors: Sequence[Factor]) -> Basis:
    """The basis of the first, which those of the others must fit."""
    require_hashable(factors)
    for factor in factors[1:]:
        if not factor.basis.fits(factors[0].basis):
            raise ArgumentError(
                f"the factors have different bases, {factors[0].basis!r} and {factor.basis!r}: "
                "build both on the same basis"
            )
    return factors[0].basis
