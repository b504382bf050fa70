"""Laws whose mass lies where a function is small, or where the uniform measure has none."""

import math

import numpy as np
import pytest
from callables import opaque
from scipy import stats
from solve_cases import quietly

import adaptens as at
from adaptens.toolkit import UserFunction


def projected(g, basis, rtol=1e-10):
    return quietly(at.identity([basis]), at.outer([at.function(g, basis)]), rtol=rtol)


def beside_legendre(law):
    return at.basis(
        "product", bases=[at.basis("orthogonal", distribution=law), at.basis("legendre")]
    )


@pytest.mark.parametrize(
    ("law", "edge", "height"),
    [
        (stats.beta(0.1, 1), 1e-32, 1.0),
        (stats.beta(0.5, 0.5), 1e-32, 1.0),
        (stats.loguniform(1e-13, 1), 1e-12, 1e-9),
    ],
)
def test_a_step_of_tiny_width_and_large_mass_on_a_product(law, edge, height):
    solution = projected(
        lambda x, y: 1 + height * np.where(x < edge, 2 * y - 1, 0), beside_legendre(law)
    )
    on_step = solution.u([[edge / 2, 1.0], [edge / 2, 0.0]]) - [1 + height, 1 - height]
    assert solution.guaranteed
    assert abs(on_step[0] - on_step[1]) / 2 * math.sqrt(law.cdf(edge) / 3) <= solution.error_bound


def test_a_layer_that_the_grid_of_a_product_misses_gives_an_estimate():
    basis = beside_legendre(stats.loguniform(1e-40, 1))
    solution = projected(lambda x, y: 1 + 1e-6 * np.exp(-1e25 * x), basis, 1e-8)
    assert "fitted in a norm that is not" in solution.caveats[0]


@pytest.mark.parametrize("other", ["legendre", "hermite"])
def test_a_smooth_function_on_a_product_with_a_law_is_proved(other):
    law = at.basis("orthogonal", distribution=stats.beta(2, 3))
    basis = at.basis("product", bases=[law, at.basis(other)])
    solution = projected(lambda x, y: np.exp(x) * (1 + y * y), basis, 1e-9)
    assert solution.guaranteed
    assert solution.converged
    assert solution.u([0.4, 0.5]) == pytest.approx(1.25 * math.exp(0.4), rel=1e-8)


def test_a_polynomial_that_is_small_where_the_mass_lies():
    basis = at.basis("orthogonal", distribution=stats.beta(100, 1))
    found = basis.expand(UserFunction(lambda x: (1 - x) ** 9)).approximate(0.0)
    mean = 1 / math.comb(109, 9)
    assert abs(found.values[0] - mean) <= found.error < 1e-14


def test_derivative_bounds_on_a_tiny_scale():
    basis = at.basis("hermite_functions", scale=1e-15)
    g = at.function(
        lambda x: np.exp(-((1e15 * x) ** 2) / 2),
        basis,
        derivative_bound=lambda n: 1.1 * math.sqrt(math.factorial(n)) * 1e15**n,
    )
    assert g.norm() == pytest.approx(math.sqrt(1e-15 * math.sqrt(math.pi)), abs=0)


def test_noise_in_samples_beside_a_step_that_has_no_mass():
    basis = at.basis("orthogonal", distribution=stats.beta(1, 100, loc=1e8))
    g = at.function(
        opaque(lambda x: np.where(x > 1e8 + 0.875, 1e9, x - 1e8)),
        basis,
        breaks=[1e8 + 0.875],
        derivative_bound=lambda n: [1e9, 1, 0][min(n, 2)],
    )
    solution = quietly(at.identity([basis]), at.outer([g]), rtol=1e-12)
    assert abs(solution.u.integral() - 1 / 101) <= solution.error_bound < 1e-7


def test_mass_that_lies_nearer_to_an_end_than_the_last_cell():
    basis = at.basis("orthogonal", distribution=stats.beta(0.01, 1))
    solution = projected(lambda x: np.exp(-1e4 * x), basis, 1e-13)
    value, bound = solution.functional(at.outer([at.function(1, basis)]))
    assert abs(value - math.gamma(1.01) * 1e4**-0.01) <= bound < 1e-9


def test_a_beta_law_with_a_tiny_shape_is_refused():
    with pytest.raises(ValueError, match="nearly all its mass on the ends"):
        at.basis("orthogonal", distribution=stats.beta(1e-20, 1e-20))


@pytest.mark.parametrize("g", [1, lambda x, y: x * y])
def test_the_norm_of_a_polynomial_under_two_normal_laws(g):
    basis = at.basis("product", bases=[at.basis("hermite")] * 2)
    assert at.function(g, basis).norm() == pytest.approx(1, rel=1e-13)


@pytest.mark.parametrize(("edge", "height"), [(4, 1e-8), (12, 1e26)])
def test_a_step_far_out_under_two_normal_laws(edge, height):
    basis = at.basis("product", bases=[at.basis("hermite")] * 2)
    g = at.function(
        opaque(lambda x, y: 1 + height * (np.minimum(x, y) > edge)),
        basis,
        breaks=[edge],
        derivative_bound=lambda n: (1 + height) * (n == 0),
    )
    solution = quietly(at.identity([basis]), at.outer([g]), rtol=1e-6)
    assert solution.guaranteed
    assert len(solution.u.support(0)) == 1
    assert 0.99 * height * stats.norm.sf(edge) <= solution.error_bound < 1e-6


def test_a_callable_that_writes_to_its_argument_keeps_its_tail():
    def g(x):
        peak = np.exp(-x * x / 2)
        x /= 100
        return peak + 1e-6 * (abs(x) > 1) / (1 + x * x)

    beyond = 1e-6 * math.sqrt(200 * (math.pi / 8 - 1 / 4))  # no member reaches |x| = 100
    assert projected(g, at.basis("hermite_functions"), 1e-6).error_bound >= beyond


@pytest.mark.parametrize("edge", [1e-32, 1e-20, 1e-16, 1e-13])
def test_what_quadrature_loses_of_a_narrow_step_is_a_defect(edge):
    law = stats.beta(0.1, 1)
    basis = at.basis("orthogonal", distribution=law)
    step = at.factor("multiply", basis, function=lambda x: np.where(x < edge, 2.0, 1.0))
    image = step.apply(basis.first(1), np.ones((1, 1)), 1e-2)
    assert image.guaranteed
    assert abs(image.values[0, 0] - (1 + edge**0.1)) <= image.defect + 1e-14


def jacobi_entries(p, q, n):
    """Row n >= 2 of the matrix of 2 x - 1 under beta(p, q): its diagonal, and the entry before."""
    s = 2 * (n - 1) + p + q
    square = 4 * n * (n - 1 + p) * (n - 1 + q) * (n - 2 + p + q) / (s * s * (s * s - 1))
    return (p - q) * (p + q - 2) / (s * (s + 2)), math.sqrt(square)


@pytest.mark.parametrize(
    ("p", "q"), [(100, 1), (0.1, 1e-9), (0.1, 0.1), (1e-4, 1e-4), (1e-9, 1e-9)]
)
def test_a_proved_beta_law_has_the_recurrence_of_jacobi(p, q):
    basis = at.basis("orthogonal", distribution=stats.beta(p, q))
    assert bool(basis.caveats()) == (p < 0.1)
    for n in (2, 3, 2400) if p == 100 else (2, 3, 60) if not basis.caveats() else ():
        assert basis.jacobi(n, n + 1).ravel() == pytest.approx(jacobi_entries(p, q, n), abs=1e-14)


@pytest.mark.parametrize(("shape", "edge"), [(100, 2.0**-11), (30, 2.0**-40)])
def test_a_huge_step_whose_probability_underflows(shape, edge):
    basis = at.basis("orthogonal", distribution=stats.beta(shape, 1))
    solution = projected(lambda x: 1 + edge ** (-shape / 2) * (x < edge), basis, 1e-6)
    assert math.sqrt(2) - solution.u.norm() <= solution.error_bound  # the step has the norm 1


@pytest.mark.parametrize("shape", [1e-2, 1e-10])
def test_a_linear_load_whose_mean_is_far_below_the_width_of_its_law(shape):
    matrices, load = [np.eye(1), np.zeros((1, 1))], [np.zeros(1), np.ones(1)]
    A, f = at.problem("affine", matrices=matrices, load=load, distributions=stats.beta(shape, 100))
    solution = quietly(A, f, rtol=1e-13)
    assert solution.guaranteed
    assert abs(solution.u.mean([1])([0]) - shape / (shape + 100)) <= solution.error_bound < 1e-13


def test_the_range_of_a_multiplier_is_not_proved_where_tails_are_cut_off():
    basis = beside_legendre(stats.norm(1, 0.1))
    alone = at.factor("multiply", basis.parts[0], function=lambda x: 2 + np.sin(x / 4))
    together = at.factor("multiply", basis, function=lambda x, y: 2 + np.sin(x / 4 + y))
    assert not alone.bounds().guaranteed
    assert not together.bounds().guaranteed
