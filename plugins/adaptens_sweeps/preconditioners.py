"""Approximate inverses of a local operator whose three axes have dense matrices.

On each axis, the other two are replaced by their means. That leaves one matrix, the *mean field*.
In its eigenvectors on every axis, the local operator is near its own diagonal; in its Schur
vectors, near its own upper triangle. Both are exact if each axis has only one matrix besides a
mass matrix, as in a Kronecker sum or in I + K x K x K. The diagonal needs a symmetric one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Any, final

import numpy as np
from scipy import linalg

from adaptens.toolkit import Array, count_operations, reserve
from adaptens.toolkit.provisional import EPS, dense

from .gmres import Map
from .kernels.products import transformed
from .kernels.triangular import back_substitute
from .legs import NO_IDENTITY, Matrices
from .local import LocalSystem
from .pieces import by_rows

_SAME_FIELD = 0.995  # the cosine between two mean fields from which they share their vectors
_WORST_MASS = 1e8  # the condition of a mass matrix, beyond which its inverse is mere rounding


@final
@dataclass(frozen=True, eq=False)
class Reduction:
    """For each matrix M of an axis, `reduced` holds test @ M @ trial, or the diagonal of that."""

    field: Array
    test: Any
    trial: Any
    reduced: Any


def diagonal_inverse(local: LocalSystem) -> Map:
    """Of the diagonal in the eigenvectors of the mean fields' symmetric parts."""
    axes = reductions(local, triangular=False)
    pivots = regularised(diagonal_of(local, axes))
    tests, trials = [axis.test for axis in axes], [axis.trial for axis in axes]

    def inverse(r: Array) -> Array:
        local.spend(4 * r.size * sum(r.shape))
        return on_axes(on_axes(r, tests) / pivots, trials)

    return inverse


def on_axes(x: Array, matrices: list[Array]) -> Array:
    """The Kronecker product of three square matrices times x."""
    first, *others = matrices
    return by_rows(
        lambda rows: transformed(x, first[rows], *others), len(x), 2 * x.size * sum(x.shape)
    )


def diagonal_of(local: LocalSystem, axes: list[Reduction]) -> Array:
    """The operator's diagonal in the vectors of its own axes, (p, q, r)."""
    return np.asarray(_contracted(local.coupling.core, [axis.reduced for axis in axes]))


def vectors_diagonal(local: LocalSystem | None, trials: list[Array]) -> Array:
    """The same in any vectors. None stands for the identity."""
    if local is None:
        return np.asarray(reduce(np.multiply.outer, (np.square(t).sum(axis=0) for t in trials)))
    axes = zip((local.left, local.middle, local.right), trials, strict=True)
    diagonals = [
        np.array([((matrix @ t) * t).sum(axis=0) for matrix in axis.galerkin]) for axis, t in axes
    ]
    return np.asarray(_contracted(local.coupling.core, diagonals))


def triangular_inverse(local: LocalSystem) -> Map:
    """Of the upper triangle in the Schur vectors of the mean fields."""
    axes, core = reductions(local, triangular=True), local.coupling.core
    first, second, third = (axis.reduced for axis in axes)
    diagonals = [axis.reduced.diagonal(axis1=1, axis2=2) for axis in axes]
    reciprocals = 1 / regularised(_contracted(core, diagonals))
    third = np.ascontiguousarray(third.swapaxes(1, 2))
    terms, weights = np.ascontiguousarray(np.argwhere(core)), core[core != 0]

    def inverse(r: Array) -> Array:
        local.spend(4 * r.size * (4 + len(terms)) * sum(r.shape))
        x = _contracted(r, [axis.test.T for axis in axes])
        back_substitute(x, first, second, third, terms, weights, reciprocals)
        return np.ascontiguousarray(_contracted(x, [axis.trial.T for axis in axes]).real)

    return inverse


def local_matrix(local: LocalSystem) -> Array:
    """The whole matrix, (p q r, p q r)."""
    axes = local.left, local.middle, local.right
    p, q, r = (axis.size for axis in axes)
    size = p * q * r
    reserve(3 * size**2, "the matrix of a local system")
    local.spend(size**3)
    stacks = (np.array(list(map(dense, a.galerkin))) if a.is_sparse else a.galerkin for a in axes)
    entries = _contracted(local.coupling.core, [stack.reshape(len(stack), -1) for stack in stacks])
    return entries.reshape(p, p, q, q, r, r).transpose(0, 2, 4, 1, 3, 5).reshape(size, size)  # type: ignore[no-any-return]


def exact_inverse(local: LocalSystem) -> Map:
    """By an LU factorisation of the whole local matrix."""
    factors, rows, _ = linalg.lapack.dgetrf(local_matrix(local))
    np.fill_diagonal(factors, regularised(factors.diagonal()))
    return lambda v: linalg.lapack.dgetrs(factors, rows, v.ravel())[0].reshape(v.shape)


def regularised(pivots: Any) -> Any:
    """With those that are zero up to rounding moved away from it."""
    sizes = np.abs(pivots)
    floor = EPS * sizes.max() or 1.0
    return pivots if sizes.min() >= floor else np.where(sizes < floor, floor, pivots)


def _contracted(core: Any, matrices: list[Any]) -> Any:
    """The sum over (a, b, c) of core[a, b, c] first[a, i] second[b, j] third[c, k]."""
    first, second, third = matrices
    moved = (first.T @ core.reshape(len(core), -1)).reshape(-1, *core.shape[1:])
    return second.T @ moved @ third


def mean_field_weights(local: LocalSystem) -> list[Array]:
    """For each axis, the weights of its matrices in its mean field."""
    core, (left, middle, right) = (
        local.coupling.core,
        (m.means for m in (local.left, local.middle, local.right)),
    )
    without_last = core @ right
    return [without_last @ middle, left @ without_last, left @ (middle @ core)]


def reductions(local: LocalSystem, *, triangular: bool) -> list[Reduction]:
    axes = local.left, local.middle, local.right
    return [
        reduction(*pair, triangular) for pair in zip(axes, mean_field_weights(local), strict=True)
    ]


def reduction(axis: Matrices, weights: Array, triangular: bool) -> Reduction:
    """The vectors of one axis. Those of a mode are kept, and serve again for a similar field."""
    matrices, size = axis.galerkin, axis.size
    flat, mass = matrices.reshape(len(matrices), -1), None
    if axis.identity != NO_IDENTITY:  # it moves no eigenvector, but may swamp the rest
        weights = weights.copy()
        weights[axis.identity] = 0.0
    field = weights @ flat
    field[:: size + 1] -= weights @ axis.means
    field /= np.linalg.norm(field) or 1.0
    kept = axis.cache.get(triangular)
    if kept and (abs(kept.field @ field) >= _SAME_FIELD or not field.any()):
        return kept  # type: ignore[no-any-return]
    count_operations((100 if triangular else 10 + 2 * len(matrices)) * size**3)
    reserve(4 * matrices.size, "the eigenvectors of a mode")
    matrix = field.reshape(size, size)
    if axis.identity == NO_IDENTITY and (mass := _mass(matrices)) is not None:
        matrix = (weights @ flat).reshape(size, size)
    test, trial = (_schur_vectors if triangular else _eigenvectors)(matrix, mass)
    images = matrices @ trial
    reduced = test @ images if triangular else np.einsum("aij,ij->aj", images, trial)
    if triangular and axis.identity != NO_IDENTITY:
        reduced[axis.identity] = np.eye(size)
    axis.cache[triangular] = Reduction(field, test, trial, reduced)
    return axis.cache[triangular]  # type: ignore[no-any-return]


def _mass(matrices: Array) -> Array | None:
    """The combination of the matrices that is nearest to the identity, if it is invertible."""
    flat, size = matrices.reshape(len(matrices), -1), matrices.shape[1]
    flat = flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-300)
    weights = np.linalg.lstsq(flat @ flat.T, flat[:, :: size + 1].sum(axis=1), rcond=1e-12)[0]
    mass: Array = (weights @ flat).reshape(size, size)
    values = np.linalg.eigvalsh(mass + mass.T)
    return mass if values[0] * _WORST_MASS > values[-1] > 0 else None


def _eigenvectors(matrix: Array, mass: Array | None) -> tuple[Array, Array]:
    if mass is None:
        vectors = linalg.lapack.dsyevd(matrix + matrix.T)[1]
    else:
        vectors = linalg.lapack.dsygvd(matrix + matrix.T, (mass + mass.T) / 2)[1]
    return np.ascontiguousarray(vectors.T), np.ascontiguousarray(vectors)


def _schur_vectors(matrix: Array, mass: Array | None) -> tuple[Any, Any]:
    inverse = np.eye(len(matrix)) if mass is None else np.linalg.inv(mass)
    vectors = linalg.schur(inverse @ matrix, "complex", check_finite=False)[1]
    return vectors.conj().T @ inverse, vectors
