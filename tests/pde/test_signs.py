"""A definite operator is seen to be so with either sign, however its terms are written."""

import math

import numpy as np
import pytest

import adaptens as at

DIRICHLET, PARAMETER = at.basis("legendre", boundary="dirichlet"), at.basis("legendre")
BASES = [DIRICHLET, PARAMETER, PARAMETER]
K, Y = at.factor("stiffness", DIRICHLET), at.factor("position", PARAMETER)
ONES = at.outer([at.function(1, basis) for basis in BASES])


def diffusion():
    """The coefficient is 10 - y - z, so most of its terms are negative."""
    return 10 * at.kron({0: K}, BASES) - sum(at.kron({0: K, m: Y}, BASES) for m in (1, 2))


@pytest.mark.parametrize("sign", [1, -1])
def test_one_large_term_outweighs_several_small_ones(sign):
    solution = at.solve(sign * diffusion(), ONES, rtol=1e-6)
    value, bound = solution.functional(ONES)
    mean_of_reciprocal = 10 * math.log(10) - 18 * math.log(9) + 8 * math.log(8)
    assert solution.guaranteed
    assert abs(value - sign * mean_of_reciprocal / 12) <= bound < 1e-7


def test_such_an_operator_damps_a_rough_start():
    (state,) = at.evolve(diffusion(), ONES, [0.01], rtol=1e-2)
    assert state.guaranteed
    assert state.converged


@pytest.mark.parametrize("sign", [1, -1])
def test_an_operator_of_first_order(sign):
    circle = at.basis("fourier")
    A = sign * (at.kron([at.factor("derivative", circle)]) + at.identity([circle]))
    k = 2 * np.pi
    f = at.outer([at.function(lambda x: k * np.cos(k * x) + np.sin(k * x), circle)])
    exact = sign * at.outer([at.function(lambda x: np.sin(k * x), circle)]).approximate(rtol=1e-13)
    solution = at.solve(A, f, rtol=1e-8)
    assert solution.guaranteed
    assert (solution.u - exact).norm() <= solution.error_bound + 1e-13
    assert A.bounds().lower <= sign <= A.bounds().upper


def test_the_name_of_the_norm_gives_each_variable_once():
    poisson, _ = at.problem("poisson", d=1, reaction=2.0)
    bases = [poisson.bases[0], at.basis("integrated_alpert")]
    A = poisson + at.kron([at.factor("stiffness", basis) for basis in bases])
    assert A.metric().name == "energy; H1_0 in variable 1"
