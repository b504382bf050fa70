"""The image of piecewise polynomials under a convolution, on an adaptive tree.

This is the fast multipole method of Greengard and Rokhlin, with polynomials for expansions. It goes
down the tree of targets a level at a time. A target inherits the polynomial of its parent's far
sources, and adds its own. It is split if a near source is, or if the polynomial leaves too much of
the near sources' image. So the tree is that of v, widened by a few cells on each level and deepened
at v's jumps, and each cell takes a fixed amount of work.

Polynomials have the shape (cells, r, terms) here, so that a level takes a few matrix products.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptens.toolkit import Array, Integers, count_operations

from .. import two_scale
from ..cells import Cells, reserve_large
from ..rows import DEPTH
from .levels import FAR_TERMS, Level

_MAX_NEW_FLOATS = 2**24  # in the targets that only the threshold asks for; they take 128 MiB


class Image(NamedTuple):
    """Polynomials on the leaves, in the unit of the argument, and bounds of their errors.

    Attributes:
        rest: The norm of what they leave out. It is orthogonal to them on each leaf.
        neglected: The norm of the operator that the far offsets have left out.
    """

    cells: Cells
    rest: float
    neglected: float


def moments_of(v: Cells) -> Array:
    """v on each cell, as a projection on FAR_TERMS polynomials or more, (cells, r, terms)."""
    cells, order, rank = v.polys.shape
    terms = max(order, FAR_TERMS)
    reserve_large(cells * rank * terms)
    count_operations(2 * cells * rank * terms**2)
    moments, halves = np.zeros((cells, rank, terms)), two_scale.halves(terms) / 2
    moments[:, :, :order] = v.polys.mT
    split = np.flatnonzero(v.child)
    split = split[np.argsort(-v.level[split], kind="stable")]
    for parents in np.split(split, np.flatnonzero(np.diff(v.level[split])) + 1):
        left = v.child[parents]
        moments[parents] = _product(moments[left], halves[0]) + _product(
            moments[left + 1], halves[1]
        )
    return moments


def image_of(v: Cells, moments: Array, level_at: Callable[[int], Level], threshold: float) -> Image:
    """The image, with a rest of at most `threshold` on each leaf, if the limits allow."""
    _, order, rank = v.polys.shape
    terms, room = FAR_TERMS + order, _MAX_NEW_FLOATS // (rank * (FAR_TERMS + order))
    # The sources of a level are cells of v, or -1 below its leaves. The last is zero, so that the
    # place -1 in `near`, (targets, offsets), stands for no source.
    nodes, sources = np.array([0, -1]), np.concatenate([moments[:1], 0 * moments[:1]])
    near, far_part = np.zeros((1, 1), np.int64), np.zeros((1, rank, FAR_TERMS))
    images, is_split, rests = [], [], []
    for depth in range(DEPTH + 1):
        level = level_at(depth)
        splits = ((nodes >= 0) & (v.child[nodes] > 0))[near].any(axis=1)
        leaves = np.flatnonzero(~splits)
        jumps = _gathered(sources[:, :, :order], near[leaves], level.rest_matrix)
        rest = two_scale.ROOT_WIDTHS[depth] * np.sqrt(np.square(jumps).sum(axis=1)).sum(axis=1)
        if depth < DEPTH and room > 0:
            splits[leaves] = is_rough = rest > threshold
            leaves, rest, room = leaves[~is_rough], rest[~is_rough], room - 2 * is_rough.sum()
        image = np.zeros((len(near), rank, terms))
        image[leaves] = _gathered(sources[:, :, :order], near[leaves], level.near_matrix)
        image[leaves, :, :FAR_TERMS] += far_part[leaves]
        images.append(image.mT)
        is_split.append(splits)
        rests.append(rest)
        if not splits.any():
            break
        finer = level_at(depth + 1)
        nodes, sources, places = _finer_sources(v, moments, nodes, sources, near[splits], finer)
        near, far = np.split(places, [len(finer.near_matrix)], axis=1)
        far_part = _halved(far_part[splits])
        far_part += _gathered(sources[:, :, :FAR_TERMS], far, finer.far_matrix)

    splits = np.concatenate(is_split)
    child = np.where(splits, 2 * np.cumsum(splits) - 1, 0)
    depths = np.repeat(np.arange(len(images)), list(map(len, images)))
    reserve_large(len(child) * terms * rank)
    cells = Cells(child, depths, np.ascontiguousarray(np.concatenate(images)), v.unit)
    return Image(cells, math.sqrt(np.square(np.concatenate(rests)).sum()), level.error)


def _finer_sources(
    v: Cells, moments: Array, nodes: Integers, sources: Array, near: Integers, finer: Level
) -> tuple[Integers, Array, Integers]:
    """The halves of the sources in `near`, and their places for the halves of those targets."""
    is_used = np.zeros(len(nodes), bool)
    is_used[near] = True
    is_used[-1] = False
    first_half = np.where(is_used, 2 * np.cumsum(is_used) - 2, -1)
    left = np.where(nodes < 0, 0, v.child[nodes])[is_used, None]
    halves = np.append(np.where(left, left + np.arange(2), -1), -1)

    order = v.polys.shape[1]
    polys = np.zeros((len(halves), *sources.shape[1:]))
    polys[:-1, :, :order] = _halved(sources[is_used, :, :order])
    polys[halves >= 0] = moments[halves[halves >= 0]]

    parents = np.concatenate([first_half[near], np.full((len(near), 1), -1)], axis=1)
    places = parents[:, finer.origins[:, 0]]
    places = np.where(places < 0, -1, places + finer.origins[:, 1])
    return halves, polys, places.reshape(2 * len(near), -1)


def _product(polys: Array, matrix: Array) -> Array:
    return (polys.reshape(-1, len(matrix)) @ matrix).reshape(*polys.shape[:2], matrix.shape[1])


def _halved(polys: Array) -> Array:
    """The polynomials on the two halves of each cell, in order."""
    cells, rank, terms = polys.shape
    count_operations(4 * polys.size * terms)
    both = _product(polys, two_scale.halves(terms).reshape(-1, terms).T)
    return both.reshape(cells, rank, 2, terms).swapaxes(1, 2).reshape(-1, rank, terms)


def _gathered(sources: Array, places: Integers, matrices: Array) -> Array:
    """For each row of `places`, the sum of its sources times their matrices: (rows, r, columns)."""
    rows, rank = len(places), sources.shape[1]
    offsets, terms, columns = matrices.shape
    reserve_large(rows * rank * (2 * offsets * terms + columns))
    count_operations(2 * rows * rank * matrices.size)
    side_by_side = sources[places].swapaxes(1, 2).reshape(rows * rank, offsets * terms)
    product = side_by_side @ matrices.reshape(offsets * terms, columns)
    return product.reshape(rows, rank, columns)
