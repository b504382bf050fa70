"""APPLY for A_0 + sum of t_j A_j, where each A_j acts on mode 0 and t_j is uniform on [-1, 1].

The operator's rank is its number of terms, so the exact image is too large to form. One sweep
along the train carries a block of columns for each term that has not yet met its mode, and
projects all blocks together at every edge. Four things are approximated, and each is counted:

1. The *weak* terms, j > K, see the mean of v over the modes beyond K. That makes their images
   mutually orthogonal, so their errors add in squares.
2. Term j sees v without the singular values below a threshold / ||A_j||.
3. The A_j are applied to a tolerance.
4. The projections. Their errors are orthogonal to each other, as their ranges are nested.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

import adaptens as at
from adaptens.toolkit import (
    Approximation,
    Array,
    Coefficients,
    Indices,
    Integers,
    Network,
    Scale,
    Tree,
    count_operations,
    padded,
    reserve,
    tensor_from_network,
    union,
)

from .projection import project
from .train import ROOT_THIRD, Train, times_parameter
from .weights import edge_weights

Images = Callable[[Indices, Array, Integers, Array], list[Coefficients]]
"""From (indices, frame, ranks, tolerances) to each A_j frame[:, :ranks[j]], to its tolerance."""

MOST_FOR_A_FORM = 128  # terms: the core's entries grow as their cube, and reach 11 MB here

_SHARE_FOR_MEANS = 0.1
_SHARE_FOR_RANKS = 0.3
_SHARE_FOR_IMAGES = 0.15


@dataclass(frozen=True)
class _Plan:
    """What each term sees of v.

    Attributes:
        strong: K, the last term that is not weak.
        ranks: (edges 0 to K, terms).
        means: Of the right singular vectors of edge K; None if there is no weak term.
        error: What these two simplifications cost.
    """

    strong: int
    ranks: Integers
    means: Array | None
    error: float


def on_train(v: at.Tensor, bases: tuple[at.Basis, ...]) -> at.Tensor:
    """v on the linear tree, with at least these modes."""
    modes = len(v.bases)
    linear = v.format.tree(modes) == Tree.linear(modes) and len(bases) <= modes
    return padded(v if linear else v.to(at.format("ht", tree="linear")), bases)


def apply_affine(
    v: at.Tensor,
    norms: Array,
    images: Images,
    tol: float,
    afterwards: Callable[[Indices, Array], tuple[Indices, Array]] | None = None,
) -> Approximation:
    """The image of a v from `on_train`, where norms[j] bounds the norm of A_j.

    `afterwards` maps the image's frame of mode 0. The error is that before this map.
    """
    size = v.magnitude()
    if not size:
        return Approximation(v)
    unit = float(norms.max())
    tol = min(float(Scale.of(tol) / (size * unit)), 1.0)
    train = Train.of(v.scaled(Scale.of(1.0) / size))
    plan = _plan(train, norms / unit, tol)

    weights = np.sqrt(norms / unit) + 1e-100
    tolerances = _SHARE_FOR_IMAGES * tol * unit * weights / _together(weights, plan.strong)
    found = images(train.indices[0], train.cores[0][0], plan.ranks[0], tolerances)
    spent = plan.error + _together(np.array([own.error for own in found]), plan.strong) / unit
    guaranteed = all(own.guaranteed for own in found)
    rows, matrix = _side_by_side(found, plan.strong, 1 / unit)
    del found

    indices, network, error = _sweep(train, plan, rows, matrix, max(tol - spent, tol / 4))
    if afterwards is not None:
        indices[0], frame = afterwards(indices[0], network.frames[0])
        network = network.with_frames([frame, *network.frames[1:]])
    image = tensor_from_network(v.bases, indices, network, v.format).scaled(size * unit)
    return Approximation(image, (size * unit * (spent + error)).rounded_up(), guaranteed)


def _together(errors: Array, strong: int) -> float:
    """The error of the sum, from those of the terms before they are multiplied by t_j."""
    return float(errors[: strong + 1].sum()) + ROOT_THIRD * math.hypot(*errors[strong + 1 :])


def _plan(train: Train, norms: Array, tol: float) -> _Plan:
    strong, means, error = len(norms) - 1, None, 0.0
    if len(norms) == len(train.cores):  # further modes would belong to another operator
        all_means, distances = train.means()
        costs = distances * np.append(np.cumsum(norms[:0:-1])[::-1], 0.0)
        strong = int(np.argmax(costs <= _SHARE_FOR_MEANS * tol))
        means, error = all_means[strong] if strong + 1 < len(norms) else None, float(costs[strong])

    # The weak terms weigh less, as their errors add in squares.
    weights = np.maximum(norms, 1e-100)
    weights[strong + 1 :] /= math.sqrt(max(len(norms) - strong - 1, 1))
    weights[0] = math.inf  # the blocks of the finished terms need all columns
    threshold = _SHARE_FOR_RANKS * tol
    while True:
        ranks, errors = train.truncations(strong + 1, threshold / weights)
        ranks[:, 0] = [len(s) for s in train.values[: strong + 1]]
        cost = _together(norms * errors, strong)
        if cost <= _SHARE_FOR_RANKS * tol:
            return _Plan(strong, ranks, means, error + cost)
        threshold *= min(max(_SHARE_FOR_RANKS * tol / cost, 0.25), 0.8)


def _side_by_side(found: list[Coefficients], strong: int, scale: float) -> tuple[Indices, Array]:
    """The first edge's matrix. The weak terms take the norm of t_j here."""
    indices, places = union([own.indices for own in found])
    ends = np.cumsum([own.values.shape[1] for own in found])
    reserve(3 * len(indices) * int(ends[-1]), "the images of a frame")
    matrix = np.zeros((len(indices), ends[-1]))
    for j, (own, rows, block) in enumerate(zip(found, places, _blocks(matrix, ends), strict=True)):
        weight = scale * ROOT_THIRD if j > strong else scale
        if rows is None:
            np.multiply(own.values, weight, out=block)
        else:
            block[rows] = weight * own.values
    return indices, matrix


def _blocks(matrix: Array, ends: Integers) -> list[Array]:
    return np.split(matrix, ends[:-1], axis=-1)


def _sweep(
    train: Train, plan: _Plan, first: Indices, matrix: Array, tol: float
) -> tuple[list[Indices], Network, float]:
    """At edge k the columns are those of the finished terms, then of terms k + 1, k + 2, ..."""
    modes, strong, terms = len(train.cores), plan.strong, plan.ranks.shape[1]
    widths = [np.delete(ranks, range(1, k + 1)) for k, ranks in enumerate(plan.ranks)]
    # An edge's share of the tolerance follows its cost.
    shares = [float(own.sum()) for own in widths]
    shares += [len(train.values[k]) + max(terms - k, 0.0) for k in range(strong + 1, modes)]
    weights = edge_weights(train, [own[: strong - k + 1] for k, own in enumerate(widths)])
    own, indices, cores, lost = first, [], [], 0.0
    for k in range(modes):
        if k == strong and plan.means is not None:
            matrix = _averaged(matrix, widths[k], plan.means)
        if k == modes - 1:  # all that is left is the coefficient of the function 1
            matrix = matrix.sum(axis=1, keepdims=True)
        share = math.sqrt(max(tol**2 - lost, 0.0) * shares[k] / sum(shares[k:]))
        groups = widths[k][: strong - k + 1] if k < strong else np.array([len(train.values[k])])
        rows, q, carried, error = _projected(matrix, groups, weights.pop(k, None), share)
        lost += error**2

        left, member = np.divmod(rows, len(own))
        used, position = np.unique(member, return_inverse=True)
        core = np.zeros((len(matrix) // len(own), len(used), q.shape[1]))
        core[left, position] = q
        indices.append(own[used])
        cores.append(core)
        if k < strong:
            own, matrix = _past_strong_mode(train, k + 1, carried, widths[k], widths[k + 1])
        elif k + 1 < modes:
            own, matrix = _past_weak_mode(train, k + 1, carried)
    cores[-1] = cores[-1] @ carried
    if modes == 1:
        return indices, Network(Tree.linear(1), [cores[0][0], np.ones((1, 1))]), math.sqrt(lost)
    frames = [cores[0][0], *(np.eye(len(own)) for own in indices[1:])]
    return indices, Network(Tree.linear(modes), [*frames, *cores[1:]]), math.sqrt(lost)


def _projected(
    matrix: Array, groups: Integers, weight: Array | None, tol: float
) -> tuple[Integers, Array, Array, float]:
    """`project`, with an error that bounds the tensor's. The weak terms follow the `groups`.

    The vectors to the right of one group have a spectral norm of at most 1.
    """
    ends = np.cumsum(groups).tolist() if weight is None else [len(weight)]
    starts = np.array([0, *(end for end in ends if end < matrix.shape[1])])
    if weight is None:
        return project(matrix, starts, tol)
    head, weak = np.split(matrix, ends, axis=1)
    weighted = scipy.linalg.blas.dtrmm(1.0, weight, head.T, lower=True, trans_a=True).T
    rows, q, _, error = project(np.hstack([weighted, weak]) if weak.size else weighted, starts, tol)
    count_operations(head.size * len(weight) + 2 * q.size * matrix.shape[1])
    return rows, q, q.T @ matrix[rows], error


def _averaged(matrix: Array, widths: Integers, means: Array) -> Array:
    """One column for the weak terms that are finished, so far none, and one for each other."""
    finished, *weak = _blocks(matrix, np.cumsum(widths))
    columns = [block @ means[: block.shape[1]] for block in weak]
    return np.column_stack([finished, np.zeros(len(matrix)), *columns])


def _past_strong_mode(
    train: Train, mode: int, carried: Array, before: Integers, after: Integers
) -> tuple[Indices, Array]:
    """Term `mode` is multiplied by its parameter, and joins the finished ones."""
    degrees, core, multiplied = times_parameter(train.indices[mode], train.cores[mode])

    def through(block: Array, core: Array, width: int) -> Array:
        part = core[: block.shape[1], :, :width]
        count_operations(2 * len(block) * part.size)
        return (block @ part.reshape(len(part), -1)).reshape(-1, width)

    reserve(3 * len(carried) * len(degrees) * int(after.sum()), "a core of an operator's image")
    matrix = np.empty((len(carried) * len(degrees), after.sum()))
    finished, arriving, *waiting = _blocks(carried, np.cumsum(before))
    for block, target in zip([finished, *waiting], _blocks(matrix, np.cumsum(after)), strict=True):
        target[:] = through(block, core, target.shape[1])
    matrix[:, : after[0]] += through(arriving, multiplied, int(after[0]))
    return degrees, matrix


def _past_weak_mode(train: Train, mode: int, carried: Array) -> tuple[Indices, Array]:
    """The weak term `mode` has the degree 1 here, and all the other weak ones the degree 0."""
    indices, core = train.indices[mode], train.cores[mode]
    finished, weak = np.split(carried, [len(core)], axis=1)
    count_operations(2 * len(carried) * core.size)
    image = np.tensordot(finished, core, 1)
    if not weak.size:
        return indices, image.reshape(-1, core.shape[2])
    degrees, rank = np.union1d(indices, [0, 1]), core.shape[2]
    matrix = np.zeros((len(carried), len(degrees), rank + weak.shape[1] - 1))
    matrix[:, np.searchsorted(degrees, indices[:, 0]), :rank] = image
    matrix[:, :2, rank] = weak[:, :2]
    matrix[:, 0, rank + 1 :] = weak[:, 2:]
    return degrees[:, None], matrix.reshape(-1, matrix.shape[2])
