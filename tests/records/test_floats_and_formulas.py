"""Callables whose floats differ from their formulas, or miss a part of them."""

import math
from fractions import Fraction

import numpy as np
import pytest
from callables import opaque
from solve_cases import quietly

import adaptens as at
from adaptens.toolkit import UserFunction

LINE = at.basis("legendre")
SQUARE = at.basis("product", bases=[LINE, LINE])


def expanded(g, basis, rtol, **promises):
    return quietly(at.identity([basis]), at.outer([at.function(g, basis, **promises)]), rtol=rtol)


def spoilt_where_small(t, y):
    """About y, but in floats 0 where t is 0."""
    return (np.exp((t + 1e-20) * y) - 1) / (t + 1e-20)


@pytest.mark.parametrize("place", [100, 250, 277])
def test_a_callable_that_loses_its_digits_at_one_discrete_point_is_not_proved(place):
    basis = at.basis("product", bases=[at.basis("finite", size=500), at.basis("legendre")])
    g = at.function(lambda k, y: spoilt_where_small((k - place) / 128, y), basis)
    assert "loses most of its digits" in at.outer([g]).caveats()[0]


@pytest.mark.parametrize("square", [(7, 12), (3, 15), (10, 10)])
def test_a_kernel_that_loses_its_digits_on_one_block_is_not_proved(square):
    def kernel(x, y):
        distance = (np.floor(20 * x) - square[0]) ** 2 + (np.floor(20 * y) - square[1]) ** 2
        return spoilt_where_small(distance / 1024, y)

    factor = at.factor("kernel", at.basis("legendre"), kernel=kernel)
    assert "loses most of its digits" in factor.caveats()[0]


def test_rounding_to_tens_jumps_exactly_at_five():
    basis = at.basis("alpert", domain=(0, 10))
    solution = expanded(lambda x: np.round(x, -1), basis, 1e-11)
    exact = expanded(lambda x: 10.0 * (x > 5), basis, 1e-13)
    assert solution.guaranteed
    assert (solution.u - exact.u).norm() <= solution.error_bound + exact.error_bound


def test_a_floor_that_jumps_within_every_sliver_is_given_up():
    assert (
        "breaks" in at.outer([at.function(lambda x: np.floor(1e40 * x) / 1e40, LINE)]).caveats()[0]
    )


@pytest.mark.parametrize("g", [lambda x: (1 - np.cos(x)) / x**2, lambda x: 1e5 + np.sin(x) - 1e5])
def test_a_true_derivative_bound_is_not_tested_on_noise(g):
    assert expanded(g, LINE, 1e-10, derivative_bound=lambda n: 3.0).guaranteed


def test_a_slope_between_three_floats_is_not_proved_in_two_variables():
    def g(x, y):
        return 1 + np.where(abs(x - 0.75) < 2.0**-53, 1e22 * (x - 0.75), 0)

    assert "few floats" in at.outer([at.function(g, SQUARE)]).caveats()[0]
    assert "few floats" in at.factor("kernel", LINE, kernel=g).caveats()[0]


@pytest.mark.parametrize("start", [0.25, 0.75])
def test_a_peak_that_rounding_absorbs_is_counted(start):
    def g(x, y):
        ramps = [np.clip(16 * t, 0, 1) * (t < 1 / 16) for t in (x - start, y - 0.5)]
        return 1 + ((1e8 + 5e-9 * (ramps[0] * ramps[1]) ** 8) - 1e8)

    solution = expanded(g, SQUARE, 1e-13, breaks=np.arange(1, 16) / 16)
    assert not solution.guaranteed or solution.error_bound >= 5e-9 / 17 / 16


def test_a_misfit_that_is_rounding_beside_a_kernels_peak_but_not_beside_its_norm():
    member, size, share = np.polynomial.Legendre.basis(16, domain=[0, 1]), 2.0**27, 8e-16

    def kernel(x, y):
        return size * ((1 - x) ** 7 * (1 - y) ** 7 + share * 33**0.5 * member(x))

    A = at.identity([LINE]) + at.kron([at.factor("kernel", LINE, kernel=kernel)])
    f = at.outer([at.function(lambda x: 1 - 15 / 8 * (1 - x) ** 7, LINE)])
    solution = quietly(A, f, atol=1e-9)
    found = solution.u.inner(expanded(lambda x: 33**0.5 * member(x), LINE, 1e-12).u)
    assert solution.guaranteed
    assert abs(found + size * share * 49 / 64) <= solution.error_bound


def peak(x):
    return np.exp(-1e12 * (x - 0.37123) ** 2)


def test_a_negative_base_under_an_exponent_that_varies_is_not_left_out():
    basis = at.basis("alpert")
    solution = expanded(lambda x: 1 + (1e-10 - peak(x)) ** np.where(x < 0.9, 2, 3), basis, 1e-6)
    assert not solution.guaranteed or solution.u([0.37123]) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("g", [lambda x: x**x, lambda x: (1 + np.sin(x)) ** x, lambda x: 2**x])
def test_a_base_that_is_not_negative_is_proved_under_any_exponent(g):
    assert expanded(g, at.basis("alpert"), 1e-8).guaranteed


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_comparison_with_nan_in_two_discrete_variables():
    pair = at.basis("finite", size=2)
    basis = at.basis("product", bases=[pair, pair, at.basis("alpert")])
    solution = expanded(lambda j, k, x: 1 + np.where(np.sqrt(j - k) < 5, 0, peak(x)), basis, 1e-6)
    assert not solution.guaranteed or solution.u([0, 1, 0.37123]) == pytest.approx(2, rel=0.1)


def lipschitz(n):
    return 1.01 if n < 2 else math.inf


def test_a_fit_that_misses_a_skew_part_does_not_make_the_factor_symmetric():
    basis = at.basis("alpert")
    hat = at.factor(
        "convolution",
        basis,
        kernel=opaque(lambda t: np.maximum(0, 1e-4 - abs(t - 0.3))),
        derivative_bound=lipschitz,
    )
    # Its square shifts by 0.6 and scales by 1e-16, so this form is -49 on a unit vector.
    assert (at.identity([basis]) + 1e18 * at.kron([hat @ hat])).bounds().lower <= -49
    ridge = opaque(lambda x, y: 1 + np.maximum(0, 1e-5 - abs(x - 0.3123)) + 0 * y)
    kernel = at.factor("kernel", basis, kernel=ridge, derivative_bound=lipschitz)
    assert not kernel.bounds().symmetric


@pytest.mark.parametrize("name", ["legendre", "fourier", "hermite"])
def test_steps_whose_breaks_round_to_one_float_are_not_adjoints(name):
    basis, pair = at.basis(name), at.basis("finite", size=2)
    a, b = (
        at.factor("multiply", basis, function=lambda x: 1.0 * (x > 0.3), breaks=breaks)
        for breaks in ([Fraction(3, 10)], None)
    )
    G = at.factor("matrix", pair, matrix=np.array([[1, 0.5], [0, 1]]))
    # Between the two breaks this is -G.T, whose numerical range ends at -1.25.
    assert (at.kron([a, G]) - at.kron([b, G.T])).bounds().lower <= -1.25


@pytest.mark.parametrize(
    ("name", "kernel"),
    [("kernel", lambda x, y: 1 + 1e-17 * (x - y)), ("convolution", lambda t: 1 + 1e-17 * t)],
)
def test_a_skew_part_below_rounding_meets_that_of_another_mode(name, kernel):
    K = at.factor(name, at.basis("alpert"), kernel=kernel)
    S = at.factor("matrix", at.basis("finite", size=2), matrix=np.array([[0, 1.0], [-1, 0]]))
    assert at.kron([K, S]).bounds().lower <= -1e-17 / 12**0.5


def test_an_undeclared_jump_in_two_variables_is_estimated():
    g = at.function(lambda x, y: np.where(np.maximum(x, y) < 0.3, 3.0, 1.0), SQUARE)
    assert "only sampled" in at.outer([g]).caveats()[0]
    assert at.outer([g]).norm_bound() == pytest.approx((1 + 8 * 0.09) ** 0.5, rel=1e-3)


def into_a_buffer(x):
    d = np.empty(x.shape)
    np.subtract(x, 0.37125, out=d)
    return 1.0 + (np.abs(d) < 5e-5)


def into_its_own_argument(x):
    d = np.full(x.shape, -0.37125)
    np.add(d, x, out=d)
    return 1.0 + (np.abs(d) < 5e-5)


def under_a_second_name(x):
    d = other = np.full(x.shape, -0.37125)
    other += x
    return 1.0 + (np.abs(d) < 5e-5)


def comparisons_as_floats(x):
    y = np.empty(x.shape, dtype=x.dtype)
    y[...] = x > 0.3712
    y += x < 0.3713
    return y


def comparisons_beside_floats(x):
    return np.array([x > 0.3712, x])[0] + (x < 0.3713)


@pytest.mark.parametrize(
    "g",
    [
        into_a_buffer,
        into_its_own_argument,
        under_a_second_name,
        comparisons_as_floats,
        comparisons_beside_floats,
    ],
)
def test_what_passes_through_a_plain_array_is_not_proved(g):
    assert g(np.array([0.37125, 0.5])).tolist() == [2, 1]
    assert "plain array" in at.outer([at.function(g, LINE)]).caveats()[0]


def test_a_sum_that_starts_from_plain_zeros_is_proved():
    def g(x):
        total = np.zeros(x.shape)
        for k in range(3):
            total += x**k
        return total

    solution = expanded(g, LINE, 1e-12)
    assert solution.guaranteed
    assert solution.u([0.5]) == pytest.approx(1.75)


@pytest.mark.parametrize(
    ("g", "declared", "squared_norm"),
    [
        (lambda x: np.where(10 * x > 1, (10 * x - 1) ** -0.4, 0), 0.1, 9**0.2 / 2),
        (lambda x: np.where(x > 1 / 3, (x - 1 / 3) ** -0.4, 0), Fraction(1, 3), 5 * (2 / 3) ** 0.2),
    ],
)
def test_a_declared_break_cuts_off_no_pole(g, declared, squared_norm):
    basis = at.basis("alpert")
    f = at.outer([at.function(g, basis, breaks=[declared])])
    solution = at.solve(at.identity([basis]), f, rtol=1e-6)
    assert solution.guaranteed
    assert abs(solution.u.norm() - math.sqrt(squared_norm)) <= solution.error_bound


def test_two_powers_of_negative_bases_do_not_cancel():
    def g(x):
        n = np.floor(4 * x) + 1
        return 1 + np.where(abs(x - 0.3) < 1e-4, (-2.0) ** n - (-1.0) ** n, 0)

    basis = at.basis("alpert")
    assert not at.solve(at.identity([basis]), at.outer([at.function(g, basis)])).guaranteed


def test_the_coefficients_of_a_long_linear_loop_stay_short():
    def g(x):
        for _ in range(1000):
            x = 0.999 * x + 0.001
        return x

    affine = [step.parameter for step in UserFunction(g).record().steps if not step.arguments]
    assert max(c.height_bits() for coefficients in affine for c in coefficients) < 10_000
    f = at.outer([at.function(g, at.basis("legendre"))])
    assert f.approximate()([0.25]) == pytest.approx(g(0.25))


@pytest.mark.parametrize("scale", [0.3, 1, 3, 5])
def test_the_zeros_of_sinc_do_not_hide_its_decay(scale):
    g = at.function(np.sinc, at.basis("hermite_functions", scale=scale))
    assert g.norm() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("g", "domain", "bound"),
    [
        (lambda x: np.sin(x) / x, (-1, 1), lambda n: 1.0),
        (lambda x: np.expm1(x) / x, (-1, 1), lambda n: 3.0),
        (lambda x: np.sign(np.sin(x)), (-1, 2), lambda n: float(n == 0)),
    ],
)
def test_a_true_derivative_bound_changes_nothing_beside_a_record(g, domain, bound):
    basis = at.basis("alpert", domain=domain)
    plain, bounded = (at.function(g, basis, derivative_bound=b) for b in (None, bound))
    assert bounded.norm() == plain.norm()


@pytest.mark.parametrize(("size", "level", "power"), [(100, 0.3, 20), (200, 0.6, 8)])
def test_a_comparison_that_rounding_decides_at_a_discrete_point(size, level, power):
    basis = at.basis("product", bases=[at.basis("finite", size=size), LINE])
    tied = at.outer([at.function(lambda k, y: 1 + (k / size > level) * y**power, basis)])
    assert tied.caveats()
    clear = at.outer([at.function(lambda k, y: 1 + (k > level * size + 0.5) * y**power, basis)])
    assert not clear.caveats()


@pytest.mark.parametrize("basis", [LINE, at.basis("fourier"), SQUARE])
@pytest.mark.parametrize(
    "promise", [{"norm_bound": 0.9991}, {"derivative_bound": lambda n: 0.9991}]
)
def test_a_promise_that_was_rounded_down_does_not_cut_a_proved_range(basis, promise):
    g = (lambda x, y: 1 - 1e-5 * x * y) if basis is SQUARE else lambda x: 1 - 1e-5 * x
    bounds = at.factor("multiply", basis, function=g, **promise).bounds()
    assert bounds.guaranteed
    assert min(bounds.upper, bounds.norm) >= 1


def test_a_fraction_in_a_formula_is_exact():
    basis, third = at.basis("alpert"), Fraction(1, 3)
    stated = at.function(lambda x: np.where(x < third, 1.0, 0.0), basis)
    declared = at.function(lambda x: np.where(x < 1 / 3, 1.0, 0.0), basis, breaks=[third])
    u, v = (at.outer([g]).approximate(rtol=1e-12) for g in (stated, declared))
    assert (u - v).norm() < 1e-11


def test_a_derivative_bound_may_be_an_integer_beyond_the_floats():
    assert UserFunction(np.sin, derivative_bound=lambda n: 10**400).derivative_bound(1) == math.inf


def test_the_range_of_a_multiplier_at_a_flat_minimum():
    def g(x):
        t = 2 * x - 1
        return (t - 0.97) ** 4 - 5e-10 * (63 * t**5 - 70 * t**3 + 15 * t) / 8

    least = g(np.linspace(0.98, 0.99, 10_001)).min()
    assert least - 1e-8 < at.factor("multiply", LINE, function=g).bounds().lower <= least


@pytest.mark.parametrize("offset", [1e-15, 1e-16])
def test_a_declared_break_extends_no_steep_formula(offset):
    basis, c = at.basis("alpert"), 1 / 3
    g = at.function(lambda x: (abs(x - c) + offset) ** -0.45, basis, breaks=[Fraction(1, 3)])
    solution = quietly(at.identity([basis]), at.outer([g]), rtol=1e-8)
    norm = math.sqrt(10 * (c**0.1 + (1 - c) ** 0.1 - 2 * offset**0.1))
    assert abs(solution.u.norm() - norm) <= solution.error_bound < 1e-6


def test_a_pole_within_rounding_of_a_declared_break_in_two_variables():
    def g(x, y):
        return (
            1 + np.where(x > 1 / 3, (x - 1 / 3) ** -0.45 * np.exp(-1e20 * (x - 1 / 3)), 0) + 0 * y
        )

    assert at.outer([at.function(g, SQUARE, breaks=[Fraction(1, 3)])]).caveats()
