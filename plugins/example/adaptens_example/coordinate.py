"""A factor on a built-in basis, which spends its tolerance."""

from typing import final

import numpy as np
from adaptens import Basis, Factor
from adaptens.toolkit import Array, Bounds, Coefficients, Indices, add_blocks


@final
class Coordinate(Factor):
    """Multiplication by x on "legendre", whose rows are degrees, by the three-term recurrence."""

    projects = True

    def __init__(self, basis: Basis) -> None:
        self.basis = basis

    def bounds(self) -> Bounds:
        low, high = self.basis.domain
        return Bounds(lower=low, upper=high, symmetric=True)

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        low, high = self.basis.domain

        def coupling(n: Indices) -> Array:  # between the degrees n - 1 and n
            root: Array = np.sqrt(4.0 * n**2 - 1)
            return (high - low) / 2 * n / root

        raised = indices[:, 0] > 0
        rows, values = add_blocks(
            [
                (indices, (low + high) / 2 * frame),
                (indices + 1, coupling(indices + 1) * frame),
                (indices[raised] - 1, coupling(indices[raised]) * frame[raised]),
            ]
        )
        # The highest degree goes if the tolerance allows, and what it held is reported.
        tail = float(np.hypot.reduce(np.abs(values[-1])))
        if tail <= tol:
            return Coefficients(rows[:-1], values[:-1], tail=tail)
        return Coefficients(rows, values)
