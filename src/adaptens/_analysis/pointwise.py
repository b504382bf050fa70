"""The pointwise product of two tensors.

Each basis multiplies all pairs of columns of the two frames, and `_linalg.entrywise` joins them. A
basis may give its products on a richer one, as wavelets do on those of a higher order. The result
is then projected back, if the basis can do that, so that it can be used beside its factors.
"""

from __future__ import annotations

import math
import warnings
from typing import Protocol, runtime_checkable

import numpy as np

from .._errors import ArgumentError, ConvergenceWarning
from .._interfaces.basis import Basis
from .._interfaces.coefficients import Coefficients
from .._interfaces.format import as_format
from .._interfaces.tensors.conversion import (
    aligned,
    supports,
    tensor_from_network,
    with_size_of_terms,
)
from .._interfaces.tensors.frames import singular_frames, with_frames
from .._interfaces.tensors.tensor import Tensor
from .._linalg.dense import unfolding
from .._linalg.entrywise import PRODUCT_REMEDY, graded, product_network
from .._linalg.indices import gather, union
from .._linalg.per_mode import PerMode
from .._linalg.scale import Scale
from .._resources import reserve
from .._types import Array, Indices
from .networks import Mode, unit_network

_ROUNDING = 1e-14  # relative: what is spent on lowering the ranks
# A projection meets the first of these relative tolerances, and goes on to the others while a mode
# has fewer members than this. Wavelets of order 2 would need a million for the last.
_PROJECTION_RTOLS, _FEW_MEMBERS = (1e-8, 1e-10, 1e-12), 2**13
_LARGEST_MISFIT = 1e-7  # a digit above the error of the roughest projection


@runtime_checkable
class ProjectingBasis(Protocol):
    """A basis whose `products` come on another basis, and which can expand them again."""

    def project_from(
        self, source: Basis, indices: Indices, frame: Array, tol: float
    ) -> Coefficients:
        """The functions in `frame` on `source`, which `products` has returned, to `tol` in all."""


def product(u: Tensor, v: Tensor) -> Tensor:
    """u * v, in the format of the first one with the most modes."""
    u, v = aligned([u, v])
    format, count = u.format, len(u.bases)
    binary = format if format.tree(count).is_binary else as_format("ht")
    x, y = (graded(unit_network(factor.to(binary))) for factor in (u, v))
    sides = zip(u.bases, supports(u), x.frames, supports(v), y.frames, strict=True)
    bases, indices, frames = zip(*(_all_products(*mode) for mode in sides), strict=True)
    exact = tensor_from_network(bases, indices, product_network(x, y, frames), binary)
    w = _projected(exact.recompress(rtol=_ROUNDING), u.bases)
    _warn_if_swamped(w, u, v)
    return with_size_of_terms(w.to(format), None)


def _warn_if_swamped(w: Tensor, u: Tensor, v: Tensor) -> None:
    """Compare the integral of w = u * v with the inner product of its factors.

    Errors are relative to the norm of w, which may dwarf its values on most of the domain. The
    square of Hermite's member n has a norm near 3^n, and nearly all of it lies in the far tails.
    """
    sizes = u.magnitude(), v.magnitude()
    if not all(sizes) or any(basis.gram(basis.first(1)) is not None for basis in set(u.bases)):
        return
    first, second = (Scale.of(1.0) / size for size in sizes)
    misfit = abs(w.scaled(first * second).integral() - u.scaled(first).inner(v.scaled(second)))
    if not misfit <= _LARGEST_MISFIT:
        warnings.warn(
            f"u * v has lost digits: its integral is off by {misfit:.1e} times the factors' norms. "
            "Its own norm lies in a tiny part of the domain, such as the tails of Hermite "
            "polynomials of high degree. coarsen() the factors first, or use "
            "cross(lambda x: u(x) * v(x), u.bases)",
            ConvergenceWarning,
            stacklevel=4,
        )


def _all_products(basis: Basis, rows_u: Indices, u: Array, rows_v: Indices, v: Array) -> Mode:
    """The frame whose column a r + b is column a of u times column b of v, which has r."""
    indices = union([rows_u, rows_v])[0]
    reserve(6 * len(indices) * u.shape[1] * v.shape[1], "a frame of u * v", PRODUCT_REMEDY)
    left = gather(rows_u, u, indices).repeat(v.shape[1], axis=1)
    right = np.tile(gather(rows_v, v, indices), u.shape[1])
    target, indices, frame = basis.products(indices, left, right)
    if target.gram(target.first(1)) is not None:
        raise ArgumentError(
            f"u * v is not available on {basis!r}: it is not orthonormal in L2, so its plugin must "
            "override Basis.products"
        )
    return target, indices, frame


def _projected(w: Tensor, bases: tuple[Basis, ...]) -> Tensor:
    """w on these bases, in each mode whose variables all can project."""
    targets = [
        new if all(map(_is_reachable, old.parts, new.parts)) else old
        for old, new in zip(w.bases, bases, strict=True)
    ]
    changed = sum(
        part != source
        for old, new in zip(w.bases, targets, strict=True)
        for source, part in zip(old.parts, new.parts, strict=True)
    )
    if not changed:
        return Tensor(tuple(targets), w.format, w._stored)
    w, frames = singular_frames(w)

    def project(mode: int) -> tuple[Indices, Array, float]:
        (indices, frame, s), old, new = frames[mode], w.bases[mode], targets[mode]
        if old == new:
            return indices, frame, 0.0
        for rtol in _PROJECTION_RTOLS:
            tol = rtol / math.sqrt(changed)  # the errors of projections add in squares
            rows, weighted, error = _projected_frame(old, new, indices, frame * s, tol)
            if len(rows) >= _FEW_MEMBERS:
                break
        return rows, weighted / s, error

    modes = [project(mode) for mode in range(len(bases))]
    if (error := math.hypot(*(mode[2] for mode in modes))) > _PROJECTION_RTOLS[0]:
        message = f"u * v reached a relative error of {error:.3g} only: use a basis of higher order"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    result = with_frames(w, PerMode.of(mode[:2] for mode in modes))
    return Tensor(tuple(targets), w.format, result._stored)


def _is_reachable(source: Basis, target: Basis) -> bool:
    return source == target or isinstance(target, ProjectingBasis)


def _projected_frame(
    source: Basis, target: Basis, indices: Indices, frame: Array, tol: float
) -> tuple[Indices, Array, float]:
    """The frame on `target`, and its error. Each variable in turn is projected to `tol`."""
    errors, start = [], 0
    for old, new in zip(source.parts, target.parts, strict=True):
        if old != new:
            assert isinstance(new, ProjectingBasis)
            before, own, after = np.split(indices, [start, start + old.width], axis=1)
            rows, row = np.unique(own, axis=0, return_inverse=True)
            others, other = np.unique(np.hstack([before, after]), axis=0, return_inverse=True)
            reserve(len(rows) * len(others) * frame.shape[1], "a frame of u * v", PRODUCT_REMEDY)
            box = np.zeros((len(rows), len(others), frame.shape[1]))
            box[row.ravel(), other.ravel()] = frame
            done = new.project_from(old, rows, unfolding(box, 0), tol)
            errors.append(done.error)
            indices, frame = _unboxed(done, others, start)
        start += new.width
    return indices, frame, math.hypot(*errors)


def _unboxed(box: Coefficients, others: Indices, start: int) -> tuple[Indices, Array]:
    """The frame on each of `others` with each row of `box` put in at the column `start`."""
    tiled, own = np.tile(others, (len(box.indices), 1)), box.indices.repeat(len(others), axis=0)
    indices = np.hstack([tiled[:, :start], own, tiled[:, start:]])
    order = np.lexsort(indices.T[::-1])
    return indices[order], box.values.reshape(len(indices), -1)[order]
