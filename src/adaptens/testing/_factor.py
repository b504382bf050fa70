"""The checks of a factor.

The factor is applied to a few frames on the first members, to falling tolerances. Its finest result
stands in for the exact image, within its own error. The images of single members give a section of
the matrix, on which the bounds and the transpose are checked.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from .._errors import ArgumentError
from .._interfaces.coefficients import Coefficients
from .._interfaces.factor import Factor
from .._linalg.bounds import Bounds
from .._types import Array, Indices
from ._dense import merged, on_rows
from ._hints import Hints
from ._refinement import parts_of, refine, require_errors_hold, require_well_formed
from ._require import (
    ROUNDING,
    norm,
    require,
    require_at_most,
    require_close,
    require_floors_hold,
    require_index_set,
    require_orthonormal,
    require_repeatable,
    unwritten,
)
from ._values import require_pickles

FLOORS = 4  # how many are checked; a section of the matrix tells little of higher eigenvalues
_MANY_ROWS = 200  # beyond those of the argument; a larger image is not refined, to save time


def _frames(factor: Factor) -> list[tuple[Indices, Array]]:
    """A single member; columns of decaying coefficients; and an index set with gaps."""
    rng, indices = np.random.default_rng(0), factor.basis.first(24)
    decaying = rng.standard_normal((len(indices), 3)) * 0.6 ** np.arange(len(indices))[:, None]
    gaps = indices[len(indices) // 3 :: 3].copy()
    return [
        (factor.basis.first(1), np.ones((1, 1))),
        (indices, decaying * [1.0, 0.1, 1e-4]),
        (gaps, rng.standard_normal((len(gaps), 2))),
    ]


def _apply(factor: Factor, indices: Indices, frame: Array, tol: float) -> Coefficients:
    with unwritten("apply", indices, frame):
        image = factor.apply(indices, frame, tol)
    return require_well_formed(image, factor.basis.width, frame.shape[1:])


def _scale(factor: Factor, indices: Indices, frame: Array) -> float:
    """A bound of the image's norm, to which tolerances and rounding are relative."""
    bound = factor.norm_on(indices)
    require(0 <= bound < math.inf, f"norm_on must be finite, not {bound}")
    return bound * norm(frame)


def _refinements(
    factor: Factor, indices: Indices, frame: Array
) -> list[tuple[float, Coefficients]]:
    return refine(
        partial(_apply, factor, indices, frame),
        _scale(factor, indices, frame),
        lambda image: len(image.indices) > len(indices) + _MANY_ROWS,
    )


def _finest(factor: Factor, indices: Indices, frame: Array) -> Coefficients:
    return _refinements(factor, indices, frame)[-1][1]


def _columns(factor: Factor) -> tuple[Indices, Coefficients, float]:
    """The first members, their images, and a bound of the error of these."""
    indices = factor.basis.first(24)
    frame = np.eye(len(indices))
    image = _finest(factor, indices, frame)
    return indices, image, image.error + ROUNDING * _scale(factor, indices, frame)


def errors_hold(factor: Factor, hints: Hints) -> None:
    for indices, frame in _frames(factor):
        refinements = _refinements(factor, indices, frame)
        fine, rounding = refinements[-1][1], ROUNDING * _scale(factor, indices, frame)
        refinements.append((math.inf, _apply(factor, indices, frame, math.inf)))
        rows = merged([image.indices for _, image in refinements])
        exact = on_rows(fine.indices, fine.values, rows)
        for tol, image in refinements:
            require_errors_hold(image, rows, exact, fine.error + rounding, f"at tol={tol:.3g}")


def matches_reference(factor: Factor, hints: Hints) -> None:
    if hints.reference is None:
        return
    for indices, frame in _frames(factor):
        refinements = _refinements(factor, indices, frame)
        rows = merged([factor.basis.first(64), refinements[-1][1].indices[:256]])
        exact = np.asarray(hints.reference(rows, indices)) @ frame
        slack = 100 * ROUNDING * _scale(factor, indices, frame)
        for tol, image in refinements:
            require_errors_hold(image, rows, exact, slack, f"against reference at tol={tol:.3g}")


def linearity(factor: Factor, hints: Hints) -> None:
    members, image, slack = _columns(factor)
    for indices, frame in _frames(factor):
        column, tiny = frame[:, :1].copy(), 2.0**-70
        scale = _scale(factor, indices, column)
        result = _apply(factor, indices, column * [1.0, -tiny], 1e-2 * scale)
        message = "a small column is not treated like a large one, to rounding relative to itself"
        require_close(
            result.values[:, 1] / -tiny, result.values[:, 0], 10 * ROUNDING * scale, message
        )

        result = _finest(factor, indices, frame)
        rows = merged([result.indices, image.indices])
        combined = on_rows(image.indices, image.values, rows) @ on_rows(indices, frame, members)
        message = "apply is not linear within its errors, or these are understated"
        allowed = result.error + slack * norm(frame)
        require_close(on_rows(result.indices, result.values, rows), combined, allowed, message)


def extreme_arguments(factor: Factor, hints: Hints) -> None:
    indices, frame = _frames(factor)[0]
    zero = _apply(factor, indices, 0 * frame, 1e-6)
    require(not zero.values.any() and zero.error <= 1e-6, "zero is not mapped to zero")
    best = _apply(factor, indices, frame, 0.0).error
    loose = 0.3 * _scale(factor, indices, frame)
    require_at_most(best, loose, 0.0, "tol=0 must give the best there is, but its error is large")


def declared_flags(factor: Factor, hints: Hints) -> None:
    indices, frame = _frames(factor)[1]
    scale = _scale(factor, indices, frame)
    for tol in (math.inf, 0.1 * scale, 1e-3 * scale):
        image = _apply(factor, indices, frame, tol)
        require(not (factor.exact and image.error), "exact is True, but apply reports an error")
        if factor.projects:
            message = "projects is True, but apply reports a defect"
            require_at_most(image.defect, 0.0, ROUNDING * scale, message)


def bounds_hold(factor: Factor, hints: Hints) -> None:
    bounds = factor.bounds()
    require(isinstance(bounds, Bounds), "bounds() must give a Bounds")
    indices, image, slack = _columns(factor)
    square = on_rows(image.indices, image.values, indices)
    values = np.linalg.eigvalsh((square + square.T) / 2)
    rows = merged([indices, image.indices])
    tall = on_rows(image.indices, image.values, rows)
    shifted = tall - bounds.center * on_rows(indices, np.eye(len(indices)), rows)
    section_norm, radius = float(np.linalg.norm(tall, 2)), float(np.linalg.norm(shifted, 2))
    require_at_most(section_norm, bounds.norm, slack, "||F v|| / ||v|| exceeds bounds().norm")
    require_at_most(section_norm, factor.norm_on(indices), slack, "||F v|| / ||v|| exceeds norm_on")
    require_at_most(bounds.lower, values[0], slack, "bounds().lower exceeds <F v, v> / ||v||^2")
    require_at_most(values[-1], bounds.upper, slack, "<F v, v> / ||v||^2 exceeds bounds().upper")
    require_at_most(radius, bounds.radius, slack, "||F - center I|| exceeds bounds().radius")
    if bounds.symmetric:
        require_close(square, square.T, 2 * slack, "bounds().symmetric is True, but F is not")


def floors_hold(factor: Factor, hints: Hints) -> None:
    if np.array_equal(factor.eigenvalue_floors(FLOORS), [factor.bounds().lower] * FLOORS):
        return  # `bounds_hold` tests that claim
    indices, image, slack = _columns(factor)
    square = on_rows(image.indices, image.values, indices)
    values = np.linalg.eigvalsh((square + square.T) / 2)[:FLOORS]
    require_floors_hold(factor.eigenvalue_floors, values, [slack] * FLOORS)


def transpose(factor: Factor, hints: Hints) -> None:
    try:
        adjoint = factor.T
    except ArgumentError:  # it is optional
        return
    require(adjoint.basis == factor.basis, "the transpose is on another basis")
    if adjoint is factor and factor.bounds().symmetric:  # `bounds_hold` tests that claim
        return
    (indices, image, slack), (_, other, other_slack) = _columns(factor), _columns(adjoint)
    transposed = on_rows(other.indices, other.values, indices)
    expected = on_rows(image.indices, image.values, indices).T
    require_close(transposed, expected, slack + other_slack, ".T is not the transpose")
    errors_hold(adjoint, hints)
    bounds_hold(adjoint, hints)


def eigenspace(factor: Factor, hints: Hints) -> None:
    indices, frame = _frames(factor)[1]
    if not factor.bounds().symmetric:
        return
    with unwritten("diagonalise", indices, frame):
        space = factor.diagonalise(indices, frame, 1e-6)
    if space is None:
        return
    require_index_set(space.indices, factor.basis.width, "the indices of diagonalise")
    some = min(len(space.values), 32)
    every = np.eye(len(space.indices), some) if space.vectors is None else space.vectors
    vectors = every[:, :some].copy()
    require_orthonormal(vectors, "the vectors of diagonalise are not orthonormal")
    image = _finest(factor, space.indices, vectors)
    galerkin = vectors.T @ on_rows(image.indices, image.values, space.indices)
    tol = image.error + 1e-5 * _scale(factor, space.indices, vectors)
    require_close(np.diag(space.values[:some]), galerkin, tol, "diagonalise gives no Ritz pairs")


def value_semantics(factor: Factor, hints: Hints) -> None:
    indices, frame = _frames(factor)[1]
    scale = _scale(factor, indices, frame)

    def result(subject: Factor, relative: float) -> list[Any]:
        return parts_of(subject.apply(indices, frame, relative * scale))

    require_repeatable("apply", [partial(result, factor, tol) for tol in (0.1, 0.03, 0.01)])
    copy = require_pickles(factor, lambda subject: result(subject, 0.03))
    require(copy.basis == factor.basis, "a pickled copy is on another basis")
    require(factor in {factor: None}, "it must be hashable, and equal to itself")
    require(copy != factor or hash(copy) == hash(factor), "equal factors must have equal hashes")


def galerkin_matrix(factor: Factor, hints: Hints) -> None:
    for indices, frame in _frames(factor):
        scale = _scale(factor, indices, frame)
        section = factor.galerkin_matrix(indices, 1e-3 * factor.norm_on(indices))
        shape = (len(indices), len(indices))
        require(section.matrix.shape == shape, f"galerkin_matrix must have the shape {shape}")
        image = _finest(factor, indices, frame)
        allowed = image.error + section.error * norm(frame) + ROUNDING * scale
        expected = on_rows(image.indices, image.values, indices)
        message = "galerkin_matrix differs from apply by more than their errors"
        require_close(section.matrix @ frame, expected, allowed, message)


CHECKS = (
    errors_hold,
    matches_reference,
    linearity,
    extreme_arguments,
    declared_flags,
    bounds_hold,
    floors_hold,
    transpose,
    eigenspace,
    galerkin_matrix,
    value_semantics,
)
