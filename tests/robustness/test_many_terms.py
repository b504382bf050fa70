"""Sums of many terms, whose roundings all go the same way."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from solve_cases import quietly

import adaptens as at

PAIR, LEGENDRE = at.basis("finite", size=2), at.basis("legendre")


def diagonal(basis, j):
    """It is 1 on the first member, and differs from the others on the second."""
    return at.factor("diagonal", basis, values=lambda n: 1 + (n == 1) * j / 2**20, norm_bound=1.01)


def first_member(basis, d):
    return at.outer([at.function(np.eye(2)[0] if basis is PAIR else 1, basis)] * d)


def of_factors(weights):
    return at.kron([sum(w * diagonal(LEGENDRE, j) for j, w in enumerate(weights))])


def of_products(weights):
    return sum(w * at.kron([diagonal(PAIR, j)] * 2) for j, w in enumerate(weights))


def of_operators(weights):
    return sum(w * at.semidefinite(at.kron([diagonal(PAIR, j)])) for j, w in enumerate(weights))


def of_core(weights):
    factors = [[diagonal(PAIR, j) for j in range(len(weights))], [at.factor("identity", PAIR)]]
    return at.operator_from_core(np.array(weights)[:, None], factors)


def lopsided(count):
    """Each later weight is just lost if it is added to the first."""
    return [1.0] + [1.1e-16] * (count - 1)


@pytest.mark.parametrize("format", ["ht", "tucker"])
@pytest.mark.parametrize(
    ("build", "count"), [(of_factors, 200), (of_products, 200), (of_operators, 300), (of_core, 700)]
)
def test_an_operator_of_many_terms(build, count, format):
    A, total = build(lopsided(count)), sum(map(Fraction, lopsided(count)))
    f, point = first_member(A.bases[0], len(A.bases)), [0] * len(A.bases)
    solution = quietly(A, f, rtol=1e-16, format=format, spectral_bounds=(1, 1.02))
    assert solution.guaranteed
    assert abs(Fraction(solution.u([point]).item()) - 1 / total) <= solution.error_bound < 1e-12


@pytest.mark.parametrize("format", ["ht", "tucker"])
@pytest.mark.parametrize("count", [127, 600])
def test_a_right_hand_side_of_many_terms(count, format):
    f = sum(w * first_member(PAIR, 1) for w in lopsided(count))
    solution = quietly(at.identity([PAIR]), f, rtol=1e-16, format=format)
    error = Fraction(solution.u([0]).item()) - sum(map(Fraction, lopsided(count)))
    assert abs(error) <= solution.error_bound < 1e-13


def test_diagonals_with_equal_bounds_have_different_hashes():
    assert len({hash(diagonal(LEGENDRE, j)) for j in range(20)}) == 20


TINY = 1.05e-16  # just lost if it is added to 1


def times(c):
    return at.factor("multiply", LEGENDRE, function=c)


def error_at_a_point(solution, exact):
    assert solution.guaranteed
    return abs(Fraction(solution.u([0]).item()) - exact)


def test_a_long_product_of_factors():
    A = at.kron([at.factor("identity", LEGENDRE) + TINY * times(1)])
    for _ in range(9):
        A = A @ A
    solution = quietly(A, first_member(LEGENDRE, 1), rtol=1e-13)
    assert error_at_a_point(solution, (1 + Fraction(TINY)) ** -512) <= solution.error_bound < 1e-11


def test_operators_that_are_nested_by_horners_scheme():
    A, exact = at.identity([LEGENDRE]), Fraction(1)
    G, B = A + TINY * at.kron([times(1)]), at.kron([times(TINY)])
    for _ in range(80):
        A, exact = G @ A + B, exact * (1 + Fraction(TINY)) + Fraction(TINY)
    solution = quietly(A, first_member(LEGENDRE, 1), rtol=1e-13)
    assert error_at_a_point(solution, 1 / exact) <= solution.error_bound < 1e-11


def test_nesting_beyond_the_limit_of_recursion_names_a_remedy():
    f = g = first_member(LEGENDRE, 1)
    H = 0.5 * at.kron([times(1)])
    for _ in range(2000):
        g = H @ g + f
    with pytest.raises(at.AdaptensError, match="multiply them out"):
        at.solve(at.identity([LEGENDRE]), g)


def test_a_chain_of_long_sums_of_tensors():
    weights = [TINY * (1 + k * 1e-6) for k in range(35)]
    u, *small = (at.from_array(np.array([w, 0.0])) for w in [1.0, *weights])
    for _ in range(100):
        u = sum(small, u)
        u.norm()  # this forms the sum
    solution = quietly(at.identity(u.bases), u, rtol=1e-10)
    exact = 1 + 100 * sum(map(Fraction, weights))
    assert error_at_a_point(solution, exact) <= solution.error_bound


def test_sparse_rows_of_many_entries_in_many_modes():
    n, d = 1024, 20
    band = scipy.sparse.diags([1.0] + [TINY] * 63, range(64), shape=(n, n))
    basis = at.basis("finite", size=n)
    A = at.kron([at.factor("matrix", basis, matrix=band)] * d)
    f = at.outer([at.function(np.ones(n), basis)] * d)
    solution = quietly(at.identity(A.bases), A @ f, rtol=1e-12)
    mean = sum(1 + min(63, n - 1 - i) * Fraction(TINY) for i in range(n)) / n
    factors = [sum(map(Fraction, core.ravel())) / n for core in solution.u.tt_cores()]
    # The error of the mean entry, times the norm of the tensor of ones.
    assert abs(math.prod(factors) - mean**d) * n ** (d // 2) <= solution.error_bound


@pytest.mark.parametrize("rank", [300, 1000])
def test_a_train_whose_many_parallel_channels_cancel(rank):
    left, right = np.full((1, 2, rank), 0.1), np.full((rank, 2, 1), 0.7)
    right[rank // 2 :] *= -(1 - 1e-6)
    exact = Fraction(0.1) * sum(map(Fraction, right[:, 0, 0]))  # each of the four entries
    solution = quietly(at.identity([PAIR] * 2), at.from_tt_cores([left, right]), atol=1e-13)
    assert 2 * abs(Fraction(solution.u([0, 0])) - exact) <= solution.error_bound


def test_the_bounds_of_a_small_operator_with_a_long_core():
    rng, one = np.random.default_rng(0), at.factor("identity", PAIR)
    for x, y in rng.uniform(0.1, 1, (4, 2)).tolist():
        core = np.repeat([y, -y * (1 - 1e-6)], 2000)[:, None]
        factors = [[at.factor("matrix", PAIR, matrix=x * np.eye(2))] * len(core), [one]]
        bounds = at.operator_from_core(core, factors).bounds()
        assert bounds.lower <= Fraction(x) * sum(map(Fraction, core[:, 0])) <= bounds.upper
