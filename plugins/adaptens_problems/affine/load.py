"""The load b0 + sum of theta_j(y_j) b_j.

The terms that are linear in their y_j form a tensor train with the degrees 0 and 1. The frame of
mode 0 holds the load at the midpoint, and columns that span the coefficients of degree 1. Core j
adds its parameter's term to the first column. The rank after it is 1 plus the dimension that the
later b_j span, so m independent loads take memory in proportion to m^3, and dependent ones far
less.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

import adaptens as at
from adaptens.toolkit import (
    Array,
    Network,
    PerMode,
    Tree,
    gather,
    padded,
    reserve,
    svd,
    tensor_from_network,
)
from adaptens.toolkit.provisional import Parameter, relative_rounding

_MOST_DEVIATIONS = 32  # in the domain; the allowance then covers the rounding of the mean
_FEW_LOADS = 64  # their cores take 1 MiB, so that no SVD is needed


def affine_load(
    vectors: Array, bases: tuple[at.Basis, ...], thetas: Sequence[Any], promises: dict[str, Any]
) -> at.RightHandSide:
    """`vectors` has one row, or one more than `thetas`, in which None stands for y_j."""
    linear, terms, is_concentrated = vectors.copy(), [], cache(_is_concentrated)
    for j, theta in enumerate(thetas[: len(vectors) - 1], 1):
        if vectors[j].any() and (theta is not None or is_concentrated(bases[j])):
            functions = [at.function(vectors[j], bases[0]), *(at.function(1, b) for b in bases[1:])]
            functions[j] = (
                at.function(_itself, bases[j])
                if theta is None
                else at.function(theta, bases[j], **promises)
            )
            terms.append(at.outer(functions))
            linear[j] = 0.0
    return sum(terms, _linear_load(linear, bases))


def _itself(y: Array) -> Array:
    return y


def _is_concentrated(basis: at.Basis) -> bool:
    """Whether the mean, which is rounded relative to the domain, has an error that must count."""
    return basis.domain[1] - basis.domain[0] > _MOST_DEVIATIONS * _mean_and_deviation(basis)[1]


def _linear_load(vectors: Array, bases: tuple[at.Basis, ...]) -> at.RightHandSide:
    """vectors[0] + sum of y_j vectors[j], or vectors[0] if that is all."""
    nodes, count = bases[0].first(vectors.shape[1]), len(vectors)
    moments = list(PerMode.of(bases[1:count]).map(_mean_and_deviation)) if count > 1 else []
    deviations = np.array([deviation for _, deviation in moments])
    mean = _mean_load(vectors, [mean for mean, _ in moments], deviations)
    directions, weights = _factorised(deviations * vectors[1:].T)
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


def _mean_load(vectors: Array, exact_centres: Sequence[Fraction], radii: Array) -> Array:
    """The load at the means. Entries that cancel far below the load's size are done exactly."""
    centres = np.array(exact_centres, dtype=float)
    mean, slopes = vectors[0] + centres @ vectors[1:], np.abs(vectors[1:])
    # Fractions are slow, so they are used only where cancellation would cost over three bits.
    for node in np.flatnonzero(np.abs(centres) @ slopes > 8 * (np.abs(mean) + radii @ slopes)):
        entries = map(Fraction, vectors[:, node].tolist())
        mean[node] = float(
            sum(c * b for c, b in zip([Fraction(1), *exact_centres], entries, strict=True))
        )
    return np.asarray(mean)


def _mean_and_deviation(basis: at.Basis) -> tuple[Fraction, float]:
    """The coefficients of y on the members of the degrees 0 and 1."""
    low, high = map(Fraction, basis.domain)
    parameter = Parameter.linear(basis)
    image = parameter.factor.apply(basis.first(1), np.ones((1, 1)), 0.0)
    mean, slope = gather(image.indices, image.values[:, 0], basis.first(2)).tolist()
    return (low + high + (high - low) * Fraction(mean)) / 2, parameter.radius * slope
