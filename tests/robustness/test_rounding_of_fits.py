"""What a fit may take for rounding, and when two fits may be taken for one function."""

import math
import warnings

import numpy as np
import pytest
from callables import opaque

import adaptens as at
from adaptens.toolkit import UserFunction, fit_piecewise

LEGENDRE, ALPERT = at.basis("legendre"), at.basis("alpert")
EITHER = pytest.mark.parametrize("wrap", [opaque, lambda g: g], ids=["promised", "recorded"])


def constant_bound(n):
    return 2.0 * (n == 0)


def linear_bound(n):
    return 2.0 * (n < 2)


def image_of_one(factor):
    bases = [factor.basis]
    one = at.outer([at.function(1, factor.basis)]).approximate(rtol=1e-14)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", at.ConvergenceWarning)
        return at.solve(at.identity(bases), at.kron([factor]) @ one, atol=1e-3, maxiter=3)


@EITHER
@pytest.mark.parametrize("weight", [1e15, 1e18])
@pytest.mark.parametrize("name", ["kernel", "convolution"])
def test_a_skew_part_below_rounding_does_not_cancel(wrap, weight, name):
    """The image of 1 under weight (K - K.T) is x - 1/2."""
    kernels = {"kernel": lambda x, y: 1 + x / weight, "convolution": lambda t: 1 + t / 2 / weight}
    K = at.factor(name, ALPERT, kernel=wrap(kernels[name]), derivative_bound=linear_bound)
    solution = image_of_one(weight * (K - K.T))
    assert solution.guaranteed
    assert abs(solution.u.norm() - 12**-0.5) <= solution.error_bound


@pytest.mark.parametrize(
    ("name", "kernel", "is_symmetric"),
    [
        ("kernel", lambda x, y: 0.3 * x * y + np.exp(-abs(x - y)), True),
        ("kernel", lambda x, y: np.minimum(x, y) * (1 - np.maximum(y, x)), True),
        ("kernel", lambda x, y: np.cos(x - y) / (2 + (y - x) ** 2), True),
        ("kernel", lambda x, y: 1 + 1e-20 * np.sin(x - y), False),
        ("kernel", lambda x, y: 1 + 1e-20 * (x - y) ** 3, False),
        ("kernel", lambda x, y: 1 + 1e-20 * (x * x + 2 * y * y), False),
        ("convolution", lambda t: np.exp(-t * t), True),
        ("convolution", lambda t: np.exp(-((t - 1e-20) ** 2)), False),
    ],
)
def test_only_a_symmetric_formula_is_its_own_adjoint(name, kernel, is_symmetric):
    K = at.factor(name, ALPERT, kernel=kernel)
    assert (K.T == K) == is_symmetric
    assert K.T.T == K


@pytest.mark.parametrize("basis", [LEGENDRE, ALPERT])
def test_formulas_that_differ_below_rounding_do_not_cancel(basis):
    F, G = (
        at.factor("multiply", basis, function=lambda x, c=c: 1 + c * (x < 0.5))
        for c in (1e-18, 2e-18)
    )
    solution = image_of_one(1e18 * (G - F))
    assert abs(solution.u.norm() - 0.5**0.5) <= solution.error_bound


@EITHER
def test_a_high_peak_hides_no_noise_elsewhere(wrap):
    """Floats near 1e6 are 1e-10 apart, which is below rounding only for the peak."""
    start, end = 1e6, 1e6 + 2**-30
    g = wrap(lambda x: np.where(x < end, 1e5, x - start))
    fit = fit_piecewise(
        UserFunction(g, [end], lambda n: (1e5, 1, 0)[min(n, 2)]), (start, start + 1)
    )
    exact = [0.5 + 2**-31, (1 - 2**-30) / 12**0.5]
    assert np.linalg.norm(fit.coefficients[1] - exact) <= fit.errors[1] + 1e-15


def noisy_one(x, *_):
    return 1 + ((x / 3 + 100) - 100 - x / 3)


@EITHER
def test_noise_that_adds_up_over_many_modes_is_counted(wrap):
    g, d = at.function(wrap(noisy_one), LEGENDRE, derivative_bound=constant_bound), 400
    solution = at.solve(at.identity([LEGENDRE] * d), at.outer([g] * d), rtol=1e-10)
    assert solution.guaranteed
    assert abs(solution.u.integral() - 1) <= solution.error_bound


@EITHER
@pytest.mark.parametrize("shift", [100, 120])
def test_the_same_noise_in_two_variables(wrap, shift):
    """Each defect may leave out 4 EPS, which is less than the allowance for one mode."""
    g = wrap(lambda x, y: 1 + ((x / 3 + shift) - shift - x / 3) + 0 * y)
    square = at.basis("product", bases=[LEGENDRE] * 2)
    K = at.factor("kernel", LEGENDRE, kernel=g, derivative_bound=constant_bound)
    a = at.factor("multiply", square, function=g, derivative_bound=constant_bound)
    for found in (
        square.expand(UserFunction(g, None, constant_bound)).approximate(1e-12),
        K.apply(LEGENDRE.first(1), np.ones((1, 1)), 1e-12),
        a.apply(square.first(1), np.ones((1, 1)), 1e-12),
    ):
        assert abs(found.values.flat[0] - 1) <= found.defect + 4 * 2.0**-52


def test_many_tiny_coefficients_on_a_product_are_not_lost():
    """Each coefficient but the first is 7 EPS, and there are 1023 of them."""
    points = at.basis("finite", size=1024)
    basis, tiny = at.basis("product", bases=[points, LEGENDRE]), 7 * 2.0**-52
    g = opaque(lambda i, x: np.where(i == 0, 1.0, tiny) + 0 * x)
    found = basis.expand(UserFunction(g, None, constant_bound)).approximate(0.0)
    missed = tiny * math.sqrt(1024 - np.count_nonzero(found.values))
    assert found.guaranteed
    assert missed <= found.error + 4 * 2.0**-52


@EITHER
def test_multipliers_that_differ_only_far_out_are_not_equal(wrap):
    F, G = (
        at.factor(
            "multiply",
            at.basis("hermite"),
            function=wrap(lambda x, c=c: np.where(abs(x) < 80, 1.0, c * np.sign(x))),
            breaks=[-80, 80],
            derivative_bound=lambda n: float(n == 0),
        )
        for c in (1, -1)
    )
    assert F != G
    assert (F @ G).bounds().lower <= -1  # the product is -1 far out
    assert (F @ F).bounds().lower > -1e-9


def test_a_narrow_convolution_on_a_domain_whose_length_is_no_float():
    basis, h = at.basis("alpert", domain=(0.1, 0.7)), 2.0**-40

    def box(start):
        return lambda x: ((x > start) & (x < start + h)) / h**0.5

    K = at.kron([at.factor("convolution", basis, kernel=box(0.25), causal=True)]) / h**0.5
    f, g = (at.outer([at.function(box(start), basis)]) for start in (0.3125, 0.5625))
    value, bound = at.solve(at.identity([basis]) - 0.5 * K, f, rtol=1e-9).functional(g)
    assert abs(value - 0.25) <= bound < 1e-8  # K f is a hat, and g covers its left half


def test_two_kernels_that_share_a_transpose_make_no_sum_symmetric():
    K = at.factor("kernel", LEGENDRE, kernel=lambda x, y: np.sinh(x - y))
    bounds = (K + K.T + K.T.transpose()).bounds()
    assert not bounds.symmetric
    assert bounds.norm >= math.sqrt(math.sinh(1) ** 2 - 1) / 2  # that of K, which has rank two
