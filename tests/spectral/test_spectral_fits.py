"""Data that samples represent badly: the fits' errors must be counted all the same."""

import math

import numpy as np
import pytest
from callables import opaque

import adaptens as at
from adaptens.toolkit import UserFunction, fit_piecewise, gather, union


def distance(a, b):
    rows = union([a.indices, b.indices])[0]
    return np.linalg.norm(gather(a.indices, a.values, rows) - gather(b.indices, b.values, rows))


@pytest.mark.parametrize("start", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("variables", [1, 2])
def test_coarse_floats_far_from_zero_are_counted(start, variables):
    def expanded(shift):
        part = at.basis("legendre", domain=(shift, shift + 1))
        basis = part if variables == 1 else at.basis("product", bases=[part] * 2)
        wave = UserFunction(
            opaque(lambda *x: np.sin(3 * sum(own - shift for own in x))), None, lambda n: 3.0**n
        )
        return basis.expand(wave).approximate(1e-14)

    near, far = expanded(0), expanded(start)
    assert 1e-14 < distance(near, far) <= near.error + far.error <= 1e-13 * start


@pytest.mark.parametrize("side", [np.less, np.less_equal])
def test_a_jump_at_either_of_two_neighbouring_floats(side):
    step = UserFunction(opaque(lambda x: side(x, 0.3)), [0.3, 0.1 + 0.2], lambda n: n == 0)
    fit = fit_piecewise(step, (0, 1))
    assert abs(fit.coefficients[1, 0]) <= fit.errors[1]  # the function is 0 on that piece
    assert not fit.errors[[0, 2]].any()


@pytest.mark.parametrize(("order", "reach"), [(1, 1e-4), (2, 1e-9), (4, 1e-14)])
def test_a_bound_of_low_order_needs_few_pieces(order, reach):
    given = UserFunction(opaque(np.sin), None, lambda n: 1 if n <= order else math.inf)
    fit, x = fit_piecewise(given, (-1, 2)), np.linspace(-1, 2, 1001)
    assert fit.guaranteed
    assert len(fit.errors) <= 4
    assert np.abs(fit(x) - np.sin(x)).max() - 1e-14 <= fit.errors.max() <= reach


@pytest.mark.parametrize("width", [1e-6, 1e-4, 1e-3])
def test_a_lipschitz_bound_covers_a_spike_between_samples(width):
    def tented(x):
        return x + np.maximum(width - abs(x - 0.3141), 0)

    fit = fit_piecewise(
        UserFunction(opaque(tented), None, lambda n: 2 if n < 2 else math.inf), (0, 1)
    )
    x = 0.3141 + width * np.linspace(-1, 1, 101)
    assert np.abs(fit(x) - tented(x)).max() <= fit.errors.max() <= 1e-3


def test_a_false_bound_of_low_order_is_refused():
    with pytest.raises(ValueError, match="contradict"):
        fit_piecewise(UserFunction(np.sin, None, lambda n: 0.1 if n < 2 else math.inf), (0, 1))


def test_a_polynomial_of_high_degree_on_hermite():
    power = UserFunction(
        opaque(lambda x: x**10),
        None,
        lambda n: math.inf if n < 10 else math.factorial(10) * (n == 10),
    )
    found = at.basis("hermite").expand(power).approximate(0)
    assert found.error <= 1e-9
    assert found.values[0] == pytest.approx(945, rel=1e-12)


def linear_bound(n):
    return (3, 1, 0)[min(n, 2)]


@pytest.mark.parametrize("weight", [1e-24, 1e-40])
def test_a_multiplier_is_right_at_a_point_of_tiny_weight(weight):
    parts = [at.basis("finite", weights=[1, weight]), at.basis("legendre")]
    basis = at.basis("product", bases=parts)
    a = at.factor("multiply", basis, function=lambda i, x: 2 + i * x, derivative_bound=linear_bound)
    image = a.apply(basis.indices([(1, 0)]), np.ones((1, 1)), 1e-13)
    found = gather(image.indices, image.values, basis.indices([(1, 0), (1, 1)]))
    np.testing.assert_allclose(found[:, 0], [2.5, 12**-0.5], rtol=1e-13)
    assert a.bounds().upper >= 3 - 1e-14


def test_the_range_of_a_multiplier_covers_a_narrow_piece():
    basis, edge = at.basis("product", bases=[at.basis("legendre")] * 2), 2.0**-110
    a = at.factor(
        "multiply",
        basis,
        function=lambda x, y: 2 + (x < edge) * y,
        breaks=[edge],
        derivative_bound=linear_bound,
    )
    assert a.bounds().upper == pytest.approx(3, rel=1e-12)


def test_neighbouring_floats_void_the_proof_of_a_kernel_or_a_product():
    basis = at.basis("legendre")
    square = at.basis("product", bases=[basis] * 2)

    @opaque
    def step(x, y):
        return 1.0 * (x <= 0.3)

    for breaks, proved in [([0.3], True), ([0.3, 0.1 + 0.2], False)]:
        promises = {"breaks": breaks, "derivative_bound": lambda n: n == 0}
        assert at.factor("kernel", basis, kernel=step, **promises).bounds().guaranteed == proved
        found = square.expand(UserFunction(step, **promises)).approximate(0.1)
        assert found.guaranteed == proved


@pytest.mark.parametrize("size", [1e-300, 1e300])
@pytest.mark.parametrize("orders", [2, 24])
def test_a_proof_at_any_size(size, orders):
    wave = UserFunction(
        opaque(lambda x: size * np.cos(x)), None, lambda n: size if n <= orders else np.inf
    )
    fit, x = fit_piecewise(wave, (-70, 70)), np.linspace(-70, 70, 999)
    assert np.abs(fit(x) - wave(x)).max() - 3e-14 * size <= fit.errors.max() <= 1e-5 * size


def test_a_multiplier_that_is_fitted_badly_on_a_narrow_piece():
    basis = at.basis("legendre")
    a = at.factor(
        "multiply", basis, function=opaque(lambda x: x < 1 / 3)
    )  # the jump is not declared
    image = a.apply(basis.first(1), np.ones((1, 1)), 0.03)
    assert math.sqrt(1 / 3 - np.sum(image.values**2)) <= image.error <= 0.03
    assert 0 < image.defect < 1e-5


def test_a_sampled_jump_is_not_taken_for_a_pole():
    def g(x):  # it jumps where tanh is rounded to 1
        return np.where(np.tanh(30 * (x - 0.52)) < 1, 1.54 - 3.83 * x, 0.28)

    basis = at.basis("legendre", domain=(-1, 1.5))
    assert at.factor("multiply", basis, function=opaque(g)).bounds().norm == pytest.approx(5.37)
