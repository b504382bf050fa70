"""A ready-made `Expansion` for a function whose coefficients are all known."""

from __future__ import annotations

from typing import final

import numpy as np

from .._interfaces.basis import Expansion
from .._interfaces.coefficients import Coefficients
from .._linalg.dense import frobenius
from .._linalg.indices import locate
from .._linalg.row_truncation import remaining_tolerance, truncated_rows
from .._types import Array, Indices


@final
class ListedExpansion(Expansion):
    """The expansion with the coefficients `values`, (n,), on `indices`, which are all members."""

    def __init__(self, indices: Indices, values: Array) -> None:
        self._all = Coefficients(indices, values)
        self._smallest = float(np.abs(values).min())

    def approximate(self, tol: float) -> Coefficients:
        listed = self._all
        if tol < self._smallest:
            return listed
        return Coefficients(
            *truncated_rows(listed.indices, listed.values, remaining_tolerance(tol, 0.0))
        )

    def norm(self) -> float:
        return frobenius(self._all.values)

    def coefficients(self, indices: Indices) -> Array:
        return self._all.values[locate(indices, self._all.indices)]
