"""A bound of a polynomial's norm in the dual of H1_0, against the continuous problem.

Any splitting of r into one part for each mode bounds the norm by the parts' H^-1 norms, each taken
in that mode alone. The best splitting gives <r, M^-1 r>, with M the Kronecker sum of the inverses
of those norms' forms. An exponential sum bounds M^-1 from above. Each of its terms is a Kronecker
product, whose quadratic form takes one pass of Gram matrices, (rank, rank), up the tree.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from adaptens import Tensor
from adaptens.toolkit import (
    Array,
    Indices,
    Network,
    PerMode,
    count_operations,
    exponential_sum,
    network_of,
    supports,
)

from .polynomials import dual_eigenpairs, rounded_degree

# Of the exponential sum. It overstates the norm by at most sqrt(1.15 / 0.85), or 16%, and a smaller
# value would need more terms, each a pass over the tensor.
_ACCURACY = 0.15
_ROUNDING_PER_MODE = 1e-14  # of a quadratic form, relative to the squared norm


def dual_norm(r: Tensor, reaction: float) -> float:
    """The norm that is dual to the root of the integral of |grad v|^2 + reaction * v^2."""
    if not r.norm():
        return 0.0
    network = network_of(r / r.norm())
    modes = PerMode.zip(supports(r), PerMode.of(network.frames)).map(_in_eigenvectors)
    low, high = reaction + modes.counts() @ [(m.min(), m.max()) for m, _ in modes.distinct]
    square = 0.0
    for weight, rate in zip(*exponential_sum(low, high, _ACCURACY), strict=True):
        grams = PerMode([_damped_gram(*mode, rate) for mode in modes.distinct], modes.kind)
        form = _quadratic_form(network, grams) + _ROUNDING_PER_MODE * (len(modes) + 2)
        square += weight * math.exp(-rate * low) * form
    return r.norm() * math.sqrt(square / (1 - _ACCURACY))


def _in_eigenvectors(mode: tuple[Indices, Array]) -> tuple[Array, Array]:
    """The eigenvalues of this mode's term of M, and the frame's coordinates."""
    indices, frame = mode
    vectors, values = dual_eigenpairs(rounded_degree(indices[-1, 0] + 2))
    count_operations(2 * len(values) * frame.size)
    return values, vectors[indices[:, 0]].T @ frame


def _damped_gram(values: Array, frame: Array, rate: float) -> Array:
    """The frame's Gram matrix under exp(-rate * (values - their least)).

    The cap on the exponent avoids underflow, and can only raise the result.
    """
    count_operations(2 * frame.size * frame.shape[1])
    gram: Array = (frame.T * np.exp(-np.minimum(rate * (values - values.min()), 60))) @ frame
    return gram


def _quadratic_form(network: Network, leaf_grams: PerMode[Array]) -> float:
    """<v, (G_0 x G_1 x ...) v>, from the Gram matrix of each frame under its G."""
    grams = list(leaf_grams)
    known: dict[Hashable, Array] = {}  # equal subtrees once
    for children, core in zip(network.tree.children, network.cores, strict=True):
        key = id(core), *(id(grams[child]) for child in children)
        if key not in known:
            image = core
            for child in children:  # each product moves its axis to the end
                image = image.reshape(len(grams[child]), -1).T @ grams[child]
            rank = core.shape[-1]
            count_operations(2 * core.size * sum(core.shape))
            gram = image.reshape(rank, -1) @ core.reshape(-1, rank)
            known[key] = np.where(np.abs(gram) > 1e-100, gram, 0.0)  # subnormal numbers are slow
        grams.append(known[key])
    return max(grams[-1].item(), 0.0)
