"""Algorithm 1 of Bachmayr and Dahmen, with the constants of their complexity theorem."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import final

from .._errors import ArgumentError
from .._interfaces.method import Iterate, Method
from .._interfaces.tensors.compression import coarsened, largest_rank, recompressed
from .._interfaces.tensors.tensor import Tensor
from .equation import ContradictionError, Equation, Residual

THETA, BETA, ALPHA = 0.5, 1.0, 1.0  # as in the paper's experiment


@final
class Richardson(Method):
    """The reference method. Its ranks and supports are provably near-optimal.

    The tolerances and the loops are the paper's. Beside them, `bound` adds up the errors that were
    really made, rounding included, and so is sharper than theta^k delta.
    """

    name = "richardson"

    def iterate(self, equation: Equation, start: Tensor) -> Iterator[Iterate]:
        _require_plain(equation)
        lam, omega = equation.constants.coercivity, equation.constants.omega
        rho = max(equation.constants.rho, 1e-3)  # the tolerances are multiples of it
        kappa1, kappa2, kappa3 = _kappas(equation)
        J = next(
            j for j in itertools.count() if rho**j * (1 + (omega + BETA) * j) <= kappa1 * THETA
        )

        eta = equation.rhs_bound() / 1000
        if start.magnitude():  # it may be as good as is asked for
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
                step = w + omega * r.tensor
                rank = largest_rank(step)
                cut = recompressed(step, BETA * eta, equation.max_rank)
                w = cut.tensor
                spent = omega * (r.error + r.rounding) + cut.error + equation.rounding(w)
                bound = rho * min(bound, r.bound / lam) + spent
                yield Iterate(w, bound, r.norm, rank, final=False)
                if rho * r.norm / lam + (rho / lam + omega + BETA) * eta <= kappa1 * goal:
                    break
            cut = recompressed(w, kappa2 * goal, equation.max_rank)
            thinned = coarsened(cut.tensor, kappa3 * goal, equation.coarsener)
            u, bound = thinned.tensor, bound + cut.error + thinned.error + equation.rounding(w)
            yield Iterate(u, bound, r.norm)
            if bound > 2 * goal:  # rounding, the data or max_rank stand in the way
                return


def _kappas(equation: Equation) -> tuple[float, float, float]:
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


def _require_plain(equation: Equation) -> None:
    if not equation.metric.is_l2 or equation.constants.rho > 1 - 1e-5:
        raise ArgumentError(
            'method="richardson" needs an operator that is bounded and moderately conditioned in '
            'l2, as it uses no preconditioner and no other norm: use method="auto"'
        )
