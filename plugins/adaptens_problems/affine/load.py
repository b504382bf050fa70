"""The load b0 + sum of y_j b_j as a tensor train.

The load is linear in each y_j, so it needs only the Legendre degrees 0 and 1. The frame of mode 0
holds the load at the midpoint, and columns that span the coefficients of degree 1. Core j adds its
parameter's term to the first column. The rank after it is 1 plus the dimension that the later b_j
span, so m independent loads take memory in proportion to m^3, and dependent ones far less.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

import adaptens as at
from adaptens.toolkit import Array, Network, Tree, padded, reserve, svd, tensor_from_network
from adaptens.toolkit.provisional import relative_rounding

_FEW_LOADS = 64  # their cores take 1 MiB, so that no SVD is needed


def affine_load(vectors: Array, bases: tuple[at.Basis, ...]) -> at.Tensor:
    """vectors[0] + sum of y_j vectors[j], or vectors[0] if that is all."""
    nodes, count = bases[0].first(vectors.shape[1]), len(vectors)
    radii = _centres_and_radii(bases[:count])[1]
    mean = _mean_load(vectors, bases[:count])
    directions, weights = _factorised(radii / math.sqrt(3) * vectors[1:].T)
    cores, combination = _linear_cores(weights)
    frame = np.column_stack([mean, directions @ combination])
    arrays = [frame, *[np.eye(2)] * (count - 1), *(cores or [np.ones((1, 1))])]
    indices = [nodes, *(basis.first(2) for basis in bases[1:count])]
    network, format = Network(Tree.linear(count), arrays), at.format("ht", tree="linear")
    return padded(tensor_from_network(bases[:count], indices, network, format), bases)


def _factorised(slopes: Array) -> tuple[Array, Array]:
    """slopes, (nodes, m), as directions @ weights, with as few directions as rounding allows."""
    count = slopes.shape[1]
    if count <= _FEW_LOADS:
        return slopes, np.eye(count)
    if not slopes.any():
        return slopes[:, :1], slopes[:1]
    left, values, right = svd(slopes)
    # What is dropped takes a twentieth of the allowance for rounding in this many modes.
    tails = np.sqrt(np.cumsum(np.square(values[::-1] / values[0])))
    rank = int(np.count_nonzero(tails > relative_rounding(count) / 20))
    return left[:, :rank] * values[:rank], right[:rank]


def _linear_cores(weights: Array) -> tuple[list[Array], Array]:
    """The cores for weights @ (the members of degree 1), and the matrix that goes into the frame.

    Edge j carries the sum of the terms up to j first, and then the later terms: each by itself, or
    as many combinations of them as there are rows in `weights`.
    """
    rows, count = weights.shape
    size = 2 * sum((1 + min(rows, later)) ** 2 for later in range(1, count + 1))
    reserve(4 * size, "the affine load", "give fewer loads b_j, or ones that span a smaller space")
    cores, later_terms = [], np.zeros((rows, 0))
    for column in weights.T[::-1]:
        later_terms = np.column_stack([column, later_terms])
        mixing = np.eye(later_terms.shape[1])
        if len(mixing) > rows:
            orthonormal, triangle = np.linalg.qr(later_terms.T)
            later_terms, mixing = triangle.T, orthonormal.T
        core = np.zeros((1 + len(mixing), 2, mixing.shape[1]))
        core[0, 0, 0], core[1:, 1, 0], core[1:, 0, 1:] = 1.0, mixing[:, 0], mixing[:, 1:]
        cores.append(core)
    return cores[::-1], later_terms


def _mean_load(vectors: Array, bases: tuple[at.Basis, ...]) -> Array:
    """The load at the midpoint. Entries that cancel far below the load's size are done exactly."""
    centres, radii = _centres_and_radii(bases)
    mean, slopes = vectors[0] + centres @ vectors[1:], np.abs(vectors[1:])
    exact_centres = [
        (Fraction(basis.domain[0]) + Fraction(basis.domain[1])) / 2 for basis in bases[1:]
    ]
    # Fractions are slow, so they are used only where cancellation would cost over three bits.
    for node in np.flatnonzero(np.abs(centres) @ slopes > 8 * (np.abs(mean) + radii @ slopes)):
        entries = map(Fraction, vectors[:, node].tolist())
        mean[node] = float(
            sum(c * b for c, b in zip([Fraction(1), *exact_centres], entries, strict=True))
        )
    return np.asarray(mean)


def _centres_and_radii(bases: tuple[at.Basis, ...]) -> tuple[Array, Array]:
    low, high = np.array([basis.domain for basis in bases[1:]]).reshape(-1, 2).T
    return low / 2 + high / 2, high / 2 - low / 2
