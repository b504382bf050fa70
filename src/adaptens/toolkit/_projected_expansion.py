"""An `Expansion` from projections on more and more of a basis's first members.

For a tolerance, it takes the first projection whose tail is at most half of what is allowed. The
rest of the tolerance is spent on dropping small coefficients. Projections are kept for later calls.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from .._fitting.quadrature import LARGE_TAIL, Integrand
from .._interfaces.basis import Basis, Expansion
from .._interfaces.coefficients import Coefficients
from .._linalg.rounding import EPS
from .._linalg.row_truncation import remaining_tolerance, truncated_rows
from .._types import Array

_NEAR_ROUNDING = 1e-13  # relative to the norm; rounding in sums of many members can leave this tail


class ProjectedExpansion(Expansion):
    """A subclass supplies `project`.

    Args:
        basis: An L2-orthonormal basis.
        integrand: What stands in for the function, with its distance from it in L2.
        norm: The L2 norm of `integrand`.
        counts: The numbers of members to try, ascending.
        caveats: Why the error of `integrand` is an estimate, if it is.
    """

    def __init__(
        self,
        basis: Basis,
        integrand: Integrand,
        norm: float,
        counts: Sequence[int],
        caveats: tuple[str, ...],
    ) -> None:
        self._basis, self._integrand, self._norm, self._counts = basis, integrand, norm, counts
        self._caveats = caveats
        self._projections: dict[int, tuple[Array, float]] = {}  # a race only computes one twice

    @abstractmethod
    def project(self, count: int) -> tuple[Array, float]:
        """The integrand's coefficients on `basis.first(count)`, and the norm of all others."""

    def projection(self, count: int) -> tuple[Array, float]:
        """`project(count)`, computed once."""
        if count not in self._projections:
            self._projections[count] = self.project(count)
        return self._projections[count]

    def quadrature_error(self, count: int) -> float:
        """The error in the values of `projection(count)` that its tail does not show."""
        is_tail_large = self.projection(count)[1] >= LARGE_TAIL * self._norm
        return count * EPS * self._norm if is_tail_large else 0.0

    def norm(self) -> float:
        return self._norm

    def caveats(self) -> tuple[str, ...]:
        return self._caveats

    def approximate(self, tol: float) -> Coefficients:
        norm, defect = self._norm, self._integrand.error
        allowed = remaining_tolerance(tol, defect) - defect  # the defect may lie in the tail too
        values, tail = np.zeros(1), math.inf
        for count in self._counts:
            finer_values, finer_tail = self.projection(count)
            if finer_tail > tail / 2 and tail < _NEAR_ROUNDING * norm:  # only rounding is left
                break
            values, tail = finer_values, finer_tail
            if tail <= max(allowed / 2, EPS * norm):
                break
        defect += self.quadrature_error(len(values))
        spare = remaining_tolerance(remaining_tolerance(tol, defect) - defect, tail)
        if not spare and tail < _NEAR_ROUNDING * norm:  # coefficients below rounding tell nothing
            spare = tail / 2
        indices, values, dropped = truncated_rows(self._basis.first(len(values)), values, spare)
        tail = math.hypot(tail, dropped) + defect
        return Coefficients(indices, values, tail, defect, self._integrand.guaranteed)
