"""Coarsening with the contractions ordered by their binary exponents alone.

This is the paper's approximate sorting by binary binning. Contractions within a factor of two may
come in either order, which doubles the constant of quasi-optimality and saves the logarithm.
"""

from __future__ import annotations

import math
from typing import final

import numpy as np

from adaptens import Coarsener
from adaptens.toolkit import Array, Integers, Mask

from .dropping import drop_in_order

_EXPONENT_OF_ZERO = -1100  # below that of any float


@final
class Binning(Coarsener):
    """Drops whole bins of contractions within a factor of two. It costs N for N indices."""

    name = "binning"

    def select(self, contractions: Array, counts: Integers, tol: float) -> tuple[Mask, float]:
        bins = np.where(contractions > 0, np.frexp(contractions)[1], _EXPONENT_OF_ZERO)
        order = np.argsort(bins.astype(np.int16), kind="stable")  # on 16 bits, a radix sort
        return drop_in_order(contractions, counts, order, tol)

    def quasi_optimality(self, modes: int) -> float:
        return 2 * math.sqrt(modes)
