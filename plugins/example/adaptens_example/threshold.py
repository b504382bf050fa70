"""A coarsener."""

import math
from typing import final

import numpy as np
from adaptens import Coarsener
from adaptens.toolkit import Array, Integers, Mask


@final
class Threshold(Coarsener):
    """Drops what lies below an equal share of the tolerance. It needs no sorting."""

    name = "threshold"

    def select(self, contractions: Array, counts: Integers, tol: float) -> tuple[Mask, float]:
        keep = contractions > tol / math.sqrt(counts.sum())
        dropped = (np.sqrt(counts) * contractions)[~keep]
        return keep, min(math.hypot(*dropped), tol)
