"""What underflows on the way, in weights, partial products and data, must reach the bound."""

from fractions import Fraction

import numpy as np
import pytest
from rationals import exact, exact_error
from solve_cases import quietly

import adaptens as at

PAIR = at.basis("finite", size=2)
SWAP = np.array([[0.0, 1.0], [1.0, 0.0]])


def matrix(entries):
    return at.factor("matrix", PAIR, matrix=entries)


def ones(modes):
    return at.outer([at.function(1, PAIR)] * modes)


@pytest.mark.parametrize(("modes", "exponent"), [(4, -600), (4, 600), (12, -200), (12, 200)])
def test_partial_products_beyond_the_floats(modes, exponent):
    factors = [matrix(2.0**e * SWAP) for e in (exponent, -exponent) for _ in range(modes // 2)]
    A = at.identity([PAIR] * modes) - (1 + 2**-10) * at.kron(factors)
    assert A.stability().coercivity <= -(2**-10)
    assert (2**-11 if modes == 4 else 0) <= A.stability().least_singular <= 2**-10


@pytest.mark.parametrize(
    "build",
    [
        lambda w, F: w * (w * at.kron([F])),
        lambda w, F: at.kron([w * (w * at.semidefinite(F))]),
        lambda w, F: (
            at.kron([w * (w * at.semidefinite(F)) + 1e-9 * at.factor("identity", PAIR)])
            - 1e-9 * at.identity([PAIR])
        ),
    ],
)
@pytest.mark.parametrize("weight", [1e-158, 1.1e-158])
def test_a_weight_that_is_subnormal(build, weight):
    solution = quietly(build(weight, matrix(1e307 * np.eye(2))), ones(1), rtol=1e-12)
    u = 1 / (Fraction(weight) ** 2 * Fraction(1e307))
    assert solution.guaranteed
    assert exact_error(solution.u, u) <= solution.error_bound < 1e-5 * u


def test_a_matrix_that_is_subnormal():
    M = np.array([[5.0, 1.0], [2.0, 7.0]])
    A = at.kron([matrix(M * 2.0**-1050), matrix(M * 2.0**1000)])
    f = A @ at.outer([at.function([0.6, 0.8], PAIR)] * 2).approximate(rtol=1e-13)
    solution = quietly(at.identity(A.bases), f, rtol=1e-12)
    image = exact(M) @ exact([0.6, 0.8])
    u = np.kron(image, image) / 2**50
    assert solution.guaranteed
    assert exact_error(solution.u, u) <= solution.error_bound < 1e-4 * max(u)


@pytest.mark.parametrize("f", [ones(1), ones(1).approximate()])
def test_a_tiny_multiple_between_huge_ones_that_cancel(f):
    solution = quietly(at.identity([PAIR]), 1e200 * f + 1e-200 * f - 1e200 * f, atol=1e-210)
    assert exact_error(solution.u, Fraction(1e-200)) <= solution.error_bound


def test_a_weight_of_an_integral_whose_multiple_underflows():
    solution = at.solve(at.identity([PAIR] * 2), 1e300 * ones(2))
    output = solution.integrate([0], [1e-200 * at.function(1e-200, PAIR)])
    integral = 2 * Fraction(1e300) * Fraction(1e-200) ** 2
    assert exact_error(output.u, integral) <= output.error_bound < 1e-110


def test_coefficients_that_are_subnormal():
    basis, values = at.basis("finite", weights=[1e-40, 2e-40]), np.array([1e-300, 3e-300])
    solution = quietly(1e-100 * at.identity([basis]), at.outer([at.function(values, basis)]))
    assert exact_error(solution.u, exact(values) / Fraction(1e-100)) <= solution.error_bound


def test_a_channel_of_a_core_that_underflows_on_one_side():
    basis, halves = at.basis("finite", size=8), np.array([0.5, *[1.0] * 7])
    identity = at.factor("identity", basis)
    small, large = (at.factor("diagonal", basis, values=x * halves) for x in (1e-100, 1e100))
    pairs = np.zeros((2, 2, 2))
    pairs[0, 0, 0] = pairs[1, 1, 1] = 1
    core = np.diag([0.49, 0.5]), [(pairs * [1, 1e-260], [0, 1]), (pairs * [1, 1e260], [2, 3])]
    A = at.operator_from_core(core, [[identity, F] for F in (small, small, large, large)])
    assert 0.99 <= A.bounds().norm < 0.991


@pytest.mark.parametrize("format", ["ht", "tt"])
def test_parallel_channels_whose_quotient_underflows(format):
    values = np.array([1.0, 0.5])
    S, L, G = (matrix(np.diag(x * values)) for x in (1e-100, 1e100, 1.0))
    A = at.identity([PAIR] * 3) + 1e200 * at.kron([S, S, G]) + 1e-200 * at.kron([L, L, G])
    diagonal = 1 + 2 * np.einsum("i,j,k", *[values] * 3)
    for k in range(2, 5):  # they raise the core's rank, so that channels are merged
        A += 0.01 * at.kron([matrix(np.diag([1.0, k]))] * 3)
        diagonal += 0.01 * np.einsum("i,j,k", *[[1.0, k]] * 3)
    solution = at.solve(A, ones(3), format=format)
    assert exact_error(solution.u, exact(1 / diagonal.ravel())) <= solution.error_bound


@pytest.mark.parametrize("as_core", [False, True])
def test_a_cofactor_that_underflows(as_core):
    basis = at.basis("alpert")
    factors = [1e250 * at.factor("volterra", basis), *[1e-175 * at.factor("identity", basis)] * 2]
    A = (
        at.operator_from_core(np.ones((1, 1, 1)), [[F] for F in factors])
        if as_core
        else at.kron(factors)
    )
    f = at.outer([at.function(lambda x: x**3, basis), *[at.function(1, basis)] * 2])
    solution = quietly(at.identity(A.bases), A @ f, rtol=1e-8)
    x = (np.arange(1000) + 0.5) / 1000
    errors = 1e100 * solution.u.on_grid([x, [0.5], [0.5]]).ravel() - x**4 / 4
    assert np.sqrt(np.mean(errors**2)) <= 1e100 * solution.error_bound


def test_the_core_of_a_product_that_underflows():
    L, Z = matrix(1e100 * np.diag([1, 0.5])), matrix(np.diag([1.0, -1.0]))
    P = 1e-200 * at.kron([L, L]) + 1e-3 * at.identity([PAIR] * 2)
    assert (P @ P - 1.012 * at.kron([Z, Z])).stability().least_singular <= 1.012 - 1.001**2


def test_nodes_with_one_child_whose_product_underflows_are_refused():
    tiny, factors = np.diag([1, 1e-170]), [[matrix(np.eye(2)), matrix(1e150 * SWAP)]] * 2
    core = np.eye(2), [(tiny, [(tiny, [0])]), (np.diag([1, 1e40]), [1])]
    with pytest.raises(ValueError, match="a node with one child"):
        at.operator_from_core(core, factors)


def test_a_core_whose_norm_is_below_the_floats():
    M = np.array([[2.0, 1], [1, 3]])
    tiny = at.operator_from_tt_cores([2.0**-560 * M.reshape(1, 2, 2, 1)] * 2)
    large = at.operator_from_tt_cores([2.0**500 * np.eye(2).reshape(1, 2, 2, 1)] * 2)
    assert (2.0**120 * (tiny @ large)).bounds().upper >= np.linalg.eigvalsh(np.kron(M, M))[-1]
    g = at.outer([at.function(2.0**560 * np.ones(2), basis) for basis in tiny.bases])
    assert (tiny @ g).norm_bound() >= 25
