"""Algorithm 1 of Bachmayr and Dahmen, with the constants of their complexity theorem.

It is the iteration w + omega (f - A w), with f and A w approximated and the sum recompressed to a
tolerance eta that falls by rho in each step. delta bounds the first error, and outer step k is to
bring it to theta^(k+1) delta. Up to J inner steps go well below that, to kappa1 times as much. The
margin is then spent on recompression (kappa2) and coarsening (kappa3). Truncating by more than the
iterate's error is what keeps ranks and supports near the best for that accuracy.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import final

from .._errors import ArgumentError
from .._interfaces.method import Iterate, Method
from .._interfaces.tensors.compression import coarsened, largest_rank, recompressed
from .._interfaces.tensors.tensor import Tensor
from .equation import ContradictionError, Equation, Residual

# theta is the reduction of the error in an outer step, and beta the tolerance of an inner
# recompression over eta. The outer truncations are 1 + alpha times the error that they must cover.
THETA, BETA, ALPHA = 0.5, 1.0, 1.0  # as in the paper's experiment


@final
class Richardson(Method):
    """The reference method. Its ranks and supports are provably near-optimal.

    The tolerances and the loops are the paper's. Beside them, `bound` adds up the errors that were
    really made, rounding included, and so is sharper than theta^k delta.
    """

    name = "richardson"

    def iterate(self, equation: Equation, start: Tensor) -> Iterator[Iterate]:
        _require_contraction_in_l2(equation)
        lam, omega = equation.constants.coercivity, equation.constants.omega
        rho = max(equation.constants.rho, 1e-3)  # the tolerances are multiples, so not 0
        kappa1, kappa2, kappa3 = _kappas(equation)
        J = next(
            j for j in itertools.count() if rho**j * (1 + (omega + BETA) * j) <= kappa1 * THETA
        )

        # All later tolerances are multiples of delta, so its residual is taken to three digits.
        eta = equation.rhs_bound() / 1000
        if start.magnitude():  # a given start may meet the tolerance, which a finer eta shows
            eta = min(eta, max(0.1 * lam * equation.target(start.norm()), 1e-13 * eta))
        u, r = start, equation.residual(start, eta)
        bound = delta = r.bound / lam
        yield Iterate(u, bound, r.norm)
        for k in itertools.count():
            w, goal = u, THETA ** (k + 1) * delta
            for j in range(J):
                eta = rho ** (j + 1) * THETA**k * delta
                r = equation.residual(w, eta)
                _test_bound(equation, r, bound)
                updated = w + omega * r.tensor
                rank = largest_rank(updated)
                truncated = recompressed(updated, BETA * eta, equation.max_rank)
                w = truncated.tensor
                step_error = omega * (r.error + r.rounding) + truncated.error + equation.rounding(w)
                bound = rho * min(bound, r.bound / lam) + step_error
                yield Iterate(w, bound, r.norm, rank, final=False)
                if rho * r.norm / lam + (rho / lam + omega + BETA) * eta <= kappa1 * goal:
                    break
            truncated = recompressed(w, kappa2 * goal, equation.max_rank)
            coarse = coarsened(truncated.tensor, kappa3 * goal, equation.coarsener)
            u, bound = coarse.tensor, bound + truncated.error + coarse.error + equation.rounding(w)
            yield Iterate(u, bound, r.norm)
            if bound > 2 * goal:  # rounding, the data or max_rank stand in the way
                return


def _kappas(equation: Equation) -> tuple[float, float, float]:
    """The shares of an outer step's error for the inner iteration, recompression and coarsening.

    They add up to 1. kappa_p and kappa_c are the quasi-optimality constants of the two truncations.
    """
    kappa_p = equation.format.quasi_optimality(len(equation.bases))
    kappa_c = equation.coarsener.quasi_optimality(len(equation.bases))
    kappa1 = 1 / (1 + (1 + ALPHA) * (kappa_p + kappa_c + kappa_p * kappa_c))
    return kappa1, (1 + ALPHA) * kappa_p * kappa1, kappa_c * (kappa_p + 1) * (1 + ALPHA) * kappa1


def _test_bound(equation: Equation, r: Residual, bound: float) -> None:
    """False constants would let the bound fall by rho in each step, whatever the residual does."""
    constants = equation.constants
    if (
        not constants.proved
        and r.norm - r.error - r.rounding > 1.001 * constants.continuity * bound
    ):
        raise ContradictionError("the residual falls more slowly than lambda and Lambda promise")


def _require_contraction_in_l2(equation: Equation) -> None:
    """Refuse other norms, and a rho so near 1 that a digit would take over 1e5 steps."""
    if not equation.metric.is_l2 or equation.constants.rho > 1 - 1e-5:
        raise ArgumentError(
            'method="richardson" needs an operator that is bounded and moderately conditioned in '
            'l2, as it uses no preconditioner and no other norm: use method="auto"'
        )
