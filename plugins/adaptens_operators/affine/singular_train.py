"""A tensor as a train that starts at mode 0, in the singular vectors of each edge."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from adaptens import Factor, Tensor
from adaptens.toolkit import (
    Array,
    Coefficients,
    Indices,
    Integers,
    count_operations,
    gather,
    network_of,
    supports,
    svd,
    union,
)


@final
@dataclass(frozen=True, eq=False)
class SingularTrain:
    """A train in which edge k lies between modes k and k + 1. The last edge has the rank 1.

    Attributes:
        indices: The index set of each mode.
        cores: (r_(k-1), n_k, r_k) for mode k. Mode 0 has r_(-1) = 1 and all the weight; the
            others have orthonormal rows.
        values: The singular values of each edge, descending.
    """

    indices: list[Indices]
    cores: list[Array]
    values: list[Array]

    @staticmethod
    def of(v: Tensor) -> SingularTrain:
        """The train of a tensor on the linear tree whose network is orthogonal."""
        network = network_of(v)
        carry, cores, values = np.ones((1, 1)), [], [np.ones(1)]
        if len(v.bases) == 1:
            carry = network.cores[0]
        for frame, core in zip(network.frames[:0:-1], network.cores[::-1], strict=False):
            u, s, vt = svd((core @ carry).reshape(len(core), -1))
            count_operations(2 * core.size * (carry.shape[1] + len(frame)))
            cores.append(frame @ vt.reshape(len(s), frame.shape[1], -1))
            values.append(s)
            carry = u * s
        cores.append((network.frames[0] @ carry)[None])
        return SingularTrain(list(supports(v)), cores[::-1], values[::-1])

    def means(self) -> tuple[list[Array], Array]:
        """For each edge, the means of its right singular vectors, and what averaging them loses.

        All modes beyond 0 are Legendre's. The loss is the distance from the tensor to its mean
        over the modes right of the edge.
        """
        means, squares = [np.ones(1)], [0.0]
        for mode in range(len(self.cores) - 1, 0, -1):
            averaged = self.cores[mode] @ means[-1]  # (r, n)
            constant = self.indices[mode][:, 0] == 0
            means.append(averaged[:, constant].sum(axis=1))
            varying = self.values[mode - 1][:, None] * averaged[:, ~constant]
            squares.append(float(np.square(varying).sum()))
        return means[::-1], np.sqrt(np.cumsum(squares))[::-1]

    def truncations(self, edges: int, thresholds: Array) -> tuple[Integers, Array]:
        """The ranks, (edges, len(thresholds)), that keep the singular values above each threshold.

        Also a bound of each truncation's error. No rank falls below 1.
        """
        ranks = np.empty((edges, len(thresholds)), np.int64)
        squares = np.zeros(len(thresholds))
        for edge, s in enumerate(self.values[:edges]):
            ranks[edge] = np.maximum(np.searchsorted(-s, -thresholds), 1)
            squares += np.append(np.cumsum(np.square(s[::-1]))[::-1], 0.0)[ranks[edge]]
        return ranks, np.sqrt(squares)


ROOT_THIRD = math.sqrt(1 / 3)  # the root mean square of a parameter


Multiplied = tuple[Indices, Array, Array]
"""An index set, and on it a core and t times that core."""


def times_factor(
    factor: Factor, indices: Indices, core: Array, tol: float
) -> tuple[Multiplied, Coefficients]:
    """For the t that `factor` multiplies by. Also its matrix on these indices, with the error."""
    image = factor.apply(indices, np.eye(len(indices)), tol)
    rows = union([indices, image.indices])[0]
    count_operations(4 * core.size * len(rows))
    embedding = gather(indices, np.eye(len(indices)), rows)
    return (rows, embedding @ core, gather(image.indices, image.values, rows) @ core), image


def times_uniform(indices: Indices, core: Array) -> Multiplied:
    """For t itself, on Legendre polynomials of t in [-1, 1]."""
    given_degrees = indices[:, 0]
    degrees = np.unique(
        np.concatenate([[0], np.abs(given_degrees - 1), given_degrees, given_degrees + 1])
    )
    padded = np.zeros((len(core), len(degrees), core.shape[2]))
    padded[:, np.searchsorted(degrees, given_degrees)] = core
    upper = degrees[1:].astype(np.float64)
    # The three-term recurrence of the orthonormal Legendre polynomials.
    coupling = np.where(np.diff(degrees) == 1, upper / np.sqrt(4 * upper**2 - 1), 0.0)[:, None]
    image = np.zeros_like(padded)
    image[:, 1:] = coupling * padded[:, :-1]
    image[:, :-1] += coupling * padded[:, 1:]
    return degrees[:, None], padded, image
