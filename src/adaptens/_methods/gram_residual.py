"""The norm of f - A u for an affine A, from Gram matrices, without forming the residual.

Write u and f as trains whose spatial frames U and F hold all their weight. Then

    A u - f = the sum over j of (A_j U) x (T_j times the cores of u) - F x (the cores of f),

and its squared norm is the sum of the inner products of these m + 2 *parts*. Each inner product
starts as the Gram matrix of two spatial frames, in the coordinates of the dual norm, and is carried
through the cores from left to right. Beyond parameter j, part j has the same cores as part 0, and
joins it: their sum is called *finished*. So the pair i < j is carried through i cores only, and the
work is about m^3 p r^3 / 6 products, for the rank r and p functions of a parameter.

Squares lose half the digits. Their rounding is added to the result, and if that would spoil it,
there is none.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import final

import numpy as np

from .._algebra.affine_form import AffineForm
from .._interfaces.coefficients import Coefficients
from .._interfaces.factor import Factor
from .._interfaces.metric import Coordinates
from .._interfaces.tensors.conversion import padded
from .._interfaces.tensors.tensor import Tensor
from .._interfaces.tensors.trains import Train
from .._linalg.dense import frobenius, qr, scale_of
from .._linalg.indices import gather, locate, union
from .._linalg.rounding import EPS
from .._resources import count_operations, parallel_map, reserve
from .._types import Array, Indices

_BLOCK = 1024  # rows; enough for the products to run at full speed
_MOST_WORK = 3e12  # operations; with so many parameters, APPLY is the quicker, as it grows as m^2


def gram_residual(
    form: AffineForm, coordinates: Coordinates, u: Tensor, f: Tensor, tol: float
) -> tuple[float, float, bool] | None:
    """The residual's dual norm, a bound of that number's error, and whether this is proved."""
    x, b = (Train.of(padded(v, form.bases), form.order) for v in (u, f))
    count = len(x.cores)
    work = sum(2 * (count - k) ** 2 * c.size * max(c.shape) for k, c in enumerate(x.cores))
    # The roundings in all the sums that an entry passes through, each taken at its worst.
    rounding = EPS * sum(core.size / core.shape[2] for core in x.cores)
    if x.exponent or b.exponent or work > _MOST_WORK:
        return None
    x, share = _in_singular_vectors(x, coordinates), tol / (2 * count + 1)
    spatial, images = _spatial_frames(form, coordinates, x, b, share)
    sizes = np.array([frobenius(frame) for frame in spatial])
    norms = np.array([1.0, *(T.bounds().norm for T in form.parametric), 1.0])
    size, rows = float(sizes @ norms), len(spatial[0])
    rounding += EPS * (min(rows, _BLOCK) + rows / _BLOCK + count)
    # It adds in squares to a residual that is expected to be ten times `tol`.
    if not (1e-100 < size < 1e100 and rounding * size**2 <= (4 * tol) ** 2):
        return None
    modes = [_Mode(T, x, b, j, share / (sizes[j] or 1.0)) for j, T in enumerate(form.parametric, 1)]
    error = sum(image.error * norm for image, norm in zip(images, norms, strict=False))
    error += sum(mode.error * size for mode, size in zip(modes, sizes[1:], strict=False))
    squares = max(_sum_of_inner_products(spatial, modes), 0.0) + rounding * size**2
    beyond = [
        _beyond(T, x, j, spatial[j], modes[j - 1].rows, rounding, 2 * tol / math.sqrt(count))
        for j, T in enumerate(form.parametric, 1)
        if not T.exact
    ]
    tails = [form.tail * frobenius(x.frames[0]), *(part.tail for part in beyond)]
    return (
        coordinates.stretch * math.hypot(math.sqrt(squares), *tails),
        coordinates.stretch * float(error),
        all(part.guaranteed for part in images + beyond) and all(m.guaranteed for m in modes),
    )


def _in_singular_vectors(x: Train, coordinates: Coordinates) -> Train:
    """The same train, with the columns of its first frame descending in the norm."""
    if not x.cores:
        return x
    frame = coordinates.from_solution(x.indices[0], x.frames[0])[1]
    frame = frame / scale_of(frame)
    rotation = np.linalg.eigh(frame.T @ frame)[1][:, ::-1]
    frames = [x.frames[0] @ rotation, *x.frames[1:]]
    return replace(x, frames=frames, cores=[np.tensordot(rotation.T, x.cores[0], 1), *x.cores[1:]])


def _spatial_frames(
    form: AffineForm, coordinates: Coordinates, x: Train, b: Train, tol: float
) -> tuple[list[Array], list[Coefficients]]:
    """A_0 U, ..., A_m U and F on common rows, in the dual norm's coordinates; and the images."""
    reserve(2 * len(form.spatial) * x.frames[0].size, "the images of a frame")

    def image(term: int) -> Coefficients:
        """Without its last columns, as far as they are negligible, as a weak term's are."""
        plain = form.image(term, x.indices[0], x.frames[0], tol / 2 / coordinates.embedding)
        rows, values = coordinates.from_residual(plain.indices, plain.values)
        unit, error = scale_of(values), coordinates.embedding * plain.error
        tails = unit * np.sqrt(np.cumsum(np.square(values[:, ::-1] / unit).sum(axis=0)))
        dropped = min(int(np.count_nonzero(tails <= tol - error)), len(tails) - 1) if term else 0
        error += tails[dropped - 1] if dropped else 0.0
        return Coefficients(
            rows, values[:, : len(tails) - dropped].copy(), 0.0, error, plain.guaranteed
        )

    images = parallel_map(image, range(len(form.spatial)))
    blocks = [(part.indices, part.values) for part in images]
    blocks.append(coordinates.from_residual(b.indices[0], b.frames[0]))
    rows = union([indices for indices, _ in blocks])[0]
    reserve(2 * len(rows) * sum(frame.shape[1] for _, frame in blocks), "the images of a frame")
    return [
        frame if len(own) == len(rows) else gather(own, frame, rows) for own, frame in blocks
    ], images


@final
class _Mode:
    """The cores at one parameter, in common orthonormal coordinates.

    Attributes:
        rows: The members that they are made of. An inexact T_j is projected on those of u and f.
        plain: The core of u, (r, p, r').
        multiplied: That of T_j u, (r, p', r'). Its first p coordinates are those of `plain`.
        load: That of f, (r_f, p', r_f').
        error: A bound of the error in T_j, on a unit vector.
    """

    def __init__(self, T: Factor, x: Train, b: Train, j: int, tol: float) -> None:
        own, load = (x.indices[j], x.frames[j]), (b.indices[j], b.frames[j])
        rows = union([own[0], load[0]])[0]
        if T.exact:
            image = T.apply(*own, tol)
        else:
            galerkin = T.galerkin_matrix(rows, tol)
            values = galerkin.matrix @ gather(*own, rows)
            image = Coefficients(rows, values, 0.0, galerkin.error, galerkin.guaranteed)
        self.rows, p = union([rows, image.indices])[0], x.frames[j].shape[1]
        self.error, self.guaranteed = image.error, image.guaranteed
        blocks = [own, (image.indices, image.values), load]
        triangle = qr(np.hstack([gather(*block, self.rows) for block in blocks]))[1]
        self.plain = triangle[:p, :p] @ x.cores[j - 1]
        self.multiplied = triangle[:, p : 2 * p] @ x.cores[j - 1]
        self.load = triangle[:, 2 * p :] @ b.cores[j - 1]


def _beyond(
    T: Factor, x: Train, j: int, spatial: Array, rows: Indices, rounding: float, tol: float
) -> Coefficients:
    """The norm of part j outside these members of parameter j, as a tail.

    No other part reaches there, so it adds in squares, and need not be resolved.
    """
    gram = np.pad(_inner_products(spatial, spatial), (0, len(x.cores[0]) - spatial.shape[1]))
    for core in x.cores[: j - 1]:
        gram = _carried(gram, core, core)
    core = x.cores[j - 1]
    of_slices = np.tensordot(np.tensordot(gram, core, 1), core, ((0, 2), (0, 2)))  # (p, p)
    squares, vectors = np.linalg.eigh(of_slices)
    weights = vectors * np.sqrt(squares.clip(0) + rounding * frobenius(spatial) ** 2)
    image = T.apply(x.indices[j], x.frames[j] @ weights, tol)
    outside = frobenius(image.values[locate(image.indices, rows) < 0])
    return replace(image, tail=outside + image.error, defect=0.0)


def _inner_products(left: Array, right: Array) -> Array:
    """left^T right, summed in blocks of rows, which keeps the worst rounding small."""
    blocks = (slice(start, start + _BLOCK) for start in range(0, len(left), _BLOCK))
    return np.asarray(sum(left[rows].T @ right[rows] for rows in blocks))


def _carried(grams: Array, left: Array, right: Array) -> Array:
    """From inner products, (..., r, s), to those beyond the cores (r, p, r') and (s, q, s')."""
    shared = min(left.shape[1], right.shape[1])  # the one is zero in any further coordinates
    left, right = left[:, :shared], right[:, :shared]
    count_operations(2 * grams.size * shared * right.shape[2] * (1 + left.shape[2] / len(right)))
    half = grams.reshape(-1, len(right)) @ right.reshape(len(right), -1)
    return left.reshape(-1, left.shape[2]).T @ half.reshape(*grams.shape[:-2], -1, right.shape[2])


def _sum_of_inner_products(spatial: Sequence[Array], modes: Sequence[_Mode]) -> float:
    *parts, load = spatial
    rank, columns = parts[0].shape[1], np.hstack(parts)
    is_kept = np.arange(rank) < np.array([part.shape[1] for part in parts])[:, None]

    def tested(first: int, frame: Array, width: int) -> Array:
        """The parts from `first` on against this frame, padded with zeros to (parts, r, width)."""
        later = columns[:, np.count_nonzero(is_kept[:first]) :]
        count_operations(2 * later.size * frame.shape[1])
        grams = np.zeros((len(parts) - first, rank, width))
        grams[is_kept[first:], : frame.shape[1]] = _inner_products(later, frame)
        return grams

    def row(i: int) -> Array:
        """The parts j >= i against part i, just before parameter i: (m + 1 - i, r, r)."""
        grams = tested(i, parts[i], rank)
        for mode in modes[: max(i - 1, 0)]:
            reserve(2 * len(grams) * mode.plain.size, "the Gram matrices of a residual")
            grams = _carried(grams, mode.plain, mode.plain)
        return grams

    # Entry 0 is for the finished parts, and the others for those that wait for their parameters.
    against_finished, *rows = parallel_map(row, range(len(parts)))
    against_load = tested(0, load, load.shape[1])
    of_load = _inner_products(load, load)
    for mode, against_arriving in zip(modes, rows, strict=True):
        plain, multiplied = mode.plain, mode.multiplied
        mixed = _carried(against_finished[1], multiplied, plain)
        finished = _carried(against_finished[0], plain, plain) + mixed + mixed.T
        finished += _carried(against_arriving[0], multiplied, multiplied)
        against_finished = (
            finished[None]
            if len(against_arriving) == 1
            else np.concatenate(
                [
                    finished[None],
                    _carried(against_finished[2:], plain, plain)
                    + _carried(against_arriving[1:], plain, multiplied),
                ]
            )
        )
        arriving = _carried(against_load[1], multiplied, mode.load)
        against_load = _carried(np.delete(against_load, 1, axis=0), plain, mode.load)
        against_load[0] += arriving
        of_load = _carried(of_load, mode.load, mode.load)
    return float(against_finished.item() - 2 * against_load.item() + of_load.item())
