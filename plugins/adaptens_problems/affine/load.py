"""The load b0 + sum of y_j b_j as a tensor train.

The load is linear in each y_j, so it needs only the Legendre degrees 0 and 1. The frame of mode 0,
(nodes, m + 1), holds the load at the midpoint and the coefficient of degree 1 for each parameter.
Core j gives its parameter's column the degree 1 and adds it to the first, so the rank falls by one
at each mode.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

import adaptens as at
from adaptens.toolkit import Array, Network, Tree, padded, tensor_from_network


def affine_load(vectors: Array, bases: tuple[at.Basis, ...]) -> at.Tensor:
    """vectors[0] + sum of y_j vectors[j], or vectors[0] if that is all."""
    nodes, count = bases[0].first(vectors.shape[1]), len(vectors)
    radii = _centres_and_radii(bases[:count])[1]
    mean = _mean_load(vectors, bases[:count])
    frame = np.column_stack([mean, radii / math.sqrt(3) * vectors[1:].T])
    # Edge k carries the sum of the terms up to k first, and then each later term.
    cores = [np.zeros((rank, 2, rank - 1)) for rank in range(count, 1, -1)]
    for core in cores:
        core[0, 0, 0] = core[1, 1, 0] = 1.0
        core[2:, 0, 1:] = np.eye(len(core) - 2)
    arrays = [frame, *[np.eye(2)] * (count - 1), *(cores or [np.ones((1, 1))])]
    indices = [nodes, *(basis.first(2) for basis in bases[1:count])]
    network, format = Network(Tree.linear(count), arrays), at.format("ht", tree="linear")
    return padded(tensor_from_network(bases[:count], indices, network, format), bases)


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
