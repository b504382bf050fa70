"""How the equation carries an error that is made at one time to a later one.

Let S(t) map the start of M e' + A e = 0 to its state at time t, and let A be at least `rate` times
M. States are measured in the norm of M, and residuals in the dual of V. B = A + shift M obeys
Garding's inequality with the constants a and b of `Pencil`. Three bounds follow.

1. ||S(t)|| <= exp(-rate t).
2. A residual R over a time tau leaves an error of at most `forced`(tau) times its norm in
   L2(time; V'). That is the energy estimate, in which Young's inequality splits <R, e>.
3. If V is stronger than L2, the equation smooths, so an older error counts in the dual norm alone.
   For a unit z, <B S_B(t) z, S_B(t) z> is at most kappa / t. A symmetric B has kappa = 1 / (2 e).
   Any other has its numerical range in a sector, and Cauchy's estimate gives kappa = b Lambda.

The third is what lets a start be rough, or miss the boundary conditions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from ..._linalg.rounding import rounded_down
from ..pencil import Pencil

_LARGEST_EXPONENT = 690.0  # exp of it, and of its negative, is a normal float


@final
@dataclass(frozen=True)
class Semigroup:
    """All methods take arrays of times, and return factors on norms, which may be inf."""

    rate: float
    shift: float
    a: float
    b: float
    kappa: float

    @staticmethod
    def of(pencil: Pencil, rate: float, decay: float) -> Semigroup:
        """That of A - decay * M, for an A that is at least rate * M."""
        bounds = pencil.operator.bounds()
        kappa = 1 / (2 * math.e) if bounds.symmetric else pencil.b * bounds.norm
        shift = -float(rounded_down(-pencil.shift - decay))
        return Semigroup(float(rounded_down(rate - decay)), shift, pencil.a, pencil.b, kappa)

    def without_growth(self) -> Semigroup:
        """That of A plus the multiple of M that keeps errors from growing. No bound uses it."""
        return replace(self, rate=0.0, shift=self.shift + self.rate) if self.rate < 0 else self

    def carried(self, t: Any) -> Any:
        """From the norm of M to itself."""
        return _exp(-self.rate * t)

    def smoothed(self, t: Any) -> Any:
        """From the dual norm of M e to the norm of e."""
        if not self.b:
            return math.sqrt(self.a) * self.carried(t)
        # S(t) smooths for a time `first`, and only carries after that.
        least = max(self.rate + self.shift, 0.0)
        first = np.minimum(t, 1 / (2 * least) if least else math.inf)
        with np.errstate(divide="ignore", over="ignore"):
            return self.carried(t) * _exp(least * first) * np.sqrt(self.b * self.kappa / first)

    def forced(self, tau: Any) -> Any:
        """From the norm of a residual over at most the last tau, to that of the error."""
        if not self.b:
            # The integral of exp(-2 rate s) over the step.
            longest = 1 / (2 * abs(self.rate)) if self.rate else math.inf
            return np.sqrt(self.a * np.minimum(tau, longest)) * np.maximum(self.carried(tau), 1.0)
        # ||R|| ||e||_V <= ||R||^2 / (4 gamma) + gamma ||e||_V^2, for any gamma <= 1 / b.
        weight = self.b * max(self.rate + self.shift, 0.0)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            gamma = np.minimum(1 / self.b, (max(self.rate, 0.0) + 0.5 / np.asarray(tau)) / weight)
            return np.maximum(_exp((gamma * weight - self.rate) * tau), 1.0) / np.sqrt(2 * gamma)

    def of_residual(self, start: Any, tau: Any, count: Any, t: Any) -> Any:
        """From the norm of a residual over the time from `start` to `start` + tau, to time t.

        It is a polynomial of time with `count` coefficients.
        """
        since = np.maximum(t - start - tau, 0.0)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            gain = self.forced(np.minimum(tau, t - start))
            if self.rate > 0:
                # It is nowhere above count / sqrt(tau) times its norm, and its effect falls by the
                # factor e in each time 1 / rate.
                window = self.forced(1 / self.rate) / (1 - 1 / math.e)
                gain = np.fmin(gain, count * window / np.sqrt(self.rate * tau))
            by_smoothing = np.sqrt(tau) * self.smoothed(since) * np.maximum(self.carried(tau), 1.0)
            return np.fmin(self.carried(since) * gain, by_smoothing)


def _exp(x: Any) -> Any:
    """A bound of exp(x) that neither underflows nor warns."""
    limited = np.exp(np.clip(x, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    return np.where(x > _LARGEST_EXPONENT, math.inf, limited)
