"""The model of rounding on which the bounds rest."""

import math
from typing import Any

import numpy as np

EPS = 2.0**-52
"""The spacing of floats at 1: twice the unit roundoff."""

NEGLIGIBLE_SKEW = 2.0**-30
"""Up to this share of the norm, a skew part may pass for rounding. Its square is far below EPS."""

NEAR_UNDERFLOW = 2.0**-960
"""Below this size, a number's rounding error may itself underflow, and so is no longer relative."""

# One sum of tensors has been seen to err by an eighth of the allowance, in the Tucker format.
_STEPS_COVERED = 4
_SHARE_OF_SUMS = 2 / 3  # of the allowance; the rest is left for the other rounding


def relative_rounding(modes: int) -> float:
    """The allowance for the rounding in a few sweeps over a tensor, relative to its norm."""
    return 2e-15 * (modes + 2)


def chain_gain(steps: int) -> float:
    """How many allowances cover so many sums or images, each of which rounds the last."""
    return max(1.0, steps / _STEPS_COVERED)


def sum_gain(additions: int, modes: int) -> float:
    """How many allowances cover so many additions in a row, if all of them round the same way."""
    return max(1.0, additions * (EPS / 2) / (_SHARE_OF_SUMS * relative_rounding(modes)))


def steps_of_sum(terms: int, modes: int) -> int:
    """For how many steps of a chain one sum counts. That is 1 unless it is long."""
    return math.ceil(_STEPS_COVERED * terms * (EPS / 2) / relative_rounding(modes))


def rounded_down(values: Any) -> Any:
    """Bounds from below of numbers or arrays that a few operations have rounded."""
    return values * (1 - 4 * EPS * np.sign(values))
