"""Coefficients whose variation is far below their size, and so near the rounding of their fits."""

from fractions import Fraction

import numpy as np
import pytest
from solve_cases import quietly

import adaptens as at

BASIS = at.basis("legendre", boundary="dirichlet")
ONE, D, K, X = (at.factor(n, BASIS) for n in ("identity", "derivative", "stiffness", "position"))


def assert_integral_is_covered(factor, exact):
    f = at.outer([at.function(1, factor.basis)])
    solution = quietly(at.kron([factor]), f, rtol=1e-13)
    value, bound = solution.functional(f)
    assert solution.guaranteed
    assert abs(value - exact) <= bound < 1e-5


@pytest.mark.parametrize("offset", [1e3, 1e7])
def test_the_slope_of_a_fit_keeps_its_rounding(offset):
    a = at.factor("multiply", BASIS, function=lambda x: offset + 0.3 * x)
    assert_integral_is_covered(D @ a - a @ D, 1 / 0.3)


def test_slopes_with_equal_fits_do_not_cancel():
    a = at.factor("multiply", BASIS, function=lambda x: 1e7 + x)
    b = at.factor("multiply", BASIS, function=lambda x: 1e7 + x + 1e-13 * x)
    assert ((D @ b - b @ D) - (D @ a - a @ D)).bounds().upper >= 1e-13


def test_the_slopes_of_one_fit_cancel():
    a = at.factor("multiply", BASIS, function=lambda x: 1 + 0.3 * x)
    assert (a @ K + a @ D @ D).bounds().norm == 0
    assert ((a @ D).T + D @ a).bounds().norm == 0


def test_the_slope_of_a_polynomial_in_position_is_exact():
    a = 0.1 * X @ X @ X + X
    rest = D @ a - a @ D - (3 * 0.1) * X @ X - ONE
    assert rest.bounds().lower <= 3 * Fraction(0.1) - Fraction(3 * 0.1) < 0


def test_a_slope_below_rounding_is_not_zero():
    a = ONE + 1e-17 * X
    assert_integral_is_covered(ONE + 1e17 * (D @ a - a @ D), 0.5)
    a = at.factor("multiply", BASIS, function=lambda x: 1 + 1e-17 * x)
    assert (D @ a - a @ D).bounds().upper >= 1e-17


def test_a_drift_that_varies_below_rounding_is_not_skew():
    # By parts, the drift adds -15 to the least eigenvalue, pi^2.
    drift = (1e18 * ONE + 30 * X) @ D
    assert (K + drift).bounds().lower <= np.pi**2 - 15
    assert at.kron([K + drift]).bounds().lower < 0


@pytest.mark.parametrize("offset", [1e10, 3e15, 1e17])
@pytest.mark.parametrize("shape", [lambda x: x, lambda x: 1.0 * (x > 0.5)], ids=["line", "step"])
@pytest.mark.parametrize(
    ("name", "kind"), [("multiply", "alpert"), ("stiffness", "integrated_alpert")]
)
@pytest.mark.filterwarnings("ignore:.*the identity stands for")
def test_the_range_of_a_multiplier_on_wavelets_is_rounded_outwards(name, kind, shape, offset):
    basis = at.basis(kind)
    a = at.factor(name, basis, function=lambda x: offset + 0.3 * shape(x))
    bounds = (a - offset * at.factor("identity", basis)).bounds()
    assert bounds.lower <= 0 < 0.3 <= bounds.upper


def test_an_indicator_stays_semidefinite():
    a = at.factor("multiply", at.basis("alpert"), function=lambda x: 1.0 * (x > 0.5))
    assert a.bounds().lower == 0
