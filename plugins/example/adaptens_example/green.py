"""A factor on our own basis, applied exactly."""

from typing import final

import numpy as np
from adaptens import Basis, Factor
from adaptens.toolkit import Array, Bounds, Coefficients, Indices


@final
class Green(Factor):
    """Maps f to the u with -u'' = f that vanishes at both ends. The sines diagonalise it."""

    projects = exact = True

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self._largest = (basis.domain[1] / np.pi) ** 2

    def bounds(self) -> Bounds:
        return Bounds(lower=0.0, upper=self._largest, symmetric=True)

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        return Coefficients(indices, self._largest / (indices + 1.0) ** 2 * frame)
