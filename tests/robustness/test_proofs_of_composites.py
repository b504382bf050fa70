"""What is proved of an operator must survive negation, transposition, flattening and squaring."""

import math
from fractions import Fraction

import numpy as np
import pytest
from rationals import exact, exact_error, exact_solve, is_semidefinite

import adaptens as at

PAIR, LEGENDRE = at.basis("finite", size=2), at.basis("legendre")


def matrix(entries):
    return at.factor("matrix", at.basis("finite", size=len(entries)), matrix=entries)


def growing(values):
    return at.factor("diagonal", LEGENDRE, values=values, lower_bound=0)


def test_sigma_is_not_the_coercivity_of_a_negated_rotation():
    M = -np.array([[1e-9, 1], [-1, 1e-9]])
    A, f = at.kron([matrix(M)]), at.outer([at.function([1, 2], PAIR)])
    with pytest.raises(ValueError, match="moderately conditioned"):  # as it refuses -A
        at.solve(A, f, method="richardson")
    solution = at.solve(A, f)
    assert solution.guaranteed
    assert exact_error(solution.u, exact_solve(exact(M), exact([1, 2]))) <= solution.error_bound


def test_richardson_solves_a_negative_definite_equation_without_symmetry():
    M = -np.array([[2.0, 1], [-1, 2]])
    solution = at.solve(
        at.kron([matrix(M)]), at.outer([at.function([1, 2], PAIR)]), method="richardson"
    )
    assert exact_error(solution.u, exact([0, -1])) <= solution.error_bound < 1e-5


def test_equal_terms_keep_their_count_in_a_transpose():
    basis = at.basis("alpert")
    K, L, M = (at.kron([at.factor("volterra", basis) for _ in range(2)]) for _ in range(3))
    x, one = (at.function(g, basis) for g in (lambda x: x, 1))
    u, v = (at.outer([g, g]).approximate() for g in (x, one))
    image = (K + L + M.T).T.apply(u, 1e-6)
    # For the Volterra operator V, <V x, 1> = 1/6 and <V^T x, 1> = 1/3.
    assert image.tensor.inner(v) == pytest.approx(2 / 9 + 1 / 36, abs=1e-5)


def test_equal_terms_keep_their_count_in_a_comparison():
    basis, known = at.basis("alpert"), {"derivative_bound": lambda n: float(n < 2)}
    P, Q, R = (
        at.kron([at.factor("multiply", basis, function=lambda x: x, **known)] * 2) for _ in range(3)
    )
    identity = at.identity([basis] * 2)
    B, C = identity - 0.75 * P, identity - 0.75 * Q - 0.75 * R
    assert B != C
    assert (B @ C).bounds().lower <= -1 / 8  # the least value of (1 - 0.75 x y) (1 - 1.5 x y)


@pytest.mark.parametrize("with_product", [False, True])
def test_a_rounded_weight_of_an_unbounded_term_proves_nothing(with_product):
    D, identity = growing(lambda n: 2.0**56 * n), at.identity([LEGENDRE])
    K, weight = at.kron([D]), 2.0**-56 * (1 - 2.0**-20)
    half = identity / 2 + 1e-30 * at.kron([at.factor("volterra", LEGENDRE)])
    bounded = 4 * half @ half if with_product else identity
    # Up to 1e-29, A is diag(1 - n (1 - 2^-20)).
    A = bounded + at.operator_from_core(np.ones(1), [[D]]) - (K + weight * K)
    assert A.stability().least_singular <= 2.0**-20


@pytest.mark.parametrize("form", ["core", "product", "unbounded core"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_coupling_beside_unbounded_terms_is_still_proved(form, sign):
    D = growing(lambda n: float(n * n))
    N, M = matrix(np.diag([0.0, 4])), matrix(np.diag([0.0, 1]))
    bases = [PAIR, PAIR, LEGENDRE]
    identity, coupling = at.identity(bases), at.kron({0: M, 1: M}, bases)
    unbounded = at.kronsum([N, N, D])
    if form == "core":
        one = at.factor("identity", LEGENDRE)
        A = identity + unbounded + at.operator_from_core(-3 * np.ones((1, 1, 1)), [[M], [M], [one]])
    elif form == "product":
        A = unbounded + (identity + coupling) @ (identity - 2 * coupling)
    else:
        ones = [at.factor("identity", basis) for basis in bases]
        core = np.zeros((2, 2, 2))
        core[1, 0, 0] = core[0, 1, 0] = core[0, 0, 1] = 1
        A = at.operator_from_core(core, list(zip(ones, [N, N, D], strict=True)))
        A += (identity + coupling) @ (identity - 2 * coupling)
    assert (sign * A).bounds().lower < 0 < (sign * A).bounds().upper
    assert 0.1 < (sign * A).stability().least_singular <= 1


def test_the_norm_of_a_series_sees_an_unbounded_term_with_more_modes():
    terms = [at.identity([LEGENDRE]), at.kronsum([growing(lambda n: 1e6 * n)] * 2)]
    A = at.series(lambda k: terms[k] if k < 2 else 0 * terms[0], lambda n: math.inf if n < 2 else 0)
    v = at.outer([at.function(lambda x: 2 * x - 1, LEGENDRE)]).approximate()
    assert 1e6 <= A.norm_on(v) < math.inf


@pytest.mark.parametrize("weight", [1e15, 1e17, 1e20])
@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_a_skew_part_that_cancellation_hides_is_not_called_symmetric(weight, shift):
    J, P = matrix([[0, 1], [-1, 0]]), matrix(np.diag([1.0, 2]))
    zero = at.kron([2 * P, P]) - at.kron([P, 2 * P])
    A = at.kron([J, P]) + weight * zero + shift * at.identity([PAIR] * 2)
    assert not A.bounds().symmetric
    assert (A @ A).bounds().lower <= shift**2 - 4


def test_symmetric_factors_stay_symmetric_under_cancellation():
    P, Q = matrix([[0, 1], [1, 0]]), matrix(np.diag([1.0, 2]))
    A = at.kron([P, Q]) + 1e10 * (at.kron([2 * Q, Q]) - at.kron([Q, 2 * Q]))
    assert A.bounds().symmetric


def test_the_square_of_a_nearly_symmetric_operator_is_not_called_semidefinite():
    M = np.array([[1, 0, 0], [0, 0, 1e-16], [0, -1e-16, 0]])
    A = at.kronsum([matrix(M), matrix(M)])
    stated = np.kron(exact(M), exact(np.eye(3))) + np.kron(exact(np.eye(3)), exact(M))
    square, lower = stated @ stated, (A @ A).bounds().lower
    assert lower > -1e-14
    assert is_semidefinite((square + square.T) / 2 - Fraction(lower) * exact(np.eye(9)))


def test_polynomials_cancel_only_if_they_agree_to_rounding():
    known = {"derivative_bound": lambda n: [2.1, 1.1, 0][min(n, 2)]}
    F, same, other = (
        at.factor("multiply", LEGENDRE, function=lambda x, c=c: 1 + x + c * x, **known)
        for c in (0.0, 0.0, 2e-15)
    )
    assert (same - F).bounds().norm == 0
    assert (other - F).bounds().norm >= 2e-15
