"""Where to cut one list of singular values."""

from __future__ import annotations

import numpy as np

from .._types import Array


def truncation(singular_values: Array, tol: float) -> tuple[int, float]:
    """The least rank, from 1 on, that leaves at most `tol`; and the norm of what it leaves."""
    tails = np.hypot.accumulate(np.append(singular_values, 0.0)[::-1])[::-1]
    rank = max(int(np.count_nonzero(tails > tol)), 1)
    return rank, float(tails[rank])
