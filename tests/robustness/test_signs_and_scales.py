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
    chain = 8.75 * at.identity(bases) - bonds
    for A in chain, at.semidefinite(chain):
        assert 1.7 < (sign * A).stability().least_singular <= 1.75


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


def test_division_by_a_subnormal_number():
    v = at.from_array(np.array([3.0, 4.0])) * 2.0**-1060
    assert (v / v.norm()).norm() == pytest.approx(1)


def test_a_promise_of_semidefiniteness_keeps_the_eigenvalues_complete():
    F = at.factor("matrix", at.basis("finite", size=4), matrix=np.diag([1.0, 2, 4, 8]) + 0.1)
    assert at.eigs(at.semidefinite(at.kronsum([F, 0.7 * F])), 2).complete


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_kernel_near_the_largest_float():
    basis = at.basis("legendre")
    assert at.factor("kernel", basis, kernel=lambda x, y: 1e307 * x * y).bounds().norm >= 1e307 / 3
    with pytest.raises(ValueError, match="rescale it"):
        at.factor("kernel", basis, kernel=lambda x, y: 1e308 * x * y)
