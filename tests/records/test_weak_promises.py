"""True promises that prove little, and functions that floats can hardly show."""

import math

import numpy as np
import pytest
from callables import opaque

import adaptens as at

ALPERT, LEGENDRE = at.basis("alpert"), at.basis("legendre")
SQUARE = at.basis("product", bases=[LEGENDRE] * 2)
START, END = 0.5, 0.5 + 2 * math.ulp(0.5)


@pytest.mark.parametrize(("power", "width"), [(100, 1e-8), (40, 1e-11)])
def test_a_kernel_whose_first_samples_see_only_its_far_tail(power, width):
    height = 0.5 * math.sqrt((2 * power - 1) / width)  # the norm is 0.5
    K = at.factor(
        "kernel",
        ALPERT,
        kernel=opaque(lambda x, y: height * (1 + x / width) ** -power),
        derivative_bound=lambda n: (
            1.001 * height * math.prod((power + j) / width for j in range(n))
        ),
    )
    assert K.bounds().norm == pytest.approx(0.5, rel=1e-6)
    assert not K.bounds().guaranteed


@pytest.mark.parametrize("name", ["alpert", "legendre", "fourier", "product"])
def test_bounds_whose_remainder_overflows_are_refused(name):
    basis = at.basis(name if name != "product" else "legendre", domain=(0, 1e6))
    wave = opaque(lambda x: np.cos(x / 1e6))
    if name == "product":
        basis, wave = at.basis(name, bases=[basis] * 2), opaque(lambda x, y: np.cos(x / 1e6))
    with pytest.raises(ValueError, match=r"derivative_bound of g is too large.*drop it"):
        at.function(wave, basis, derivative_bound=lambda n: 1e308 if n == 24 else math.inf)


def ramp(x):
    return np.clip((x - START) / (END - START), 0, 1)


@pytest.mark.parametrize("slope", [1 / (END - START), math.inf])
def test_a_ramp_that_holds_one_float(slope):
    g = at.function(
        opaque(ramp),
        ALPERT,
        breaks=[START, END],
        derivative_bound=lambda n: [1, slope, 0][min(n, 2)],
    )
    with pytest.warns(at.ConvergenceWarning):
        solution = at.solve(at.identity([ALPERT]), at.outer([g]), rtol=1e-12)
    exact = at.outer([at.function(ramp, ALPERT)]).approximate(rtol=1e-12)
    assert solution.guaranteed
    assert 1e-9 < (solution.u - exact).norm() <= solution.error_bound < 1e-7


def test_such_a_ramp_is_an_estimate_in_two_variables():
    g = opaque(lambda x, y: ramp(x))
    options = {"breaks": [START, END], "derivative_bound": lambda n: math.inf if n < 2 else 0}
    kernel = at.factor("kernel", LEGENDRE, kernel=g, **options)
    for factor in kernel, at.factor("multiply", SQUARE, function=g, **options):
        assert any("neighbouring floats" in caveat for caveat in factor.caveats())


def test_a_formula_that_decays_but_overflows_soon_beyond_the_fit():
    basis = at.basis("hermite_functions", scale=3)
    logistic = at.function(
        lambda x: np.exp(x) / (1 + np.exp(x)) ** 2, basis, tail=lambda r: math.exp(-r)
    )
    solution = at.solve(at.identity([basis]), at.outer([logistic]), rtol=1e-6)
    assert solution.guaranteed
    assert abs(solution.u.norm() - math.sqrt(1 / 6)) <= solution.error_bound
    with pytest.raises(ValueError, match="square-integrable"):
        at.function(lambda x: np.exp(x) / (1 + np.exp(x)), basis)


def inclusion(x):
    return 10.0 if 0.40 < x < 0.42 else 1.0


def test_breaks_may_come_from_an_iterator():
    def promises():
        return {"breaks": iter([0.4, 0.42]), "derivative_bound": lambda n: 10 * (n == 0)}

    basis = at.basis("legendre", boundary="dirichlet")
    K = at.factor("stiffness", basis, function=inclusion, **promises())
    assert at.kron([K]).bounds().norm >= 10
    _, f = at.problem("diffusion", d=1, a=[lambda x: 1 + 0 * x], f=[inclusion], **promises())
    assert f.norm_bound() == pytest.approx(math.sqrt(0.98 + 2))


def test_a_polynomial_object_is_one_drift_for_all_variables():
    b = np.poly1d([1.0, 2, 3])
    one, each = (at.problem("diffusion", d=2, b=given)[0] for given in (b, [b, b]))
    assert one.bounds() == each.bounds()


@pytest.mark.parametrize("derivative_bound", [None, lambda n: 1])
def test_a_weak_record_is_dropped_on_the_real_line(derivative_bound):
    basis = at.basis("hermite")
    g = at.function(
        lambda x: np.sin(abs(x)) / np.maximum(abs(x), 1e-300),
        basis,
        derivative_bound=derivative_bound,
    )
    solution = at.solve(at.identity([basis]), at.outer([g]), rtol=1e-8)
    mean = math.sqrt(math.pi / 2) * math.erf(0.5**0.5)
    assert abs(solution.u.integral() - mean) <= solution.error_bound < 1e-8
    assert solution.guaranteed == (derivative_bound is not None)


def test_a_tail_whose_square_underflows():
    def tail(r):
        return math.sqrt(0.7 * math.sqrt(2 * math.pi) * math.erfc(r / 0.7 / 2**0.5))

    basis = at.basis("hermite_functions", scale=0.7)
    g = at.function(lambda x: np.exp(-((x / 0.7) ** 2) / 4), basis, tail=tail)
    assert g.norm() == pytest.approx(tail(0))
