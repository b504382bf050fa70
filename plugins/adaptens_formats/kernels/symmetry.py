"""Cores over two equal subtrees whose columns are symmetric matrices.

Such columns are orthogonalised as their upper triangles. That halves the work, and keeps them
exactly symmetric, where cancellation would blow rounding up until the two subtrees had to part.
"""

from __future__ import annotations

import math

from adaptens.toolkit import Array
from adaptens.toolkit.provisional import kernel_part

from .blas import dot

_HALF_ROOT = math.sqrt(0.5)


@kernel_part(_nrt=False)
def symmetric(count: int, k: int, w: Array, at: int, rounding: float) -> bool:
    """Whether `count` matrices, (k, k), at w[at] are all symmetric up to `rounding`.

    They were summed from parts of a size near 1. So the test is relative to a matrix's norm, but no
    finer than to a norm of about 0.3 / k, in case the parts have cancelled.
    """
    for start in range(at, at + count * k * k, k * k):
        square = 0.0
        for a in range(k):
            for b in range(a):
                difference = w[start + a * k + b] - w[start + b * k + a]
                square += difference * difference / 2
        if not square <= rounding * rounding * max(dot(k * k, w, start, w, start), 0.1 / (k * k)):
            return False
    return True


@kernel_part(_nrt=False)
def fold(count: int, k: int, w: Array, at: int) -> None:
    """Replace matrices by the triangles of their symmetric parts, keeping inner products."""
    to = at
    for start in range(at, at + count * k * k, k * k):
        for a in range(k):
            for b in range(a, k):
                total = w[start + a * k + b] + w[start + b * k + a]
                w[to] = total * (0.5 if a == b else _HALF_ROOT)
                to += 1


@kernel_part(_nrt=False)
def unfold(count: int, k: int, w: Array, at: int) -> None:
    """The inverse of `fold`."""
    source = at + count * (k * (k + 1) // 2)
    for start in range(at + (count - 1) * k * k, at - 1, -k * k):
        for a in range(k - 1, -1, -1):
            for b in range(k - 1, a - 1, -1):
                source -= 1
                entry = w[source] * (1.0 if a == b else _HALF_ROOT)
                w[start + a * k + b] = w[start + b * k + a] = entry
