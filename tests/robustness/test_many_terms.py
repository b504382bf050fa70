"""Sums of many terms, whose roundings all go the same way."""

from fractions import Fraction

import numpy as np
import pytest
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
