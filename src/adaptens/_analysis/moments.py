"""Means and covariances of the columns of a network's nodes.

The r columns of a node are functions of the variables below it. The children of a node depend on
different variables, and so are independent: their moments and the core give the node's own.
`inside` works this out from the leaves up. `outside` does the same from the root down, for the
functions of all other variables that multiply a node's columns.

Covariances are held as triangular factors, and no square is ever subtracted from another, so a
standard deviation has an error of a few roundings of the function's values.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np
import scipy

from .._caching import cached_property
from .._linalg.indices import gather, union
from .._linalg.network import Network
from .._linalg.rounding import EPS
from .._types import Array
from .networks import Mode, normalised
from .variables import finite_mass


@final
@dataclass(frozen=True, eq=False)
class Moments:
    """r functions, as 2^exponent times their coordinates in an orthonormal system.

    The measure is scaled to 1, and the system starts with the constant. So `rows[0]` holds the
    means, and the other rows are a factor R of the covariance matrix R^T R.
    """

    rows: Array  # (1 + k, r), with k <= r
    exponent: int = 0

    @staticmethod
    def of(mean: Array, centred: Array, exponent: int = 0) -> Moments:
        """From the means, (r,), and any factor of the covariance, (k, r)."""
        rows, shift = normalised(np.vstack([mean, _triangle(centred)]))
        return Moments(rows, exponent + shift)

    @property
    def mean(self) -> Array:
        """The means, (r,)."""
        return self.rows[0, :]

    @property
    def centred(self) -> Array:
        """A factor of the covariance matrix, (k, r)."""
        return self.rows[1:]

    @cached_property
    def second_moment_factor(self) -> Array:
        """A factor of the matrix of second moments, with at most r rows."""
        return _triangle(self.rows)


ONE = Moments(np.ones((1, 1)))
"""The constant 1, which is all that lies outside the root."""


def _triangle(matrix: Array) -> Array:
    """A matrix with the same inner products of columns, and no more rows than columns."""
    return matrix if len(matrix) <= matrix.shape[1] else np.asarray(np.linalg.qr(matrix, "r"))


def of_mode(mode: Mode) -> Moments:
    """The moments of the functions in a frame."""
    basis, indices, frame = mode
    root_mass, constant = math.sqrt(finite_mass(basis)), basis.constant()
    if constant is not None:
        wider = union([indices, constant.indices])[0]
        indices, frame = wider, gather(indices, frame, wider)
    # Coordinates that are orthonormal in L2: of the frame, and of the unit constant's projection.
    one = basis.integrals(indices) / root_mass
    gram = basis.gram(indices)
    if gram is not None:
        lower = np.linalg.cholesky(gram)
        frame, one = lower.T @ frame, scipy.linalg.solve_triangular(lower, one, lower=True)
    # The square of the constant's part outside these members. The root would magnify a rounding.
    inside = math.fsum(one * one)
    missing = 1 - inside
    if constant is not None or missing < 16 * EPS:
        missing, one = 0.0, one / math.sqrt(inside)
    mean = one @ frame
    centred = np.vstack([frame - np.outer(one, mean), math.sqrt(missing) * mean])
    return Moments.of(mean / root_mass, centred / root_mass)


def joined(core: Array, factors: Mapping[int, Moments]) -> Moments:
    """The moments of `core` contracted with independent functions on some of its axes.

    `factors` maps an axis to the moments of its functions. The other axes, flattened, are the
    columns.
    """
    mean = np.moveaxis(core, list(factors), range(len(factors))).ravel()
    centred = np.empty((0, mean.size))
    for factor in factors.values():
        # (m + c)(m' + c') = m m' + c (m' + c') + m c', and these three are orthogonal.
        rank = len(factor.mean)
        columns = mean.size // rank
        old = np.tensordot(factor.second_moment_factor, centred.reshape(-1, rank, columns), (1, 1))
        new = factor.rows @ mean.reshape(rank, columns)
        mean, centred = new[0], np.vstack([old.reshape(-1, columns), new[1:]])
    return Moments.of(mean, centred, sum(factor.exponent for factor in factors.values()))


def inside(network: Network, leaves: Mapping[int, Moments]) -> dict[int, Moments]:
    """The moments of the columns of every node that has only these leaves below it."""
    moments = dict(leaves)
    for node, children in enumerate(network.tree.children, network.tree.modes):
        if all(child in moments for child in children):
            factors = {axis: moments[child] for axis, child in enumerate(children)}
            moments[node] = joined(network.arrays[node], factors)
    return moments


def outside(
    core: Array, children: Sequence[int], child: int, below: Mapping[int, Moments], above: Moments
) -> Moments:
    """The moments of all that multiplies the columns of `child`."""
    siblings = {axis: below[other] for axis, other in enumerate(children) if other != child}
    return joined(core, {**siblings, len(children): above})
