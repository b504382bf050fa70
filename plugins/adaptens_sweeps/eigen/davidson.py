"""The lowest eigenpairs of a local problem, roughly: Davidson's method for a block of vectors."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import final

import numpy as np
from scipy import linalg

from adaptens.toolkit import Array, reserve
from adaptens.toolkit.provisional import EPS

from ..alternation import REDUCTION
from ..local import LocalSystem
from ..preconditioners import diagonal_of, local_matrix, on_axes, reductions, vectors_diagonal
from ..shifted import shifted_inverse

_ALWAYS_DENSE = 64  # unknowns, for which LAPACK is quicker than two steps here
_STEPS = 20  # of one solve at most; with 6, close values take twice as many sweeps to part
_SEARCH_ENTRIES = 2**24  # for large cores, fewer steps are taken
_INDEPENDENT = 1e-7  # the least share of a new vector that lies outside the earlier ones

Corrections = Callable[[Array, Array], Array]
"""From rows of residuals, (m, n), and their values to rows of corrections."""


@final
class LocalPencil:
    """The local operator and the local mass of one site. Vectors are rows of length p q r.

    A mass of None is the identity.
    """

    def __init__(self, local: LocalSystem, mass: LocalSystem | None) -> None:
        self._local, self._mass = local, mass
        self._shape = local.left.size, local.middle.size, local.right.size

    def lowest(self, start: Array, least: float) -> tuple[Array, Array, float, float]:
        """As many lowest values and vectors as `start` has rows, and the norm of their residuals.

        That norm is given at the start and at the end. It need not fall below `least`.
        """
        count, size = start.shape
        if size <= max(_ALWAYS_DENSE, 4 * count) and not self._local.middle.is_sparse:
            return *self._dense(count), 0.0, 0.0
        steps = min(max(_SEARCH_ENTRIES // start.size, 2), _STEPS)
        reserve(3 * (steps + 2) * start.size, "the search space of a local eigenproblem")
        corrections, guesses = self._preconditioner(count)
        basis, images, weighted = np.empty((3, (steps + 2) * count, size))
        new, used, before = np.vstack([start, guesses]), 0, 0.0
        for step in range(steps + 1):
            first, used = used, _extend(basis, used, new)
            if used < count:
                raise FloatingPointError("the vectors of a local eigenproblem are dependent")
            if used == first:
                break
            images[first:used] = self._images(self._local, basis[first:used])
            if self._mass:
                weighted[first:used] = self._images(self._mass, basis[first:used])
            V, MV = basis[:used], (weighted if self._mass else basis)[:used]
            self._local.spend(2 * V.size * (used + 8 * count))
            values, Y = _lowest(V @ images[:used].T, V @ MV.T if self._mass else None, count)
            residuals = Y @ images[:used] - (values[:, None] * Y) @ MV
            norms = np.linalg.norm(residuals, axis=1)
            misfit = float(np.linalg.norm(norms))
            before = before if step else misfit
            wanted = max(least, REDUCTION * before)
            if misfit <= wanted or step == steps:
                break
            is_open = norms > wanted / (2 * count**0.5)
            new = corrections(residuals[is_open], values[is_open])
        return values, Y @ V, before, misfit

    def _images(self, system: LocalSystem, rows: Array) -> Array:
        return np.array([system.apply(row.reshape(self._shape)).ravel() for row in rows])

    def _dense(self, count: int) -> tuple[Array, Array]:
        mass = local_matrix(self._mass) if self._mass else None
        return _lowest(local_matrix(self._local), mass, count)

    def _preconditioner(self, count: int) -> tuple[Corrections, Array]:
        """It also guesses the lowest vectors, which no residual of an exact higher one leads to."""
        local, shape = self._local, self._shape
        if local.middle.is_sparse:
            inverse = shifted_inverse(local)

            def by_inverse(rows: Array, values: Array) -> Array:
                return np.array([inverse(row.reshape(shape)).ravel() for row in rows])

            return by_inverse, np.empty((0, math.prod(shape)))

        axes = reductions(local, triangular=False)
        tests, trials = [axis.test for axis in axes], [axis.trial for axis in axes]
        masses = vectors_diagonal(self._mass, trials)
        levels = diagonal_of(local, axes) / masses
        order = np.argsort(levels, axis=None)[: count + 1]
        lowest = levels.ravel()[order]
        # Near a value, the inverse would only give back the vector that is there already.
        least = max(lowest[-1] - lowest[0], 1e-3 * np.ptp(levels), EPS * np.abs(levels).max())
        least = min(least, float(np.median(levels) - lowest[0]) or least) / 2 or 1.0

        def by_diagonal(rows: Array, values: Array) -> Array:
            local.spend(4 * rows.size * sum(shape))
            pivots = (masses * np.maximum(levels - value, least) for value in values)
            pairs = zip(rows.reshape(-1, *shape), pivots, strict=True)
            scaled = (on_axes(r, tests) / pivot for r, pivot in pairs)
            return np.array([on_axes(y, trials).ravel() for y in scaled])

        first, second, third = (
            trial[:, columns]
            for trial, columns in zip(trials, np.unravel_index(order[:count], shape), strict=True)
        )
        return by_diagonal, np.einsum("ik,jk,lk->kijl", first, second, third).reshape(count, -1)


def _lowest(form: Array, gram: Array | None, count: int) -> tuple[Array, Array]:
    """The lowest values of the symmetric parts, and their vectors as rows."""
    if not np.isfinite(form).all() or len(form) < count:
        raise FloatingPointError("a local eigenproblem has overflowed, or is too small")
    if gram is None:
        values, vectors, failed = linalg.lapack.dsyevd((form + form.T) / 2)
    else:
        values, vectors, failed = linalg.lapack.dsygvd((form + form.T) / 2, (gram + gram.T) / 2)
    if failed:
        raise np.linalg.LinAlgError("a local eigenproblem has no solution")
    return values[:count], vectors[:, :count].T


def _extend(basis: Array, used: int, rows: Array) -> int:
    """Append what the rows add to the first `used` orthonormal ones, and return the new number."""
    for row in rows:
        size = float(np.linalg.norm(row))
        for _ in range(2):  # the second pass removes the rounding of the first
            row = row - (basis[:used] @ row) @ basis[:used]
        if (left := float(np.linalg.norm(row))) > _INDEPENDENT * size:
            basis[used], used = row / left, used + 1
    return used
