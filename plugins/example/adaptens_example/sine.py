"""A basis."""

from typing import Any, final

import numpy as np
from adaptens import Basis
from adaptens.toolkit import Array, Expansion, Indices, QuadratureExpansion, UserFunction, interval


@final
class Sine(Basis):
    """On (0, length), label k stands for sqrt(2 / length) sin((k + 1) pi x / length)."""

    name = "sine"

    def __init__(self, length: float = 1.0) -> None:
        self.domain = interval("(0, length)", (0, length))
        self.mass = self.length = self.domain[1]

    def options(self) -> dict[str, Any]:
        return {"length": self.length}

    def evaluate(self, indices: Indices, x: Array) -> Array:
        angles = np.outer(x, indices[:, 0] + 1) * (np.pi / self.length)
        values: Array = np.sqrt(2 / self.length) * np.sin(angles)
        return values

    def slopes(self, indices: Indices, frame: Array, x: Array) -> Array:
        rates = (indices[:, 0] + 1) * (np.pi / self.length)
        slopes: Array = np.sqrt(2 / self.length) * (rates * np.cos(np.outer(x, rates))) @ frame
        return slopes

    def integrals(self, indices: Indices) -> Array:
        k = indices[:, 0]
        return np.where(k % 2, 0.0, np.sqrt(8 * self.length) / (np.pi * (k + 1)))

    def expand(self, function: UserFunction) -> Expansion:
        return QuadratureExpansion(self, function, self.cuts)

    def cuts(self, count: int) -> Array:
        """Cells in which the first `count` members turn by less than 24 radians."""
        # Member k turns by (k + 1) pi on the whole domain, and 7 pi is below 24.
        return np.linspace(0, self.length, count // 7 + 2)
