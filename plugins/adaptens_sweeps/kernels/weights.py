"""How much each singular triplet of a core adds to the residual."""

from __future__ import annotations

import numpy as np

from adaptens.toolkit import Array, kernel


@kernel
def term_norms(half: Array, right: Array) -> Array:
    """For each j, the squared norm of the sum over c of outer(half[c, :, j], right[c, j])."""
    channels, rows, rank = half.shape
    squares, overlaps = np.zeros(rank), np.empty(rank)
    for c in range(channels):
        for other in range(c + 1):
            overlaps[:] = 0.0
            for i in range(rows):
                for j in range(rank):
                    overlaps[j] += half[c, i, j] * half[other, i, j]
            for j in range(rank):
                overlap = 0.0
                for k in range(right.shape[2]):
                    overlap += right[c, j, k] * right[other, j, k]
                squares[j] += (1 + (other < c)) * overlaps[j] * overlap
    return squares
