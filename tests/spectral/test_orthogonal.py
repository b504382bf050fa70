"""The basis "orthogonal" against Gauss-Jacobi rules and closed forms."""

import numpy as np
import pytest
from scipy import special, stats

import adaptens as at
from adaptens.toolkit import UserFunction


def beta_rule(a, b, count):
    t, w = special.roots_jacobi(count, b - 1, a - 1)
    return 2 + 3 * (t + 1) / 2, w / w.sum()


def jacobi_entries(a, b, k):
    """The diagonal, and the entry left of it, for the weight (1 - s)^a (1 + s)^b and k >= 2."""
    s = 2 * k + a + b
    squares = 4 * k * (k + a) * (k + b) * (k + a + b) / (s**2 * (s**2 - 1))
    return (b * b - a * a) / (s * (s + 2)), np.sqrt(squares)


@pytest.mark.parametrize(
    ("a", "b"), [(2, 3), (0.5, 0.5), (0.05, 7), (1, 0.01), (100, 1.5), (80, 90)]
)
def test_the_recurrence_of_a_beta_law(a, b):
    basis = at.basis("orthogonal", distribution=stats.beta(a, b, 2, 3))
    expected = jacobi_entries(b - 1, a - 1, np.arange(2.0, 200))
    np.testing.assert_allclose(basis.jacobi(2, 200), expected, rtol=0, atol=2e-14)


def test_a_log_uniform_law_is_orthonormal():
    basis = at.basis("orthogonal", distribution=stats.loguniform(1e-6, 1))
    t, w = np.polynomial.legendre.leggauss(800)
    values = basis.evaluate(basis.first(30), 1e-6 ** ((t + 1) / 2))
    np.testing.assert_allclose(values.T * w / 2 @ values, np.eye(30), atol=1e-10)


@pytest.mark.parametrize(("low", "width"), [(1000, 1), (2e11, 2e8), (1e9, 1)])
def test_a_narrow_log_uniform_law_keeps_its_digits(low, width):
    basis = at.basis("orthogonal", distribution=stats.loguniform(low, low + width))
    s, w = np.polynomial.legendre.leggauss(10)
    mean = np.average(s, weights=w / (low + width * (s + 1) / 2))
    assert basis.jacobi(0, 1)[0, 0] == pytest.approx(mean, rel=0, abs=2e-15)


def test_a_normal_law_gives_hermite_polynomials():
    basis, x = at.basis("orthogonal", distribution=stats.norm(3, 2)), np.linspace(-3, 3, 7)
    expected = at.basis("hermite").evaluate(basis.first(12), x)
    np.testing.assert_allclose(basis.evaluate(basis.first(12), 3 + 2 * x), expected, atol=1e-10)


@pytest.mark.parametrize("shapes", [(2, 3), (0.3, 0.6)])
@pytest.mark.parametrize("rtol", [1e-3, 1e-10])
def test_the_bound_holds_in_the_measure(shapes, rtol):
    basis = at.basis("orthogonal", distribution=stats.beta(*shapes, 2, 3))
    times = at.factor(
        "multiply", basis, function=lambda y: 2 + np.cos(y), derivative_bound=lambda n: 3.0
    )
    f = at.outer([at.function(np.sin, basis, derivative_bound=lambda n: 1.0)])
    solution = at.solve(at.kron([times]), f, rtol=rtol)
    y, w = beta_rule(*shapes, 60)
    error = np.sqrt(w @ (solution.u(y) - np.sin(y) / (2 + np.cos(y))) ** 2)
    assert solution.guaranteed
    assert solution.error_bound / 100 < error <= solution.error_bound


def test_a_multiplier_of_several_pieces_under_a_singular_density():
    basis = at.basis("orthogonal", distribution=stats.beta(0.1, 0.1))
    step = at.factor("multiply", basis, function=lambda y: np.where(y < 0.5, 1.0, 3.0))
    image = step.apply(basis.first(1), np.ones((1, 1)), 0.1)
    assert image.values[0, 0] == pytest.approx(2, abs=1e-13)


def test_a_galerkin_matrix_counts_a_piece_below_the_spacing_of_floats():
    basis = at.basis("orthogonal", distribution=stats.beta(0.05, 1))
    step = at.factor("multiply", basis, function=lambda y: 1 + (y < 1e-40))
    galerkin = step.galerkin_matrix(basis.first(1), 1e-3)
    assert abs(galerkin.matrix[0, 0] - 1.01) <= galerkin.error


def test_statistics_are_in_the_measure():
    laws = [stats.beta(2, 3, 1, 4), stats.triang(0.3)]
    bases = [at.basis("orthogonal", distribution=law) for law in laws]
    f = at.outer([at.function(lambda y: y, basis) for basis in bases])
    solution = at.solve(at.identity(bases), f, rtol=1e-10)
    means, squares = (np.array([law.moment(k) for law in laws]) for k in (1, 2))
    assert solution.u.mean() == pytest.approx(means.prod())
    assert solution.u.variance() == pytest.approx(squares.prod() - means.prod() ** 2)
    assert solution.u.variance([0])(0.5) == pytest.approx(laws[0].var() / 4)
    assert not solution.guaranteed


def test_as_a_part_of_a_product():
    part = at.basis("orthogonal", distribution=stats.beta(2, 5, 2, 3))
    basis = at.basis("product", bases=[part, at.basis("legendre")])
    f = at.outer([at.function(lambda y, x: np.cos(x * y), basis)])
    times = at.factor("multiply", basis, function=lambda y, x: 1 + x * y)
    solution = at.solve(at.kron([times]), f, rtol=1e-6)
    (y, w), (t, v) = beta_rule(2, 5, 30), np.polynomial.legendre.leggauss(30)
    products = np.outer(y, (t + 1) / 2)
    errors = solution.u.on_grid([y, (t + 1) / 2]) - np.cos(products) / (1 + products)
    assert np.sqrt(w @ errors**2 @ v / 2) <= solution.error_bound


def test_equal_laws_give_equal_bases():
    first, second, other = (
        at.basis("orthogonal", distribution=law)
        for law in (stats.beta(2, 3, 1, 4), stats.beta(b=3, a=2, scale=4, loc=1), stats.beta(2, 3))
    )
    assert first == second != other


def test_a_histogram_is_a_law():
    law = stats.rv_histogram(([1, 0, 3, 2], [0, 0.3, 1, 1.1, 2]), density=False)
    basis = at.basis("orthogonal", distribution=law())
    u = at.solve(at.identity([basis]), at.outer([at.function(lambda y: y, basis)]), rtol=1e-9).u
    assert (u.mean(), u.variance()) == pytest.approx((law.mean(), law.var()))


@pytest.mark.parametrize(
    ("shapes", "g", "probability"),
    [
        ((0.05, 1), lambda x: 1 + (x < 1e-40), 0.01),
        ((1, 0.25), lambda x: 1 + (1 - x < 1e-20), 1e-5),
        ((1, 1), lambda x: 1 + (abs(x - 0.3) < 1e-18), 2e-18),
    ],
)
def test_a_piece_below_the_spacing_of_floats_is_counted(shapes, g, probability):
    basis = at.basis("orthogonal", distribution=stats.beta(*shapes))
    found = basis.expand(UserFunction(g)).approximate(1e-12)
    assert found.guaranteed
    # No polynomial of the result's degree takes up half of the step.
    assert probability**0.5 / 2 <= found.error < 1e3 * probability**0.5
    image = at.factor("multiply", basis, function=g).apply(basis.first(1), np.ones((1, 1)), 1e-12)
    assert probability**0.5 / 2 <= image.tail < 1e3 * probability**0.5
