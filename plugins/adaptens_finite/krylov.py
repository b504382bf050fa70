"""Ritz pairs of a large sparse symmetric matrix, in a block rational Krylov space.

A preconditioner needs (G + s)^-1 frame for all s >= 0, where the frame has the shape (size, r). The
alternating direction implicit (ADI) iteration solves with G + s for shifts that are spread
geometrically over the spectrum. Its iterates span a small space, (size, m), that serves for every
s. Each shift takes one sparse factorisation, which is kept. No error bound rests on the result.
"""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np

from adaptens.toolkit import Array, Bounds, count_operations, reserve, svd
from adaptens.toolkit.provisional import (
    EPS,
    Matrix,
    Ordering,
    SparseLU,
    diagonal,
    frobenius,
    scale_of,
    sparse,
)

_RATIO = 3.0  # of neighbouring shifts; one sweep over them gains a factor of about 50
_MAX_CONDITION = 1e12  # the widest range of shifts, so that G + shift stays clear of singular
_MAX_VECTORS = 1500  # the projected problem is dense, and costs the cube of this
_MAX_SMOOTHED = 8  # each takes a product in extended precision, which is slow


@final
class RationalKrylov:
    """Works on G = (sign * matrix - offset) / scale, which is positive semidefinite."""

    def __init__(self, matrix: Matrix, bounds: Bounds) -> None:
        self._bounds = bounds
        self._sign = 1.0 if bounds.center >= 0 else -1.0
        signed_bounds = bounds.scaled(self._sign)
        self._offset, self._scale = (
            min(signed_bounds.lower, 0.0),
            scale_of(np.array(signed_bounds.upper)),
        )
        shifted = self._sign * matrix - diagonal(np.full(matrix.shape[0], self._offset))
        self._matrix = sparse(shifted / self._scale)
        self._ordering = Ordering.of(self._matrix)
        high = (signed_bounds.upper - self._offset) / self._scale
        low = max(signed_bounds.lower / self._scale, high / _MAX_CONDITION)
        self._shifts = np.geomspace(high, low, 2 + int(math.log(high / low, _RATIO)))
        self._factors: dict[float, Any] = {}  # no lock: at worst, two threads compute the same one

    def ritz_pairs(self, frame: Array, accuracy: float) -> tuple[Array, Array]:
        """Orthonormal vectors, (size, m), whose span holds `frame`, and their Ritz values."""
        space = self._space(frame / (frobenius(frame) or 1), min(max(accuracy, EPS), 0.1))
        count_operations(8 * space.size * space.shape[1])
        # eigh finds small values only to eps times the largest. In its vectors the matrix is
        # nearly diagonal, and then the SVD of a Cholesky factor loses just half as many digits.
        space = space @ np.linalg.eigh(space.T @ (self._matrix @ space))[1][:, ::-1]
        lift = self._shifts[-1]
        projected = space.T @ (self._matrix @ space) + lift * np.eye(space.shape[1])
        rotation, roots, _ = svd(np.linalg.cholesky(projected))
        vectors = self._smoothed(space @ rotation, roots**2 - lift)
        values = self._sign * (self._scale * (roots**2 - lift) + self._offset)
        return vectors, np.clip(values, self._bounds.lower, self._bounds.upper)

    def _smoothed(self, vectors: Array, values: Array) -> Array:
        """Remove the rounding errors from converged vectors with small Ritz values.

        The matrix magnifies them by its condition, so they would be the floor of every residual.
        """
        # A large shift corrects only the rough part of a vector, and leaves alone the eigenvectors
        # whose values lie far below it.
        shift = float(self._shifts[min(4, len(self._shifts) - 1)])
        low = np.flatnonzero(values < 1e-4 * shift)[-_MAX_SMOOTHED:]
        if len(low):
            precise = vectors[:, low].astype(np.longdouble)
            residual = self._matrix.astype(np.longdouble) @ precise - precise * values[low]
            correction = self._solve(shift, residual.astype(np.float64))
            # A correction well above rounding means that the vector has not converged.
            vectors[:, low] -= correction * (np.linalg.norm(correction, axis=0) < 64 * EPS)
        return vectors

    def _space(self, frame: Array, accuracy: float) -> Array:
        """The span of the ADI iterates. Their residual falls, and tells what may be left out."""
        space = _new_directions(np.zeros((len(frame), 0)), frame, EPS)
        if not space.shape[1]:
            return np.eye(len(frame), 1)
        residual = frame
        # Enough sweeps if each gains a factor of 20, which is less than expected.
        for _ in range(math.ceil(math.log(accuracy) / math.log(0.05))):
            for shift in self._shifts.tolist():
                step = 2 * shift * self._solve(shift, residual)
                residual = residual - step
                # What is left out of a step returns in residuals, magnified by up to 1 / shift.
                least = max(accuracy * shift / 8, 4 * EPS * float(np.linalg.norm(step)))
                reserve(3 * (space.size + step.size), "a rational Krylov space")
                space = np.hstack([space, _new_directions(space, step, least)])
                if space.shape[1] >= min(_MAX_VECTORS, len(space)):
                    return space
            left, singular_values, _ = svd(residual)
            if singular_values[0] <= accuracy:
                break
            residual = (left * singular_values)[:, singular_values > accuracy]
        return space

    def _solve(self, shift: float, block: Array) -> Array:
        if shift not in self._factors:
            shifted = sparse(self._matrix + diagonal(np.full(len(block), shift)))
            self._factors[shift] = SparseLU.of(shifted, self._ordering, threshold=0.0)
        return self._factors[shift].solve(block)  # type: ignore[no-any-return]


def _new_directions(space: Array, block: Array, least: float) -> Array:
    """Orthonormal columns for the parts of `block` outside `space` that exceed `least`."""
    count_operations(8 * space.size * block.shape[1] + 12 * block.size * block.shape[1])
    for threshold in (least, 0.5):  # the second pass removes what rounding left of the space
        if block.shape[1]:
            left, singular_values, _ = svd(block - space @ (space.T @ block))
            block = left[:, singular_values > threshold]
    return block
