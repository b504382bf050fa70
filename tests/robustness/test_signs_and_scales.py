"""Results that must not depend on the sign or the scale in which a problem is stated."""

from fractions import Fraction

import numpy as np
import pytest
from solve_cases import quietly

import adaptens as at


@pytest.mark.parametrize("sign", [1, -1])
def test_an_operator_unbounded_on_both_sides_is_proved_with_either_sign(sign):
    basis = at.basis("hermite")
    X = at.factor("position", basis)
    A = at.identity([basis] * 2) + at.kronsum([X @ X] * 2) + 0.5 * at.kron([X, X])
    assert 0.5 < (sign * A).stability().least_singular <= 1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_chain_whose_crude_bounds_lean_to_the_wrong_side(sign):
    bases = [at.basis("finite", size=3)] * 8
    projectors = [at.factor("diagonal", bases[0], values=row) for row in np.eye(3)]
    bonds = sum(at.kron({i: P, i + 1: P}, bases) for i in range(7) for P in projectors)
    sigma = (sign * (8.75 * at.identity(bases) - bonds)).stability().least_singular
    assert 1.7 < sigma <= 1.75


@pytest.mark.parametrize("scale", [1.0, 1e100, -1e200])
def test_balancing_keeps_the_norm_to_which_sigma_refers(scale):
    basis = at.basis("hermite_functions")
    X, K, one = (at.factor(name, basis) for name in ("position", "stiffness", "identity"))
    F, f = (
        K + one + 1e-3 * X @ X @ X @ X,
        at.outer([at.function(lambda x: np.exp(-x * x / 18), basis)]),
    )
    A = at.kron([scale * F])
    solution = quietly(A, scale * f, rtol=1e-2, x0=f.approximate(), maxiter=1)
    assert solution.error_norm == A.metric().name
    exact = at.solve(at.kron([F]), f, rtol=1e-8).u
    assert A.metric().norm(solution.u - exact) <= solution.error_bound


@pytest.mark.parametrize("weight", [1e-316, 1e-320])
def test_an_integral_counts_the_underflow_of_its_weight(weight):
    basis = at.basis("finite", size=2, weights=[0.3, 0.7])
    f = 1e300 * at.outer([at.function(1, basis)] * 2)
    output = at.solve(at.identity([basis] * 2), f).integrate([0], weights=[weight])
    exact = float(Fraction(weight) * Fraction(1e300))
    assert abs(output.u([1]) - exact) <= output.error_bound


@pytest.mark.filterwarnings("ignore::adaptens.ConvergenceWarning")
@pytest.mark.parametrize("length", [1e-7, 1e-9])
@pytest.mark.parametrize(("d", "k"), [(1, 2), (2, 1)])
def test_eigenvalues_on_a_tiny_domain_with_free_ends(length, d, k):
    basis = at.basis("legendre", domain=(0, length), boundary="neumann")
    pairs = at.eigs(at.kronsum([at.factor("stiffness", basis)] * d), k, atol=1e-6 / length**2)
    assert (abs(pairs.values - [0, (np.pi / length) ** 2][:k]) <= pairs.error_bounds).all()


@pytest.mark.filterwarnings("ignore::adaptens.ConvergenceWarning")
def test_an_insulated_rod_after_a_very_long_time():
    basis = at.basis("legendre", boundary="neumann")
    start = at.outer([at.function(lambda x: x, basis)])
    (late,) = at.evolve(at.kron([at.factor("stiffness", basis)]), start, [1e8], rtol=1e-2)
    assert (late.u - at.outer([at.function(0.5, basis)]).approximate()).norm() <= late.error_bound


def test_division_by_a_subnormal_number():
    v = at.from_array(np.array([3.0, 4.0])) * 2.0**-1060
    assert (v / v.norm()).norm() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::adaptens.ConvergenceWarning")
@pytest.mark.parametrize("with_source", [False, True])
def test_a_state_that_decays_below_the_floats(with_source):
    basis = at.basis("finite", size=2)
    A = at.kron([at.factor("matrix", basis, matrix=[[1.0, 2], [0, 1]])])
    start = at.outer([at.function(1, basis)])
    early, late = at.evolve(A, start, [1, 1000], f=0 * start if with_source else None, atol=1e-8)
    assert np.linalg.norm(early.u([0, 1]) - np.array([-1, 1]) / np.e) <= early.error_bound <= 1e-8
    assert late.converged
    assert late.u.norm() == 0 < late.error_bound


@pytest.mark.filterwarnings("ignore::adaptens.ConvergenceWarning")
@pytest.mark.parametrize("d", [1, 8])
def test_a_time_that_stands_for_infinity(d):
    basis = at.basis("legendre", boundary="dirichlet")
    A, start = at.kronsum([at.factor("stiffness", basis)] * d), [at.function(1, basis)] * d
    early, late = at.evolve(A, at.outer(start), [1, 1e30], atol=1e-6, maxiter=200)
    assert early.converged
    assert late.converged
    assert late.u.norm() == 0 < late.error_bound


def test_a_promise_of_semidefiniteness_keeps_the_eigenvalues_complete():
    F = at.factor("matrix", at.basis("finite", size=4), matrix=np.diag([1.0, 2, 4, 8]) + 0.1)
    assert at.eigs(at.semidefinite(at.kronsum([F, 0.7 * F])), 2).complete


@pytest.mark.filterwarnings("ignore::adaptens.ConvergenceWarning")
def test_an_early_state_that_underflows_beside_the_last():
    basis = at.basis("finite", size=1)
    A, one = 0 * at.identity([basis]), at.outer([at.function(1, basis)])
    start, early, _ = at.evolve(A, 0, [0, 1e-200, 1e200], f=one)
    assert start.error_bound == 0
    assert abs(early.u([0]) - 1e-200) <= early.error_bound
    with pytest.raises(ValueError, match="later time"):
        at.evolve(A, 0, [1e-310], f=one)


def multiplier(weight):
    return at.factor("multiply", at.basis("legendre", domain=(1, 2)), function=lambda x: weight * x)


@pytest.mark.parametrize("s", [1.0, 1e250])
def test_a_coupling_whose_trade_by_a_matrix_underflows(s):
    X = multiplier(1.0)
    A = at.kronsum([X @ X] * 2) - (2 / s) * at.kron([multiplier(s), X])  # (x - y)^2
    assert (A + 0.1 * at.identity(A.bases)).stability().least_singular <= 0.1


@pytest.mark.parametrize(("w", "s"), [(1.0, 1.0), (1e-200, 1e150)])
def test_a_coupling_whose_trade_by_mccormick_underflows(w, s):
    X = multiplier(1.0)
    A = at.kronsum([2 * X, X]) - at.kron([multiplier(s), multiplier(1 / s)])
    assert (w * (A - 1.9 * at.identity(A.bases))).stability().least_singular <= 0.1 * w


@pytest.mark.parametrize(("w", "s"), [(1.0, 1.0), (1e-200, 1e150), (1e-30, 1e300)])
def test_a_stiffness_that_underflows_beside_its_mass(w, s):
    def diagonal(values):
        return at.factor("diagonal", at.basis("finite", size=40), values=values)

    M, K = np.linspace(1, 2, 40), np.linspace(-0.999, 1, 40)
    A = at.kron([diagonal(K / s), diagonal(M * s)]) + at.kron([diagonal(M / s), diagonal(M**2 * s)])
    assert (w * A).stability().least_singular <= 0.00101 * w


def test_gramians_of_a_matrix_that_would_overflow():
    F, G, H, J = np.random.default_rng(0).normal(size=(4, 3, 3))
    basis = at.basis("finite", size=3)
    pairs = [1e200 * F, 1e-200 * G], [1e-200 * H, 1e200 * J]
    A = sum(at.kron([at.factor("matrix", basis, matrix=M) for M in pair]) for pair in pairs)
    exact = np.linalg.svd(np.kron(F, G) + np.kron(H, J), compute_uv=False)[-1]
    assert 0.99 * exact < A.stability().least_singular <= exact


@pytest.mark.parametrize("w", [1e-170, 1e-200])
def test_a_sum_of_multipliers_with_a_weight_that_underflows(w):
    bounds = (w * (1e-150 * multiplier(1e150)) + w * multiplier(1.0)).bounds()
    assert bounds.lower <= 2 * w
    assert bounds.upper >= 4 * w
