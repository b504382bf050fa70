"""The factor "position", which multiplies by the variable: a family's three-term recurrence."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import final

import numpy as np

from adaptens import Factor
from adaptens.toolkit import Array, Bounds, Coefficients, Indices, count_operations
from adaptens.toolkit.provisional import Symbol, filled, index_range

from .hermite import Hermite
from .hermite_functions import HermiteFunctions
from .legendre import Legendre
from .orthogonal import Orthogonal


@final
@dataclass(frozen=True)
class Position(Factor):
    """v -> x v. It is unbounded on an infinite domain."""

    basis: Legendre | Orthogonal | Hermite | HermiteFunctions
    projects = exact = True

    def __repr__(self) -> str:
        return f"<position on {self.basis!r}>"

    def bounds(self) -> Bounds:
        low, high = self.basis.domain
        return Bounds(lower=low, upper=high, symmetric=True, guaranteed=not self.caveats())

    def caveats(self) -> tuple[str, ...]:
        return self.basis.caveats() if isinstance(self.basis, Orthogonal) else ()

    def symbol(self) -> Symbol:
        return Symbol(self.basis.domain, (Fraction(0), Fraction(1)))

    def linear_coefficients(self) -> tuple[float, float] | None:
        """See `LinearMultiplier`."""
        return self._centre_and_radius() if isinstance(self.basis, Legendre) else None

    def norm_on(self, indices: Indices) -> float:
        if isinstance(self.basis, Legendre | Orthogonal):
            return self.bounds().norm
        last = int(indices[-1, 0])
        return 2 * float(self.basis.jacobi(last + 1, last + 2)[1, 0])  # the entries grow

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        start, stop = max(int(indices[0, 0]) - 1, 0), int(indices[-1, 0]) + 2
        centre, radius = self._centre_and_radius()
        diagonal, beside = radius * self.basis.jacobi(start, stop)[:, :, None]
        full = filled(indices, frame, start, stop)
        count_operations(5 * full.size)
        image = (centre + diagonal) * full
        image[1:] += beside[1:] * full[:-1]
        image[:-1] += beside[1:] * full[1:]
        return Coefficients(index_range(start, stop), image, guaranteed=not self.caveats())

    def _centre_and_radius(self) -> tuple[float, float]:
        """x is the centre plus the radius times the variable of `jacobi`."""
        low, high = self.basis.domain
        return (0.0, 1.0) if np.isinf(high) else (low + (high - low) / 2, (high - low) / 2)
