"""Bounds of the error of interpolating a record at Gauss nodes.

At n nodes of [0, 1], the interpolant of g errs by at most n!^2 / (2n)! times the largest n-th
Taylor coefficient of g on [0, 1].
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from flint import arb

from ..._types import Array
from ..legendre import GAUSS_CONSTANTS
from .elementary import magnitudes
from .evaluation import series_of_steps
from .intervals import Interval
from .record import Record


def remainders(
    record: Record, ranges: Sequence[Interval], direction: Sequence[arb], order: int
) -> Array:
    """The error at n = 0, ..., order nodes, on any segment x + t d, 0 <= t <= 1, in a region.

    `ranges` are those of the steps in that region. The error is inf where the record may not be
    smooth. Call this within `precision`.
    """
    series = series_of_steps(record, ranges, direction, order)[-1]
    if series is None:
        return np.full(order + 1, math.inf)
    sizes = np.zeros(order + 1)
    coefficients = series.coeffs()[: order + 1]
    sizes[: len(coefficients)] = magnitudes(coefficients)
    return np.asarray(sizes * GAUSS_CONSTANTS[: order + 1])
