"""Differential operators whose terms cancel, or leave something on the boundary."""

from fractions import Fraction
from functools import reduce
from operator import matmul

import numpy as np
import pytest
from solve_cases import quietly

import adaptens as at

LINE, PAIR = at.basis("legendre", boundary="dirichlet"), at.basis("finite", size=2)
K = at.factor("stiffness", LINE)
PI = Fraction("3.14159265358979323846264338328")


def matrix(entries):
    return at.factor("matrix", PAIR, matrix=np.array(entries))


def image(A, u):
    return quietly(at.identity(u.bases), A @ u, rtol=1e-10)


def test_the_derivative_of_a_nonlocal_flux_is_refused_at_a_neumann_end():
    basis = at.basis("legendre", boundary=("dirichlet", "neumann"))
    D, V = at.factor("derivative", basis), at.factor("volterra", basis)
    with pytest.raises(at.AdaptensError, match="mixes points"):
        D @ V @ D
    assert (-D.T @ V @ D).basis == basis


def test_the_image_of_a_near_eigenfunction():
    basis, shift = at.basis("fourier"), 39.4784176
    A = at.kron([at.factor("stiffness", basis) - shift * at.factor("identity", basis)])
    u = at.outer([at.function(lambda x: np.cos(2 * np.pi * x), basis)]).approximate(rtol=1e-12)
    u = u.coarsen(rtol=1e-10)
    solution, exact = image(A, u), (4 * PI**2 - Fraction(shift)) * Fraction(u([0.0]).item())
    assert abs(solution.u([0.0]).item() - exact) / 2**0.5 <= solution.error_bound < 1e-11


def test_the_image_under_two_large_terms_that_nearly_cancel():
    large = 1e12 * np.array([[0.7, 0.3], [0.1, 0.9]])
    A = at.kron([K, matrix(large + np.eye(2))]) - at.kron([K, matrix(large)])
    u = at.outer([at.function(lambda x: x * (1 - x), LINE), at.function([0.3, 0.7], PAIR)])
    solution = image(A, u.approximate(rtol=1e-14))
    error = np.linalg.norm(solution.u([[0.5, 0], [0.5, 1]]) - [0.6, 1.4])
    assert error <= solution.error_bound < 0.1


def test_the_transpose_keeps_a_skew_part_of_one_rounding():
    A = at.kron([K, matrix([[2, 1 + 2.0**-52], [1, 2]])])
    B = at.kron({0: K}, [LINE, PAIR]) + 2.0**52 * (A - A.T)  # K x [[1, 1], [-1, 1]]
    solution = quietly(B, at.outer([at.function(1, LINE), at.function([1.0, 0.0], PAIR)]))
    # In H1_0, a value at the middle is at most half of the norm.
    assert 2 * abs(solution.u([0.5, 1]) - 1 / 16) <= solution.error_bound


def cancelling_powers(basis, power):
    """A factor that is zero."""
    x, one = reduce(matmul, [at.factor("position", basis)] * power), at.factor("identity", basis)
    return (x + one) @ (x - one) - x @ x + one


def test_unbounded_terms_that_cancel_in_a_coefficient_grow_with_the_support():
    normal = at.basis("hermite")
    B = at.factor("identity", normal) + cancelling_powers(normal, 4)
    f = at.outer([at.function(lambda x: x * (1 - x), LINE), at.function(lambda y: y**12, normal)])
    v = f.approximate(rtol=1e-12)
    assert at.kron([K, B]).norm_on(v) >= at.kron({1: B}, v.bases).norm_on(v)


def test_a_preconditioner_whose_least_eigenvalue_is_lost_in_rounding():
    line = at.basis("hermite_functions")
    F = at.factor("stiffness", line) + at.factor("identity", line) + cancelling_powers(line, 6)
    f = at.function(lambda t: (3 - 4 * (t - 10) ** 2) * np.exp(-((t - 10) ** 2)), line)
    solution = quietly(at.kron([F]), at.outer([f]))
    assert abs(solution.u([10.0]) - 1) <= solution.error_bound  # H1 bounds a value on the line


def test_a_sum_takes_the_modes_of_its_longest_term_and_checks_those_that_are_shared():
    y = at.basis("legendre", domain=(-1, 1), measure="probability")
    short, long = at.kron([K]), 0.5 * at.kron([K, at.factor("position", y)])
    f = at.outer([at.function(1, LINE), at.function(1, y)])
    for A in short + long, long + short:
        assert at.solve(A, f, rtol=1e-8).u([0.5, 0.5]) == pytest.approx(0.1, rel=1e-6)
    wider = at.basis("legendre", domain=(0, 2), boundary="dirichlet")
    with pytest.raises(at.AdaptensError, match="different bases in mode 0"):
        long + at.kron([at.factor("stiffness", wider)])
