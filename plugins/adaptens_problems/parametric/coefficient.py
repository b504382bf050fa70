"""A diffusion coefficient a = a0 + sum of y_j psi_j, as the operator needs it."""

from __future__ import annotations

from abc import ABC, abstractmethod

import adaptens as at
from adaptens.toolkit import Bounds


class Coefficient(ABC):
    """Term 0 is a0, and term j is psi_j.

    Attributes:
        count: The number of parameters, or None for infinitely many.
        bounds: The range of a over all x and y.
    """

    count: int | None
    bounds: Bounds

    @abstractmethod
    def stiffness(self, j: int, basis: at.Basis) -> at.Factor:
        """The factor of the form (u, v) -> the integral of g u' v', where g is term j."""

    def tail(self, count: int) -> float:
        """A bound of the root of the sum of max |psi_j|^2 over j > count."""
        return 0.0
