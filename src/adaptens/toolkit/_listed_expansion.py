"""A ready-made `Expansion` for a function whose coefficients are all known."""

from __future__ import annotations

from typing import final

import numpy as np

from .._interfaces.basis import Expansion
from .._interfaces.coefficients import Coefficients
from .._linalg.dense import frobenius
from .._linalg.indices import locate
from .._types import Array, Indices
from ._truncation import remaining_tolerance, truncated_rows


@final
class ListedExpansion(Expansion):
    """All the coefficients, known exactly."""

    def __init__(self, indices: Indices, values: Array) -> None:
        self._whole = Coefficients(indices, values)
        self._smallest = float(np.abs(values).min())

    def approximate(self, tol: float) -> Coefficients:
        whole = self._whole
        if tol < self._smallest:
            return whole
        return Coefficients(
            *truncated_rows(whole.indices, whole.values, remaining_tolerance(tol, 0.0))
        )

    def norm(self) -> float:
        return frobenius(self._whole.values)

    def coefficients(self, indices: Indices) -> Array:
        return self._whole.values[locate(indices, self._whole.indices)]
