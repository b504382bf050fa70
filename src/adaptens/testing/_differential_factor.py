"""The checks of a factor that has a `form_domain`, such as -(a v')' for v with zero ends.

Such a factor is applied to members of its domain only, and its images count as functionals on
that domain. So distances between images are measured by the domain's `dual_norm`, and bounds and
matrices are compared after testing with the domain's members.
"""

from __future__ import annotations

import math

import numpy as np

from .._interfaces.coefficients import Coefficients
from .._interfaces.factor import Factor, FormDomain
from .._types import Array, Indices
from ._dense import merged, on_rows
from ._factor import FLOORS, value_semantics
from ._hints import Hints
from ._require import (
    ROUNDING,
    norm,
    require,
    require_at_most,
    require_close,
    require_floors_hold,
    require_index_set,
    require_orthonormal,
    require_tolerances_kept,
    unwritten,
)

_MEMBERS = 12  # of the basis; the rounding of second derivatives grows as their fourth power
_RELATIVE_TOLERANCES = (1e-1, 1e-2, 1e-3, 1e-5, 1e-8, 1e-11)


def _domain(factor: Factor) -> FormDomain:
    assert factor.form_domain is not None
    return factor.form_domain


def _members(factor: Factor) -> tuple[Indices, Array]:
    return _domain(factor).members(factor.basis.first(_MEMBERS))


def _apply(factor: Factor, indices: Indices, frame: Array, tol: float) -> Coefficients:
    with unwritten("apply", indices, frame):
        image = factor.apply(indices, frame, tol)
    require_index_set(image.indices, factor.basis.width, "the indices of apply")
    return image


def _images(factor: Factor, indices: Indices, frame: Array) -> list[tuple[float, Coefficients]]:
    """Pairs of a tolerance and the image to it, from the loosest to the tightest."""
    rough = _apply(factor, indices, frame, math.inf)
    size = _domain(factor).dual_norm(rough.indices, rough.values) + rough.error
    tolerances = [relative * size for relative in _RELATIVE_TOLERANCES]
    return [(tol, _apply(factor, indices, frame, tol)) for tol in tolerances]


def _form_matrix(factor: Factor, indices: Indices, members: Array) -> tuple[Array, float]:
    """The matrix of <F v, w> over these members of the domain, and the error to allow in it."""
    image = _images(factor, indices, members)[-1][1]
    relative = image.error / (_domain(factor).dual_norm(image.indices, image.values) or 1.0)
    slack = (relative + ROUNDING) * factor.norm_on(indices) * norm(members)
    return members.T @ on_rows(image.indices, image.values, indices), slack


def domain_is_well_formed(factor: Factor, hints: Hints) -> None:
    first, (indices, members) = factor.basis.first(_MEMBERS), _members(factor)
    require_index_set(indices, factor.basis.width, "the indices of form_domain.members")
    require(len(merged([first, indices])) == len(indices), "form_domain.members drops indices")
    require_orthonormal(members, "the columns of form_domain.members are not orthonormal")
    each = [_domain(factor).dual_norm(indices, -2 * column[:, None]) for column in members.T]
    together = _domain(factor).dual_norm(indices, members)
    message = "form_domain.dual_norm is not the root of the sum of the columns' squared norms"
    require(together > 0, message)
    require_close(math.hypot(*each), 2 * together, 1e-9 * together, message)


def errors_hold(factor: Factor, hints: Hints) -> None:
    """The images of the members, combined, stand in for the exact image of their combination."""
    indices, members = _members(factor)
    count = members.shape[1]
    weights = np.random.default_rng(0).standard_normal((count, 2))
    weights *= 0.5 ** np.arange(count)[:, None]
    columns = _images(factor, indices, members)[-1][1]
    slack = (columns.error + ROUNDING * factor.norm_on(indices)) * norm(weights)
    images = _images(factor, indices, members @ weights)
    require_tolerances_kept([(tol, image.error) for tol, image in images])
    for tol, image in images:
        require(not (factor.exact and image.error), "exact is True, but apply reports an error")
        rows = merged([image.indices, columns.indices])
        exact = on_rows(columns.indices, columns.values, rows) @ weights
        difference = on_rows(image.indices, image.values, rows) - exact
        distance = _domain(factor).dual_norm(rows, difference)
        message = f"at tol={tol:.3g}, the error in the dual norm is understated"
        require_at_most(distance, image.error, slack, message)


def matches_reference(factor: Factor, hints: Hints) -> None:
    if hints.reference is None:
        return
    indices, members = _members(factor)
    matrix, slack = _form_matrix(factor, indices, members)
    expected = members.T @ np.asarray(hints.reference(indices, indices)) @ members
    require_close(matrix, expected, 100 * slack, "on its domain, it differs from reference")


def bounds_hold(factor: Factor, hints: Hints) -> None:
    bounds, (indices, members) = factor.bounds(), _members(factor)
    matrix, slack = _form_matrix(factor, indices, members)
    values = np.linalg.eigvalsh((matrix + matrix.T) / 2)
    require_at_most(bounds.lower, values[0], slack, "bounds().lower exceeds <F v, v> / ||v||^2")
    require_at_most(values[-1], bounds.upper, slack, "<F v, v> / ||v||^2 exceeds bounds().upper")
    message = "<F v, w> / (||v|| ||w||) exceeds norm_on"
    require_at_most(float(np.linalg.norm(matrix, 2)), factor.norm_on(indices), slack, message)
    if bounds.symmetric:
        require_close(matrix, matrix.T, 2 * slack, "bounds().symmetric is True, but F is not")


def floors_hold(factor: Factor, hints: Hints) -> None:
    matrix, slack = _form_matrix(factor, *_members(factor))
    values = np.linalg.eigvalsh((matrix + matrix.T) / 2)[:FLOORS]
    require_floors_hold(factor.eigenvalue_floors, values, [slack] * FLOORS)


def eigenspace(factor: Factor, hints: Hints) -> None:
    if not factor.bounds().symmetric:
        return
    space = factor.diagonalise(*_members(factor), 1e-2)
    if space is None or space.vectors is None:
        return
    vectors = space.vectors[:, :_MEMBERS].copy()
    require_orthonormal(vectors, "the vectors of diagonalise are not orthonormal")
    matrix, slack = _form_matrix(factor, space.indices, vectors)
    values = np.diag(space.values[:_MEMBERS])
    require_close(values, matrix, slack + 1e-5 * norm(matrix), "diagonalise gives no Ritz pairs")


def galerkin_matrix(factor: Factor, hints: Hints) -> None:
    indices, members = _members(factor)
    matrix, slack = _form_matrix(factor, indices, members)
    tested = members.T @ (factor.galerkin_matrix(indices, 0.0).matrix @ members)
    message = "on its domain, galerkin_matrix differs from apply"
    require_close(tested, matrix, slack + 1e-9 * norm(matrix), message)


CHECKS = (
    domain_is_well_formed,
    errors_hold,
    matches_reference,
    bounds_hold,
    floors_hold,
    eigenspace,
    galerkin_matrix,
    value_semantics,
)
