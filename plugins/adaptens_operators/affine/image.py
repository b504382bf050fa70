"""APPLY for A_0 + sum of t_j A_j, where each A_j acts on mode 0 and |t_j| <= 1.

The argument v is a tensor train, in which mode j is t_j and edge k lies between modes k and k + 1.
The operator's rank is its number of terms, so the exact image is too large to form. Instead, one
sweep from left to right builds the image's cores, and truncates at every edge.

At edge k, the terms j <= k are *finished*: they have been multiplied by their parameters, and
summed. The sweep carries a matrix with r_(k-1) n_k rows, for the image's last rank and the indices
of mode k. It has one block of columns for the finished terms, and one for each later term. An
orthonormal basis for most of its range becomes core k, and the coordinates in that basis go on.

Four things are approximated, and the error of each is counted:

1. The terms j > K, called *weak*, act on the mean of v over the modes beyond K. That makes their
   images mutually orthogonal, so their errors add in squares. The other terms are *strong*, as all
   are unless each t_j is its uniform parameter.
2. Term j acts on v without the singular values below a threshold / ||A_j||.
3. The A_j, and the t_j, are applied to a tolerance.
4. The projections. Their errors are orthogonal to each other, as their ranges are nested.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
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
from adaptens.toolkit.provisional import EPS, LinearMultiplier

from .projection import project
from .singular_train import ROOT_THIRD, Multiplied, SingularTrain, times_factor, times_uniform
from .weights import edge_weights

Images = Callable[[Indices, Array, Integers, Array], list[Coefficients]]
"""From (indices, frame, ranks, tolerances) to each A_j frame[:, :ranks[j]], to its tolerance."""

# The most terms for which a Kronecker form is offered. The entries of its core grow as the cube of
# their number, and take 11 MB here.
MOST_FOR_A_FORM = 128

# The shares of the tolerance for approximations 1 to 3. A larger share makes its step cheaper, but
# leaves less to the projections, which decide the ranks of the result.
_SHARE_FOR_MEANS = 0.1
_SHARE_FOR_RANKS = 0.3
_SHARE_FOR_IMAGES = 0.15


@dataclass(frozen=True)
class _Plan:
    """The simplified form of v on which each term acts.

    Attributes:
        strong: K, the last term that is not weak.
        ranks: How many singular vectors each term keeps at each edge up to K, (K + 1, terms).
        means: The means of the right singular vectors of edge K; None if there is no weak term.
        error: A bound of the error that the means and the ranks cause in the image.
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
    parametric: Sequence[at.Factor] = (),
    afterwards: Callable[[Indices, Array], tuple[Indices, Array]] | None = None,
) -> Approximation:
    """The image of a v from `on_train`, where norms[j] bounds the norm of A_j.

    `parametric` holds the factors that multiply by the t_j, which by default are the variables of
    Legendre's polynomials. `afterwards` maps the image's frame of mode 0. The error is that before
    this map.
    """
    size = v.magnitude()
    if not size:
        return Approximation(v)
    unit = float(norms.max())
    tol = min(float(Scale.of(tol) / (size * unit)), 1.0)
    train = SingularTrain.of(v.scaled(Scale.of(1.0) / size))
    is_uniform = all(
        isinstance(T, LinearMultiplier) and _is_variable(T.linear_coefficients())
        for T in parametric
    )
    plan = _plan(train, norms / unit, tol, is_uniform)
    share = _SHARE_FOR_IMAGES * tol / len(norms)
    products = {
        j: times_factor(T, train.indices[j], train.cores[j], share)
        for j, T in enumerate(() if is_uniform else parametric, 1)
    }

    def cores(mode: int) -> Multiplied:
        return (
            products[mode][0] if products else times_uniform(train.indices[mode], train.cores[mode])
        )

    # Larger terms get larger tolerances. The 1e-100 keeps that of a zero term positive.
    weights = np.sqrt(norms / unit) + 1e-100
    tolerances = _SHARE_FOR_IMAGES * tol * unit * weights / _combined_error(weights, plan.strong)
    blocks = images(train.indices[0], train.cores[0][0], plan.ranks[0], tolerances)
    spent = (
        plan.error
        + _combined_error(np.array([block.error for block in blocks]), plan.strong) / unit
    )
    spent += sum(norms[j] / unit * matrix.error for j, (_, matrix) in products.items())
    guaranteed = all(part.guaranteed for part in [*blocks, *(m for _, m in products.values())])
    rows, matrix = _side_by_side(blocks, plan.strong, 1 / unit)
    del blocks

    # If the A_j missed their tolerances, a quarter of tol still keeps the ranks in check.
    indices, network, error = _sweep(train, cores, plan, rows, matrix, max(tol - spent, tol / 4))
    # The errors above take each t_j to have a norm of at most 1, which its approximation may
    # exceed.
    excess = 1 + max((matrix.error for _, matrix in products.values()), default=0.0)
    if afterwards is not None:
        indices[0], frame = afterwards(indices[0], network.frames[0])
        network = network.with_frames([frame, *network.frames[1:]])
    image = tensor_from_network(v.bases, indices, network, v.format).scaled(size * unit)
    return Approximation(image, (size * unit * excess * (spent + error)).rounded_up(), guaranteed)


def _is_variable(line: tuple[float, float] | None) -> bool:
    """Whether c + h t is t, up to the rounding of h."""
    return line is not None and line[0] == 0 and abs(line[1] - 1) <= 2 * EPS


def _combined_error(errors: Array, strong: int) -> float:
    """The error of the sum, from those of the terms before they are multiplied by t_j."""
    return float(errors[: strong + 1].sum()) + ROOT_THIRD * math.hypot(*errors[strong + 1 :])


def _plan(train: SingularTrain, norms: Array, tol: float, is_uniform: bool) -> _Plan:
    """Choose the fewest strong terms, and then low ranks, within their shares of `tol`."""
    strong, means, error = len(norms) - 1, None, 0.0
    if is_uniform and len(norms) == len(
        train.cores
    ):  # further modes would belong to another operator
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
        cost = _combined_error(norms * errors, strong)
        if cost <= _SHARE_FOR_RANKS * tol:
            return _Plan(strong, ranks, means, error + cost)
        # At least a fifth off, so that the loop ends; at most three quarters, not to overshoot.
        threshold *= min(max(_SHARE_FOR_RANKS * tol / cost, 0.25), 0.8)


def _side_by_side(images: list[Coefficients], strong: int, scale: float) -> tuple[Indices, Array]:
    """The matrix at edge 0, with a block for each image. Weak terms are scaled by ||t_j||."""
    indices, positions = union([image.indices for image in images])
    ends = np.cumsum([image.values.shape[1] for image in images])
    reserve(3 * len(indices) * int(ends[-1]), "the images of a frame")
    matrix = np.zeros((len(indices), ends[-1]))
    for j, (image, rows, block) in enumerate(
        zip(images, positions, _blocks(matrix, ends), strict=True)
    ):
        weight = scale * ROOT_THIRD if j > strong else scale
        if rows is None:
            np.multiply(image.values, weight, out=block)
        else:
            block[rows] = weight * image.values
    return indices, matrix


def _blocks(matrix: Array, ends: Integers) -> list[Array]:
    return np.split(matrix, ends[:-1], axis=-1)


def _sweep(
    train: SingularTrain,
    multiplied: Callable[[int], Multiplied],
    plan: _Plan,
    first: Indices,
    matrix: Array,
    tol: float,
) -> tuple[list[Indices], Network, float]:
    """The image's index sets and network, and the error of the projections.

    `matrix` is that of edge 0, and `first` holds the indices of its rows. At edge k the columns are
    those of the finished terms, then of terms k + 1, k + 2, and so on; widths[k] counts them.
    """
    modes, strong, terms = len(train.cores), plan.strong, plan.ranks.shape[1]
    widths = [np.delete(ranks, range(1, k + 1)) for k, ranks in enumerate(plan.ranks)]
    # An edge's share of the tolerance follows its cost.
    shares = [float(width.sum()) for width in widths]
    shares += [len(train.values[k]) + max(terms - k, 0.0) for k in range(strong + 1, modes)]
    weights = edge_weights(multiplied, [width[: strong - k + 1] for k, width in enumerate(widths)])
    mode_indices, indices, cores, squared_error = first, [], [], 0.0
    for k in range(modes):
        if k == strong and plan.means is not None:
            matrix = _averaged(matrix, widths[k], plan.means)
        if k == modes - 1:  # all that is left is the coefficient of the function 1
            matrix = matrix.sum(axis=1, keepdims=True)
        share = math.sqrt(max(tol**2 - squared_error, 0.0) * shares[k] / sum(shares[k:]))
        groups = widths[k][: strong - k + 1] if k < strong else np.array([len(train.values[k])])
        rows, q, carried, error = _projected(matrix, groups, weights.pop(k, None), share)
        squared_error += error**2

        left, member = np.divmod(rows, len(mode_indices))
        used, position = np.unique(member, return_inverse=True)
        core = np.zeros((len(matrix) // len(mode_indices), len(used), q.shape[1]))
        core[left, position] = q
        indices.append(mode_indices[used])
        cores.append(core)
        if k < strong:
            mode_indices, matrix = _past_strong_mode(
                multiplied(k + 1), carried, widths[k], widths[k + 1]
            )
        elif k + 1 < modes:
            mode_indices, matrix = _past_weak_mode(train, k + 1, carried)
    cores[-1] = cores[-1] @ carried
    if modes == 1:
        return (
            indices,
            Network(Tree.linear(1), [cores[0][0], np.ones((1, 1))]),
            math.sqrt(squared_error),
        )
    frames, inner = zip(*map(_frame_and_core, cores[1:]), strict=True)
    network = Network(Tree.linear(modes), [cores[0][0], *frames, *inner])
    return indices, network, math.sqrt(squared_error)


def _frame_and_core(core: Array) -> tuple[Array, Array]:
    """A core (r, n, s) as a frame (n, k) and a core (r, k, s). A rough t_j makes n far over r s."""
    r, n, s = core.shape
    if n <= r * s:
        return np.eye(n), core
    return core.transpose(1, 0, 2).reshape(n, r * s), np.eye(r * s).reshape(r, s, -1).swapaxes(1, 2)


def _projected(
    matrix: Array, groups: Integers, weight: Array | None, tol: float
) -> tuple[Integers, Array, Array, float]:
    """`project`, with an error that bounds the error in the tensor.

    `groups` holds the widths of the leading blocks, and the weak terms' columns form one more. The
    vectors to the right of one block have a spectral norm of at most 1, so the blocks' errors can
    be added. A `weight` from `edge_weights` measures the leading blocks together, which is sharper.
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
    """The matrix with each weak term's block reduced to one column, by the means.

    A zero column goes before these. It will collect the weak terms as they are finished.
    """
    finished, *weak = _blocks(matrix, np.cumsum(widths))
    columns = [block @ means[: block.shape[1]] for block in weak]
    return np.column_stack([finished, np.zeros(len(matrix)), *columns])


def _past_strong_mode(
    cores: Multiplied, carried: Array, before: Integers, after: Integers
) -> tuple[Indices, Array]:
    """The indices and matrix at the next edge. A term takes its parameter, and is finished."""
    degrees, core, multiplied = cores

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


def _past_weak_mode(train: SingularTrain, mode: int, carried: Array) -> tuple[Indices, Array]:
    """The indices and matrix at the next edge, for a mode beyond K.

    The weak term `mode` has the degree 1 in this mode, and all the other weak terms the degree 0.
    """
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
