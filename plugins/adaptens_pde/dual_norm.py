"""A bound of a tensor's norm in the dual of H1, against the continuous problem.

Any splitting of r into one part for each variable, and one for the reaction, bounds the norm by the
parts' dual norms, each taken in that variable alone. The best splitting gives <r, M^-1 r>, where M
is the reaction plus a Kronecker sum of matrices that lie below the energies. An exponential sum
bounds M^-1 from above. Each of its terms is a Kronecker product, whose quadratic form takes one
pass of Gram matrices, (rank, rank), up the tree.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from adaptens.toolkit import Array, Network, PerMode, count_operations, exponential_sum

# Of the exponential sum. It overstates the norm by at most sqrt(1.15 / 0.85), or 16%, and a smaller
# value would need more terms, each a pass over the tensor.
_ACCURACY = 0.15
_ROUNDING_PER_MODE = 1e-14  # of a quadratic form, relative to the squared norm


def dual_norm(network: Network, modes: PerMode[tuple[Array, Array]], reaction: float) -> float:
    """Of an orthogonal network of norm 1.

    `modes` holds the eigenvalues of each term of M, and the frame in its eigenvectors.
    """
    ranges = [(values.min(), values.max()) for values, _ in modes.distinct]
    low, high = reaction + modes.counts() @ ranges
    square = 0.0
    for weight, rate in zip(*exponential_sum(low, high, _ACCURACY), strict=True):
        grams = PerMode([_damped_gram(*mode, rate) for mode in modes.distinct], modes.kind)
        form = _quadratic_form(network, grams) + _ROUNDING_PER_MODE * (len(modes) + 2)
        square += weight * math.exp(-rate * low) * form
    return math.sqrt(square / (1 - _ACCURACY))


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
