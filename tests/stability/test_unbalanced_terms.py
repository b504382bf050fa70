"""Operators of an ordinary condition, whose factors and weights span the range of floats."""

import numpy as np
import pytest
from solve_cases import quietly

import adaptens as at

BASIS = at.basis("legendre", domain=(1, 2))
GRID = np.meshgrid(*[np.linspace(1, 2, 41)] * 2, indexing="ij")
SHAPES = [lambda x: x, lambda x: x * x, lambda x: x - 1.5, lambda x: 3 - x]
EXPONENTS = [0, 0, 60, -60, 150, -150, 250, -250]


def random_term(rng, exponent):
    """An operator of the size 10^exponent, and its values on the grid without that factor."""
    weight, factors = rng.normal(), {}
    values = weight
    for mode in rng.choice(2, rng.integers(1, 3), replace=False).tolist():
        shape, own = SHAPES[rng.integers(4)], int(rng.choice(EXPONENTS))
        factors[mode] = at.factor(
            "multiply", BASIS, function=lambda x, g=shape, e=own: 10.0**e * g(x)
        )
        values, exponent = values * shape(GRID[mode]), exponent - own
    term = weight * at.kron(factors, [BASIS] * 2)
    while step := max(min(exponent, 200), -200):
        term, exponent = 10.0**step * term, exponent - step
    return term, values


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("exponent", [0, -200, 100])
def test_no_proof_passes_the_range_of_the_values(exponent):
    rng, unit, proved = np.random.default_rng(0), 10.0**exponent, 0
    for _ in range(100):
        least = rng.choice([0.1, 1.0])
        try:
            terms, values = zip(*(random_term(rng, exponent) for _ in range(3)), strict=True)
            A = sum(terms) + (least - sum(values).min()) * unit * at.identity([BASIS] * 2)
            sigma, floors = A.stability().least_singular, A.eigenvalue_floors(2)
        except at.AdaptensError:  # a weight has left the floats
            continue
        assert max(sigma, A.bounds().lower, *floors) <= 1.000001 * least * unit
        proved += sigma > 0
    assert proved >= 10


def constant(value, basis=BASIS):
    return at.factor("diagonal", basis, values=lambda n: value, norm_bound=value, lower_bound=value)


@pytest.mark.parametrize("method", ["auto", "sweep", "richardson"])
@pytest.mark.parametrize(("outer", "inner"), [(1e200, 1e-170), (1e300, 1e-160), (1e-300, 1e170)])
def test_a_product_of_factors_that_leaves_the_floats_on_the_way(outer, inner, method):
    c = outer * inner * inner
    F = 2 * c * at.factor("identity", BASIS) + constant(outer) @ constant(inner) @ constant(inner)
    solution = quietly(at.kron([F]), c * at.outer([at.function(3, BASIS)]), method=method)
    assert abs(solution.u([1.3]) - 1) <= solution.error_bound
    assert solution.converged or method == "sweep"


def test_a_product_of_operators_whose_error_would_underflow_on_the_way():
    basis, outer, inner = at.basis("alpert"), 2.0**996, 2.0**-560
    one, c = at.identity([basis] * 2), outer * inner * inner
    X = 0.5 * one + at.kron({0: constant(0.5, basis)}, one.bases)
    ripple = at.factor("multiply", basis, function=lambda x: 1e-3 * np.cos(200 * x))
    A = 3 * c * one + (outer * X) @ (inner * X) @ (inner * (one + at.kron({0: ripple}, one.bases)))
    solution = at.solve(A, c * at.outer([at.function(1, basis)] * 2), rtol=1e-2)
    exact = [at.function(g, basis) for g in (lambda x: 1 / (4 + 1e-3 * np.cos(200 * x)), 1)]
    assert (solution.u - at.outer(exact).approximate(rtol=1e-8)).norm() <= solution.error_bound


def test_balancing_beside_weights_that_cancel():
    one, f = at.identity([BASIS]), at.outer([at.function(1, BASIS)])
    A = 1e160 * one + one / 1e160 - 1e160 * one
    assert at.solve(A, f).u([1.5]) == pytest.approx(1e160)
    with pytest.raises(ValueError, match="beyond the floats"):
        (1e160 * A).bounds()


def multiplier(weight):
    return at.factor("multiply", BASIS, function=lambda x: weight * x)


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
