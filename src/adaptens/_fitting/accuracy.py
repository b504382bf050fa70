"""Which errors of a fit pass for rounding, and which proofs are too weak to be of use."""

from __future__ import annotations

import numpy as np

from .._linalg.rounding import EPS
from .._types import Array

# A bias in a fit adds up over the modes, and the solver's allowance is 9 EPS for each.
_ROUNDING = 4 * EPS

WEAK_PROOF = 1e-11
"""A proved error above this share of the function gives way to an estimate that is far smaller."""
LOOSE = "could only be bounded far above the error that its samples show"
"""What the function's caveat then says of it."""


def beyond_rounding(errors: Array | float, sizes: Array | float) -> Array:
    """The errors, with 0 for those that the allowance for rounding covers.

    A size is that of the function where the error is made, or its mean size. It must not be that
    of a peak elsewhere, which may add next to nothing to the norm.
    """
    return np.where(errors > _ROUNDING * sizes, errors, 0.0)


def rounding_under_weight(heights: float, norm: float) -> float:
    """The rounding of a fit that the allowance, which is relative to its `norm`, does not cover.

    Each piece is rounded relative to its height, even where the weight lies on its smallest values.
    `heights` is the norm, under that weight, of the step function of the heights.
    """
    # Up to 1.7 EPS of the height has been seen. The allowance has 9 EPS for f, and as much for A u.
    return EPS * max(3 * heights - 18 * norm, 0.0)
