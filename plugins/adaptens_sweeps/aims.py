"""How small a round of sweeps must make the residual.

The goal is relative to the solution's norm, which the sweeps learn as they go. So each aim is a
function of the iterate's l2 norm. Sweeps measure residuals in l2, and the equation in its own norm.
"""

from __future__ import annotations

from typing import final

from adaptens import Tensor
from adaptens.toolkit import Equation
from adaptens.toolkit.provisional import EPS, Residual, relative_rounding

STAGE = 1e-3  # a round's share of the last residual; a smaller one needs indices not yet in sight


@final
class Aims:
    """For the round that starts from u, with this residual.

    Args:
        is_exact: Whether the Galerkin system is the whole equation.
        caution: A factor on the tolerances, below 1 if earlier rounds fell short.
    """

    def __init__(
        self, equation: Equation, u: Tensor, residual: Residual, is_exact: bool, caution: float
    ) -> None:
        self._equation, self._caution, metric = equation, caution, equation.metric
        self.operator_norm = equation.operator.norm_on(u)
        self._stage = 0.0 if is_exact else STAGE * residual.bound
        # Approximations of f and of A u take their part of the goal, if there are any.
        self._share = 0.85 if is_exact else 0.6
        self._rounding = relative_rounding(len(u.bases))
        self._fixed_floor = residual.unresolved + self._rounding * equation.rhs_bound()
        # For a unit tensor in l2: its norm if it resembles u, and the most on the support of u.
        self._stretch = metric.norm(u) / u.norm() if u.norm() else 1 / metric.embedding
        self._largest_stretch = metric.noise(u) / u.norm() if u.norm() else self._stretch

    def residual(self, norm: float) -> float:
        """The residual to reach, in the equation's dual norm."""
        floor = (
            self._fixed_floor + self._rounding * self.operator_norm * self._largest_stretch * norm
        )
        goal = self._equation.goal(self._stretch * norm, floor)
        return max(self._stage, self._share * (goal - floor))

    def accuracy(self, norm: float) -> float:
        """The relative error of the operator that would cause a residual of that size."""
        return self.residual(norm) / (self.operator_norm * self._largest_stretch * norm)

    def tolerance(self, norm: float) -> float:
        """For the residual of the Galerkin system, in l2."""
        wanted = self._caution * self.residual(norm) / self._equation.metric.embedding
        return max(wanted, EPS * self.operator_norm * self._stretch**2 * norm)

    def normal_tolerance(self, norm: float) -> float:
        """For the residual of the normal equations, which is A^T times that of the equation."""
        wanted = self._equation.constants.least_singular * self._caution * self.residual(norm)
        return max(wanted, EPS * self.operator_norm**2 * norm)
