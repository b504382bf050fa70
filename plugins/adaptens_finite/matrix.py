"""A dense or sparse matrix, as a factor on a finite basis.

The user's matrix M acts on the values at the points. The coefficients are these values times the
roots of the points' weights, which form the diagonal matrix W^(1/2). Images are exact. Sums and
products of matrices are formed explicitly, which gives sharper bounds than those of their parts.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import matmul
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
    GalerkinMatrix,
    Matrix,
    Solver,
    cached_property,
    dense,
    diagonal,
    entries,
    factorised,
    filled,
    is_diagonal,
    linear_combination,
    sparse,
    stored,
)

from .finite import Finite
from .krylov import RationalKrylov
from .matrix_bounds import matrix_bounds

_MAX_EIGH = 1500  # beyond, a rational Krylov space costs less than all eigenvectors


def matrix_factor(basis: Finite, *, matrix: Any) -> MatrixFactor:
    """The factor that maps the values v to `matrix @ v`."""
    given = matrix if hasattr(matrix, "tocsr") else real_array("matrix", matrix, 2)
    if given.shape != (basis.size, basis.size):
        raise ArgumentError(
            f"matrix must have the shape {(basis.size, basis.size)} on a basis of {basis.size} "
            f"points, not {given.shape}"
        )
    if isinstance(given, np.ndarray):
        return MatrixFactor(basis, given * (basis.roots[:, None] / basis.roots))
    weighted = sparse(given).copy()
    weighted.data = real_array("matrix", weighted.data)
    weighted.data *= (
        np.repeat(basis.roots, np.diff(weighted.indptr)) / basis.roots[weighted.indices]
    )
    return MatrixFactor(basis, weighted)


def diagonal_matrix(basis: Finite, values: Array) -> MatrixFactor:
    """The factor that scales point i by values[i]."""
    return MatrixFactor(basis, diagonal(values))


@final
class MatrixFactor(Factor):
    """Holds W^(1/2) M W^(-1/2), which acts on coefficients as the user's M does on values."""

    basis: Finite
    projects = exact = True

    def __init__(self, basis: Finite, matrix: Matrix) -> None:
        self.basis, matrix = basis, stored(matrix)
        if not np.isfinite(entries(matrix)).all():
            raise ArgumentError("matrix overflows: scale it down")
        # A matrix counts as symmetric if a few roundings explain its skew part: entry by entry, or
        # in norm, as for a computed Q D Q^T.
        skew, size = abs(matrix - matrix.T), abs(matrix)
        self._symmetric = bool(
            entries(skew - 16 * EPS * size).max(initial=0) <= 0
            or skew.sum(axis=1).max() <= 8 * EPS * size.max()
        )
        self._matrix = stored(matrix + (matrix.T - matrix) / 2) if self._symmetric else matrix

    def __getstate__(self) -> dict[str, Any]:
        kept = ("basis", "_matrix", "_symmetric", "_bounds")  # factorisations do not pickle
        return {key: self.__dict__[key] for key in kept if key in self.__dict__}

    @cached_property
    def _digest(self) -> bytes:
        matrix, digest = self._matrix, hashlib.sha256()
        digest.update((entries(matrix) + 0.0).tobytes())  # + 0.0 turns -0.0 into 0.0
        if not isinstance(matrix, np.ndarray):
            digest.update(np.concatenate([matrix.indptr, matrix.indices], dtype=np.int64).tobytes())
        return digest.digest()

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
        return matrix_bounds(self._matrix, self._symmetric, self.basis.roots)

    def bounds(self) -> Bounds:
        return self._bounds

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        if self._diagonal is not None:
            count_operations(frame.size)
            return Coefficients(indices, self._diagonal[indices] * frame)
        count_operations(2 * self._matrix.size * frame.shape[1])
        image = self._matrix @ filled(indices, frame, 0, self.basis.size)
        if 2 * len(indices) < len(image):  # a sparse matrix keeps a small support small
            support = image.any(axis=1)
            support[indices[:, 0]] = True
            if not support.all():
                return Coefficients(self.basis.everything[support], image[support])
        return Coefficients(self.basis.everything, image)

    def galerkin_matrix(self, indices: Indices, tol: float) -> GalerkinMatrix:
        if len(indices) == self.basis.size:
            return GalerkinMatrix(self._matrix)
        return GalerkinMatrix(stored(self._matrix[indices[:, 0]][:, indices[:, 0]]))

    def transpose(self) -> Factor:
        if self._symmetric:
            return self
        adjoint = MatrixFactor(self.basis, self._matrix.T)
        if "_bounds" in self.__dict__:  # they are the same, and costly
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
    def _eigenspace(self) -> Eigenspace:
        reserve(4 * self.basis.size**2, "a matrix's eigenvectors", "give a sparse matrix")
        values, vectors = np.linalg.eigh(dense(self._matrix))
        values = np.clip(values, self._bounds.lower, self._bounds.upper)
        return Eigenspace(self.basis.everything, vectors, values)

    @cached_property
    def _krylov(self) -> RationalKrylov:
        return RationalKrylov(self._matrix, self._bounds)

    @cached_property
    def _solver(self) -> Solver | None:
        return factorised(self._matrix)

    def _matrices_of(self, factors: Iterable[Factor]) -> list[Matrix]:
        """The matrices of those factors that are matrices or the identity. Others are left out."""
        return [
            factor._matrix
            if isinstance(factor, MatrixFactor)
            else diagonal(np.ones(self.basis.size))
            for factor in factors
            if isinstance(factor, MatrixFactor | Identity)
        ]

    def simplified_sum(self, terms: Sequence[tuple[float, Factor]]) -> Factor | None:
        matrices = self._matrices_of(factor for _, factor in terms)
        if len(matrices) < len(terms):
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            total = linear_combination([(w, m) for (w, _), m in zip(terms, matrices, strict=True)])
        return MatrixFactor(self.basis, total)

    def simplified_product(self, factors: Sequence[Factor]) -> Factor | None:
        matrices = self._matrices_of(factors)
        if len(matrices) < len(factors):
            return None
        product, absolute_product = reduce(matmul, matrices), reduce(matmul, map(abs, matrices))
        # Entries that cancel may differ from their mirror images by more than a few ulps.
        if entries(abs(product - product.T) - 8 * EPS * absolute_product).max(initial=0) <= 0:
            product = (product + product.T) / 2
        return MatrixFactor(self.basis, product)
