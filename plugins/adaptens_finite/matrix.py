"""A dense or sparse matrix, as a factor on a finite basis.

The user's matrix M acts on the values at the points. The coefficients are these values times the
roots of the points' weights, which form the diagonal matrix W^(1/2). Images are exact. Sums and
products of matrices are formed explicitly, which gives sharper bounds than those of their parts.
They are formed with further bits, and the distance of the result from its floats is counted.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, final

import numpy as np

from adaptens import Factor
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Bounds,
    Coefficients,
    Eigenspace,
    Identity,
    Indices,
    count_operations,
    real_array,
    reserve,
)
from adaptens.toolkit.provisional import (
    EPS,
    NEAR_UNDERFLOW,
    NEGLIGIBLE_SKEW,
    GalerkinMatrix,
    Matrix,
    Solver,
    absolute_norm,
    cached_property,
    dense,
    diagonal,
    entries,
    factorised,
    filled,
    frobenius,
    interruptibly,
    is_diagonal,
    is_slow_to_factorise,
    linear_combination,
    multiplier,
    real_sparse,
    stored,
    widened,
)

from .digests import (
    Origin,
    digest_of_entries,
    origin_of_entries,
    origin_of_product,
    origin_of_sum,
    origin_under_weights,
)
from .enclosure import Enclosure
from .finite import Finite
from .krylov import RationalKrylov
from .matrix_bounds import diagonal_bounds, matrix_bounds

_MAX_EIGH = 1500  # beyond, a rational Krylov space costs less than all eigenvectors
# So many operands excuse a skew part. Dropping a larger one would raise the floor of rounding.
_MOST_OPERANDS = 4


def matrix_factor(basis: Finite, *, matrix: Any) -> MatrixFactor:
    """The factor that maps the values v to `matrix @ v`."""
    given = matrix if hasattr(matrix, "tocsr") else real_array("matrix", matrix, 2)
    if given.shape != (basis.size, basis.size):
        raise ArgumentError(
            f"matrix must have the shape {(basis.size, basis.size)} on a basis of {basis.size} "
            f"points, not {given.shape}"
        )
    if not isinstance(given, np.ndarray):
        given = real_sparse("matrix", given)
    stated = Enclosure(stored(given))
    if not np.ptp(basis.weights) or is_diagonal(stated.high):
        return MatrixFactor(basis, stated)
    with np.errstate(over="ignore", invalid="ignore"):
        similar = stated.similar(basis.weights)
    return MatrixFactor(basis, similar, 1, origin_under_weights(stated))


def diagonal_matrix(basis: Finite, values: Array) -> MatrixFactor:
    """The factor that scales point i by values[i]."""
    return MatrixFactor(basis, Enclosure(diagonal(values)))


@final
class MatrixFactor(Factor):
    """Holds W^(1/2) M W^(-1/2), which acts on coefficients as the user's M does on values.

    Args:
        stated: That matrix, as exactly as it is known. Further arithmetic starts from it.
        operands: How many of the user's matrices have gone into it.
        origin: How it was made. It is needed if `stated` has a radius.
    """

    basis: Finite
    projects = exact = True
    _is_sharpened = False

    def __init__(
        self, basis: Finite, stated: Enclosure, operands: int = 1, origin: Origin | None = None
    ) -> None:
        self.basis, self._stated, self._operands, self._origin = basis, stated, operands, origin
        if not all(part is None or np.isfinite(entries(part)).all() for part in stated.parts):
            raise ArgumentError("matrix overflows: scale it down")
        matrix = stored(stated.high)
        # A matrix is made symmetric if a few roundings in each operand explain its skew part: entry
        # by entry, or in norm, as for a computed Q D Q^T. `rounding_error` counts the change.
        skew, size = abs(matrix - matrix.T), abs(matrix)
        rounding = 8 * min(operands, _MOST_OPERANDS) * EPS
        is_skew = bool(entries(skew).any())
        self._symmetric = not is_skew or bool(
            entries(skew - 2 * rounding * size).max(initial=0) <= 0
            or skew.sum(axis=1).max() <= rounding * size.max()
        )
        self._is_symmetrised = is_skew and self._symmetric
        self._matrix = stored(matrix / 2 + matrix.T / 2) if self._is_symmetrised else matrix
        if not self._is_symmetrised:  # so that one copy serves both
            self._stated = replace(stated, high=matrix)

    def __getstate__(self) -> dict[str, Any]:
        unpicklable = ("_solver", "_krylov", "_multiplier", "_eigenspace")  # or cheaper made anew
        return {key: value for key, value in vars(self).items() if key not in unpicklable}

    @cached_property
    def _deviation(self) -> Matrix | None:
        """For each entry, a bound of its distance from the stated one. None stands for zero."""
        high, low, radius = self._stated.parts
        parts = [high - self._matrix if self._is_symmetrised else None, low, radius]
        terms = [(1 + 4 * EPS, abs(part)) for part in parts if part is not None]
        return linear_combination(terms) if terms else None

    @cached_property
    def _rounding_error(self) -> float:
        values = entries(self._matrix)
        is_tiny = 0 < max(values.max(initial=0), -values.min(initial=0)) < NEAR_UNDERFLOW
        underflow = 4 * values.size * math.ulp(0.0) if is_tiny else 0.0  # of its products
        if self._deviation is None:
            return underflow
        norm = min(absolute_norm(self._deviation), frobenius(entries(self._deviation)))
        return float(norm * (1 + self.basis.size**2 * EPS) + underflow)

    def rounding_error(self) -> float:
        return self._rounding_error

    @cached_property
    def _digest(self) -> bytes:
        own = self._origin.own if self._origin else digest_of_entries(self._stated)
        return bytes([self._symmetric]) + own

    @cached_property
    def _as_operand(self) -> Origin:
        return self._origin or origin_of_entries(self._stated)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, MatrixFactor)
            and self._digest == other._digest
            and self.basis == other.basis
        )

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<matrix on {self.basis!r}>"

    @cached_property
    def _bounds(self) -> Bounds:
        if self._diagonal is not None and (self._deviation is None or is_diagonal(self._deviation)):
            errors = None if self._deviation is None else self._deviation.diagonal()
            return diagonal_bounds(self._diagonal, errors)
        factorise = self._is_sharpened or not self._has_slow_proof
        bounds = matrix_bounds(self._matrix, self._symmetric, self.basis.roots, factorise)
        bounds = widened(bounds, self._rounding_error)
        # Where terms have cancelled, what was lost may be a skew part as large as the result.
        is_skew_hidden = bounds.symmetric and self._rounding_error > NEGLIGIBLE_SKEW * bounds.norm
        if is_skew_hidden and self._as_operand.own != self._as_operand.adjoint:
            return replace(bounds, symmetric=False)
        return bounds

    @cached_property
    def _has_slow_proof(self) -> bool:
        """Whether its least eigenvalue takes a large factorisation, which may not be needed."""
        return not isinstance(self._matrix, np.ndarray) and is_slow_to_factorise(self._matrix)

    @cached_property
    def _sharpened(self) -> MatrixFactor:
        sharp = MatrixFactor(self.basis, self._stated, self._operands, self._origin)
        sharp._is_sharpened = True
        return sharp

    def sharpened(self) -> Factor:
        return self._sharpened if self._has_slow_proof and not self._is_sharpened else self

    def bounds(self) -> Bounds:
        return self._bounds

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        if self._diagonal is not None:
            count_operations(frame.size)
            return Coefficients(indices, self._diagonal[indices] * frame)
        count_operations(2 * self._matrix.size * frame.shape[1])
        image = self._multiplier(filled(indices, frame, 0, self.basis.size))
        if 2 * len(indices) < len(image):  # a sparse matrix keeps a small support small
            support = np.asarray(image.any(axis=1))
            support[indices[:, 0]] = True
            if not support.all():
                return Coefficients(self.basis.everything[support], image[support])
        return Coefficients(self.basis.everything, image)

    def galerkin_matrix(self, indices: Indices, tol: float) -> GalerkinMatrix:
        if len(indices) == self.basis.size:
            return GalerkinMatrix(self._matrix)
        return GalerkinMatrix(stored(self._matrix[indices[:, 0]][:, indices[:, 0]]))

    def transpose(self) -> Factor:
        if self._symmetric and self._deviation is None:
            return self
        # A skew part that was taken for rounding may come to light in further arithmetic.
        origin = self._origin and Origin(self._origin.adjoint, self._origin.own)
        adjoint = MatrixFactor(self.basis, self._stated.transposed(), self._operands, origin)
        if adjoint == self:
            return self
        adjoint._is_sharpened = self._is_sharpened
        if "_bounds" in self.__dict__ and not adjoint._symmetric:  # they are the same, and costly
            adjoint._bounds = self._bounds
        return adjoint

    def diagonalise(self, indices: Indices, frame: Array, accuracy: float) -> Eigenspace | None:
        if not self._symmetric:
            return None
        if self._diagonal is not None:
            return Eigenspace(indices, None, self._diagonal[indices[:, 0]])
        if self.basis.size <= _MAX_EIGH or isinstance(self._matrix, np.ndarray):
            return self._eigenspace
        pairs = self._krylov.ritz_pairs(filled(indices, frame, 0, self.basis.size), accuracy)
        return Eigenspace(self.basis.everything, *pairs)

    def solve(self, indices: Indices, frame: Array) -> tuple[Indices, Array] | None:
        if self._solver is None:
            return None
        return self.basis.everything, self._solver(filled(indices, frame, 0, self.basis.size))

    @cached_property
    def _diagonal(self) -> Array | None:
        return self._matrix.diagonal() if is_diagonal(self._matrix) else None

    @cached_property
    def _multiplier(self) -> Callable[[Array], Array]:
        return multiplier(self._matrix)

    @cached_property
    def _eigenspace(self) -> Eigenspace:
        reserve(4 * self.basis.size**2, "a matrix's eigenvectors", "give a sparse matrix")
        matrix = dense(self._matrix)
        values, vectors = interruptibly(lambda: np.linalg.eigh(matrix), 4 * len(matrix) ** 3)
        values = np.clip(values, self._bounds.lower, self._bounds.upper)
        return Eigenspace(self.basis.everything, vectors, values)

    @cached_property
    def _krylov(self) -> RationalKrylov:
        return RationalKrylov(self._matrix, self.sharpened().bounds())

    @cached_property
    def _solver(self) -> Solver | None:
        return factorised(self._matrix)

    def _as_matrices(self, factors: Sequence[Factor]) -> list[MatrixFactor] | None:
        """None unless each factor is a matrix or the identity."""
        if not all(isinstance(factor, MatrixFactor | Identity) for factor in factors):
            return None
        return [
            factor
            if isinstance(factor, MatrixFactor)
            else diagonal_matrix(self.basis, np.ones(self.basis.size))
            for factor in factors
        ]

    def simplified_sum(self, terms: Sequence[tuple[float, Factor]]) -> Factor | None:
        weights, factors = zip(*terms, strict=True)
        if (matrices := self._as_matrices(factors)) is None:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = [
                matrix._stated.scaled(weight)
                for weight, matrix in zip(weights, matrices, strict=True)
            ]
            total = reduce(Enclosure.plus, scaled)
        return self._made_of(matrices, total, partial(origin_of_sum, weights))

    def simplified_product(self, factors: Sequence[Factor]) -> Factor | None:
        if (matrices := self._as_matrices(factors)) is None:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            product = reduce(Enclosure.times, [matrix._stated for matrix in matrices])
        return self._made_of(matrices, product, origin_of_product)

    def _made_of(
        self,
        matrices: Sequence[MatrixFactor],
        result: Enclosure,
        origin_of: Callable[[Sequence[Origin]], Origin],
    ) -> MatrixFactor:
        made = MatrixFactor(self.basis, result, sum(matrix._operands for matrix in matrices))
        if result.radius is not None:
            made._origin = origin_of([matrix._as_operand for matrix in matrices])
        return made
