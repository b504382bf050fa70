"""The checks of an operator, in the norms of its own metric.

The operator is applied to random tensors of low rank on the first members, to falling tolerances.
The finest image stands in for the exact one, within its own error. Spectral bounds are compared
with ||A v|| and <A v, v> for tensors v of norm 1, so a check can disprove them but never prove
them.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import scipy

from .._catalogue.constructors import basis, built_operator
from .._errors import ArgumentError
from .._interfaces.coarsener import as_coarsener
from .._interfaces.format import as_format
from .._interfaces.metric import Metric
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation
from .._interfaces.tensors.compression import coarsened, recompressed
from .._interfaces.tensors.conversion import network_of, padded, supports, tensor_sum
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import Bounds
from .._linalg.tree import Tree
from .._types import Array
from ._approximations import (
    Refinements,
    require_fits,
    require_near_finest,
    rounding,
    tensor_refinements,
)
from ._dense import block, contents, corner, random_tensor
from ._hints import Hints
from ._require import (
    require,
    require_at_most,
    require_close,
    require_floors_hold,
    require_repeatable,
    unwritten,
)
from ._values import require_pickles

# Gradient steps towards each end of the numerical range. More would expose bounds that are only
# slightly false, and each applies the operator again.
_SEARCH_STEPS = 6
_FLOORS, _RITZ_STEPS = 3, 2  # how many floors are checked, and how often their subspace is enlarged


def _argument(operator: Operator, format: Any, seed: int = 0, count: int = 6) -> Tensor:
    """A tensor of the solution space, of norm 1 there."""
    v = random_tensor(np.random.default_rng(seed), operator.bases, as_format(format), count)
    return _normalised(operator.metric(), v)


def _normalised(metric: Metric, v: Tensor) -> Tensor:
    v = metric.admit(v)
    return v / (metric.norm(v) or 1.0)  # type: ignore[no-any-return]


def _scale(operator: Operator, v: Tensor) -> float:
    """A bound of the norm of A on the support of v. Tolerances and rounding are relative to it."""
    bound = operator.norm_on(v)
    require(0 <= bound < math.inf, f"norm_on must be finite, not {bound}")
    return bound


def _slack(operator: Operator, v: Tensor) -> float:
    """The rounding in A v, in the dual norm."""
    return rounding(v) * _scale(operator, v) * operator.metric().noise(v)


def _apply(operator: Operator, v: Tensor, tol: float) -> Approximation:
    with unwritten("apply", *network_of(v).arrays[:-1], *supports(v).distinct):
        image = operator.apply(v, tol)
    return require_fits(image, v.bases, operator.open_ended, v.format)


def _refinements(operator: Operator, v: Tensor) -> Refinements:
    return tensor_refinements(partial(_apply, operator, v), _scale(operator, v), len(v.bases))


def _dual_norm_from_below(operator: Operator, r: Tensor) -> float:
    """A lower bound of the dual norm of r: the largest <r, w> over one or two w of norm 1.

    The metric's `dual_norm` is an upper bound, and so might fail a correct operator.
    """
    metric = operator.metric()
    if metric.is_l2 or not r.norm():
        return r.norm()
    unit, inverse = r / r.norm(), operator.preconditioner()
    probes = [unit] if inverse is None else [unit, inverse.apply(unit, 0.1, 0.0)]
    return max(abs(r.inner(_normalised(metric, probe))) for probe in probes)


def errors_hold(operator: Operator, hints: Hints) -> None:
    measure = partial(_dual_norm_from_below, operator)
    v = _argument(operator, hints.formats[0])
    by_format = [_refinements(operator, v.to(format)) for format in hints.formats]
    for refinements in by_format:  # the finest of one format judges all
        require_near_finest(
            [*refinements, by_format[0][-1]], _slack(operator, v) / rounding(v), measure
        )


def matches_reference(operator: Operator, hints: Hints) -> None:
    if hints.reference is None:
        return
    require(operator.metric().is_l2, "reference needs an operator whose errors are in l2")
    rows, columns = corner(operator.bases, 1024), corner(operator.bases, 128)
    v = _argument(operator, hints.formats[0], count=max(map(len, columns)))
    expected = np.asarray(hints.reference(rows, columns)) @ block(v, columns).ravel()
    for tol, image in _refinements(operator, v):
        allowed = image.error + 100 * _slack(operator, v)
        message = f"at tol={tol:.3g}, it differs from reference by more than its error"
        require_close(block(image.tensor, rows).ravel(), expected, allowed, message)


def linearity(operator: Operator, hints: Hints) -> None:
    v, w = (_argument(operator, hints.formats[0], seed, 3 + 3 * seed) for seed in (0, 1))
    tol, large = 1e-3 * _scale(operator, w), 2.0**40
    images = [_apply(operator, argument, tol) for argument in (v, w)]
    combined = _apply(operator, large * (v - 0.5 * w), large * tol)
    difference = combined.tensor / large - images[0].tensor + 0.5 * images[1].tensor
    errors = combined.error / large + images[0].error + 0.5 * images[1].error
    distance = _dual_norm_from_below(operator, difference)
    message = "apply is not linear within its errors, or these are understated"
    require_at_most(distance, errors, 3 * (_slack(operator, v) + _slack(operator, w)), message)
    zero = _apply(operator, 0.0 * v, tol)
    require_at_most(zero.tensor.norm(), zero.error, 0.0, "zero is not mapped to zero")


def further_modes(operator: Operator, hints: Hints) -> None:
    if operator.open_ended or not operator.metric().is_l2:  # never beside an open-ended one
        return
    v = _argument(operator, as_format(hints.formats[0]).with_tree("linear"))
    bases, tol = (*v.bases, basis("legendre")), 1e-3 * _scale(operator, v)
    image, padded_image = _apply(operator, v, tol), _apply(operator, padded(v, bases), tol)
    distance = (padded_image.tensor - padded(image.tensor, bases)).norm()
    message = "it must be the identity on modes beyond its bases"
    require_at_most(distance, image.error + padded_image.error, 2 * _slack(operator, v), message)


def _adjoint(operator: Operator) -> Operator | None:
    try:
        return operator.T
    except ArgumentError:  # it is optional
        return None


def _require_within_bounds(operator: Operator, v: Tensor) -> Tensor:
    """Check the spectral bounds on this v, whose norm is 1, and return A v."""
    bounds, metric, norm_on_support = operator.bounds(), operator.metric(), _scale(operator, v)
    image = _apply(operator, v, 0.003 * norm_on_support)
    slack, quotient = image.error + _slack(operator, v), image.tensor.inner(v)
    gain = _dual_norm_from_below(operator, image.tensor)
    require_at_most(gain, bounds.norm, slack, "||A v|| / ||v|| exceeds bounds().norm")
    require_at_most(gain, norm_on_support, slack, "||A v|| / ||v|| exceeds norm_on")
    require_at_most(bounds.lower, quotient, slack, "bounds().lower exceeds <A v, v> / ||v||^2")
    require_at_most(quotient, bounds.upper, slack, "<A v, v> / ||v||^2 exceeds bounds().upper")
    if metric.is_l2:
        radius = (image.tensor - bounds.center * v).norm()
        require_at_most(radius, bounds.radius, slack, "||A - center I|| exceeds bounds().radius")
    return image.tensor


def bounds_hold(operator: Operator, hints: Hints) -> None:
    """Climbs towards both ends of the numerical range, where false bounds show."""
    require(isinstance(operator.bounds(), Bounds), "bounds() must give a Bounds")
    adjoint = _adjoint(operator)
    if (coarsest := _argument(operator, hints.formats[0], count=1)).norm():
        _require_within_bounds(operator, coarsest)
    for direction in (1.0, -1.0):
        v = _argument(operator, hints.formats[0], count=4)
        for step in range(_SEARCH_STEPS):
            image = _require_within_bounds(operator, v)
            if adjoint is not None and adjoint is not operator:  # the gradient is (A + A^T) v
                image += adjoint.apply(v, 0.01 * _scale(operator, v)).tensor
            slope = image - image.inner(v) / v.norm() ** 2 * v
            if slope.norm() <= 1e-10 * image.norm():
                break
            # The steps shrink so that v settles, and truncation keeps the next application cheap.
            v = v + direction * 0.75**step * v.norm() / slope.norm() * slope
            v = recompressed(v, 0.02 * v.norm(), 3).tensor
            v = coarsened(v, 0.05 * v.norm(), as_coarsener("sort")).tensor
            v = _normalised(operator.metric(), v)


def transpose(operator: Operator, hints: Hints) -> None:
    claims = {}
    if operator.bounds().symmetric:
        claims["bounds().symmetric is True, but A is not"] = operator
    if (transposed := _adjoint(operator)) is not None and transposed not in claims.values():
        claims[".T is not the transpose"] = transposed
    v, w = (_argument(operator, hints.formats[0], seed) for seed in (0, 1))
    image = _refinements(operator, v)[-1][1]
    for message, adjoint in claims.items():
        other = _refinements(adjoint, w)[-1][1]
        allowed = image.error + other.error + _slack(operator, v) + _slack(adjoint, w)
        require_close(v.inner(other.tensor), image.tensor.inner(w), allowed, message)


def kronecker_form(operator: Operator, hints: Hints) -> None:
    v = _argument(operator, hints.formats[0])
    tol, modes = 1e-3 * _scale(operator, v), len(operator.bases)
    image = _apply(operator, v, tol)
    for tree in (Tree.balanced(modes), Tree.linear(modes)):
        if (form := operator.kronecker_form(tree)) is None:
            continue
        require(form.core.tree.is_binary, "the core of kronecker_form must be on a binary tree")
        other = built_operator("operator_from_core", form.core, form.factors).apply(v, tol)
        distance = _dual_norm_from_below(operator, image.tensor - other.tensor)
        errors = image.error + max(operator.metric().embedding, 1.0) * other.error
        message = "kronecker_form is another operator than apply"
        require_at_most(distance, errors, 3 * _slack(operator, v), message)


def stability_holds(operator: Operator, hints: Hints) -> None:
    stability, metric = operator.stability(), operator.metric()
    for count in (1, 2, 6):
        if not (v := _argument(operator, hints.formats[0], count=count)).norm():
            continue
        image = _apply(operator, v, 0.003 * _scale(operator, v))
        slack = image.error + _slack(operator, v)
        message = "stability().least_singular exceeds ||A v|| / ||v||"
        require_at_most(stability.least_singular, metric.dual_norm(image.tensor), slack, message)
        message = "stability().coercivity exceeds <A v, v> / ||v||^2"
        require_at_most(stability.coercivity, image.tensor.inner(v), slack, message)


def _ritz_pairs(
    space: list[Tensor], images: list[Tensor], errors: list[float]
) -> tuple[Array, Array, Array]:
    """The lowest Ritz values in l2, their vectors as columns, and a bound of each value's error.

    The tensors of `space` have norm 1 in the operator's metric, and `errors` are in its dual.
    """
    gram = np.array([[v.inner(w) for w in space] for v in space])
    form = np.array([[image.inner(w) for w in space] for image in images])
    values, vectors = scipy.linalg.eigh((form + form.T) / 2, gram)
    sizes = np.abs(vectors[:, :_FLOORS])
    # Value k bounds the form on the first k vectors, and so takes in the errors of them all.
    slacks = np.sqrt(np.cumsum((errors @ sizes) ** 2) * np.cumsum(sizes.sum(axis=0) ** 2))
    return values[:_FLOORS], vectors[:, :_FLOORS], slacks


def floors_hold(operator: Operator, hints: Hints) -> None:
    """A few coarse tensors span a subspace, which grows by the residuals of its Ritz vectors."""
    if operator.open_ended:  # eigs and evolve refuse it
        return
    space: list[Tensor] = []
    images: list[Tensor] = []
    errors: list[float] = []
    candidates = [_argument(operator, hints.formats[0], count, count) for count in (1, 2, 3, 4)]
    for step in range(_RITZ_STEPS + 1):
        for candidate in candidates:
            if (v := _new_direction(operator.metric(), candidate, space)) is not None:
                image = _apply(operator, v, 0.003 * _scale(operator, v))
                space.append(v)
                images.append(image.tensor)
                errors.append(image.error + _slack(operator, v))
        values, vectors, slacks = _ritz_pairs(space, images, errors)
        candidates = [
            tensor_sum([c * (y - value * v) for c, y, v in zip(vector, images, space, strict=True)])
            for value, vector in zip(values[: _RITZ_STEPS - step], vectors.T, strict=False)
        ]
    require_floors_hold(operator.eigenvalue_floors, values, slacks)


def _new_direction(metric: Metric, v: Tensor, space: list[Tensor]) -> Tensor | None:
    """A small tensor of the solution space, near the part of v outside `space`; or None."""
    v = metric.admit(v)
    size = v.norm()
    for w in space:
        v = v - v.inner(w) / w.norm() ** 2 * w
    if v.norm() <= 1e-6 * size:
        return None
    v = recompressed(v, 0.02 * v.norm(), 3).tensor
    v = _normalised(metric, coarsened(v, 0.05 * v.norm(), as_coarsener("sort")).tensor)
    units = [w / w.norm() for w in (*space, v) if w.norm()]
    gram = [[x.inner(y) for y in units] for x in units]
    # Nearly dependent tensors would magnify the errors of their images.
    return v if v.norm() and np.linalg.eigvalsh(gram)[0] > 0.1 else None


def metric_is_consistent(operator: Operator, hints: Hints) -> None:
    metric = operator.metric()
    v, w = (_argument(operator, hints.formats[0], seed) for seed in (0, 1))
    slack = 1e-9
    require_close(metric.norm(-2.0 * v), 2 * metric.norm(v), slack, "norm is not homogeneous")
    require_at_most(metric.norm(v + w), 2.0, slack, "norm breaks the triangle inequality")
    require_at_most(v.norm(), metric.embedding, slack * v.norm(), "the l2 norm exceeds embedding")
    require_at_most(metric.norm(v), metric.noise(v), slack, "norm exceeds noise")
    for r in (v, w, _apply(operator, v, 0.01 * _scale(operator, v)).tensor):
        pairing = abs(r.inner(v))
        message = "dual_norm is understated: <r, v> / ||v|| exceeds it"
        require_at_most(pairing, metric.dual_norm(r), slack * pairing, message)


def value_semantics(operator: Operator, hints: Hints) -> None:
    v = _argument(operator, hints.formats[0])

    def result(subject: Operator, relative: float) -> list[Any]:
        image = subject.apply(v, relative * _scale(subject, v))
        return [image.error, *contents(image.tensor)]

    require_repeatable("apply", [partial(result, operator, tol) for tol in (0.1, 0.01)])
    require_pickles(operator, lambda subject: result(subject, 0.03))
    require_pickles(operator.metric(), lambda subject: [subject.norm(v)])


CHECKS = (
    errors_hold,
    matches_reference,
    linearity,
    further_modes,
    bounds_hold,
    transpose,
    kronecker_form,
    stability_holds,
    floors_hold,
    metric_is_consistent,
    value_semantics,
)
