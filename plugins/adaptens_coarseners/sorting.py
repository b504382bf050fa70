"""Coarsening with the contractions in exact order."""

from __future__ import annotations

from typing import final

import numpy as np

from adaptens import Coarsener
from adaptens.toolkit import Array, Integers, Mask

from .dropping import drop_in_order


@final
class Sorting(Coarsener):
    """Drops the smallest contractions first. It costs N log N for N indices."""

    name = "sort"

    def select(self, contractions: Array, counts: Integers, tol: float) -> tuple[Mask, float]:
        return drop_in_order(contractions, counts, np.argsort(contractions), tol)
