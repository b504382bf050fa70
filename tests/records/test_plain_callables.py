"""Plain NumPy is proved as it stands, wherever a callable is taken; anything else is sampled."""

import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import flint
import numpy as np
import pytest
import scipy.special
import scipy.stats
from callables import opaque
from caveat_checks import SAMPLED, check_caveats
from wavelet_references import rule

import adaptens as at
from adaptens.toolkit import UserFunction, fit_piecewise, gauss
from adaptens.toolkit.provisional import BoxBounds

ALPERT, LEGENDRE, HERMITE = (at.basis(name) for name in ("alpert", "legendre", "hermite"))


def expanded(g, basis=ALPERT, **options):
    f = at.outer([at.function(g, basis, **options)])
    return at.solve(at.identity([basis]), f, atol=1e-9)


def peak(x):
    return 1 + np.exp(-1e8 * (x - 0.37) ** 2)


def masked(x):
    y = np.zeros_like(x)
    y[x > 0.3] = np.log(x[x > 0.3])
    y += 1
    return y


def test_the_example_of_the_readme():
    d, w = 128, np.pi / 2
    A = at.identity([ALPERT] * d) - 0.5 * at.kron([w * at.factor("volterra", ALPERT)] * d)
    plain, promised = (
        at.solve(A, at.outer([g / g.norm()] * d), rtol=1e-8)
        for g in (
            at.function(lambda x: np.where(x < 0.9, np.cos(w * x), 0), ALPERT),
            at.function(
                opaque(lambda x: np.where(x < 0.9, np.cos(w * x), 0)),
                ALPERT,
                breaks=[0.9],
                derivative_bound=lambda n: w**n,
            ),
        )
    )
    assert (plain.converged, plain.guaranteed) == (True, True)
    assert (plain.u - promised.u).norm() <= plain.error_bound + promised.error_bound


@pytest.mark.parametrize(
    ("g", "integral"),
    [
        (lambda x: np.exp(-(x**2)), math.sqrt(math.pi) / 2 * math.erf(1)),
        (lambda x: 1 / (1 + 25 * x**2), math.atan(5) / 5),
        (np.sqrt, 2 / 3),
        (lambda x: np.maximum(x - 0.4, 0), 0.18),
        (peak, 1.00017724538509),
        (lambda x: x ** (-1 / 3), 1.5),
        (np.log, -1),
        (lambda x: np.sqrt(1 - x * x), math.pi / 4),
        (lambda x: np.sin(x) / x, scipy.special.sici(1)[0]),
    ],
)
def test_a_function_is_proved_to_nine_digits(g, integral):
    solution = expanded(g)
    assert (solution.converged, solution.guaranteed) == (True, True)
    assert abs(solution.u.integral() - integral) <= solution.error_bound <= 1e-9
    ends = 0.5 ** np.arange(45)
    points = [*np.linspace(0, 1, 257), *ends, *(1 - ends), 0.4, *np.linspace(0.369, 0.371, 65)]
    x, weights = rule(points)
    assert math.sqrt(weights @ (solution.u(x[:, None]) - g(x)) ** 2) <= 1.1 * solution.error_bound


@pytest.mark.parametrize(
    ("g", "mean"),
    [
        (lambda x: np.exp(x / 10), math.exp(0.005)),
        (lambda x: np.exp(-(x**2)), 3**-0.5),
        (lambda x: np.exp(x * x / 8), 0.75**-0.5),
        (scipy.special.expit, 0.5),
    ],
)
def test_a_function_on_the_real_line(g, mean):
    solution = expanded(g, HERMITE)
    assert (solution.converged, solution.guaranteed) == (True, True)
    assert abs(solution.u.integral() - mean) <= solution.error_bound <= 1e-9


def test_a_spike_is_kept_where_the_basis_cuts_the_real_line():
    spike = UserFunction(lambda x: 1 + 1e16 * (abs(x - 2) < 4e-16))
    found = HERMITE.expand(spike).approximate(1e-8)
    assert found.values[0] == pytest.approx(1 + 8 * scipy.stats.norm.pdf(2))
    assert found.error > 6e7  # the spike's norm


def test_growth_beyond_all_samples_is_not_proved():
    late = HERMITE.expand(UserFunction(lambda x: np.where(x < 60, 1, np.exp(x * x / 3))))
    check_caveats(late, "could not be bounded beyond")


@pytest.mark.parametrize(
    "g",
    [
        *(getattr(np, name) for name in ["expm1", "log1p", "tan", "sinc", "arcsin", "arccos"]),
        *(getattr(np, name) for name in ["cosh", "arcsinh", "arctanh", "exp2", "log2", "log10"]),
        *(getattr(scipy.special, name) for name in ["erf", "erfc", "erfcx", "ndtr"]),
        lambda x: np.arccosh(1 + x) + np.cbrt(x - 0.5) + np.hypot(x, 2) + x**x,
        lambda x: np.arctan2(np.sin(7 * x), np.cos(7 * x)) + np.logaddexp(x, 1 - x),
        lambda x: np.logaddexp2(x, 1 - x) + np.full_like(x, fill_value=2.0),
        lambda x: np.dstack([x, x * x])[0].sum(axis=-1) * (np.asanyarray(x) < 0.5),
        lambda x: np.sign(x - 0.2) + np.heaviside(x - 0.6, 0.5) + np.round(4 * x) + np.ceil(3 * x),
        lambda x: (5 * x) % 1 + np.trunc(3 - 7 * x) + x // 0.3,
        lambda x: ((x > 0.2) & (x <= 0.7) | ~(x < 0.9)) + (x >= 0.5) + (x > 0.1).astype(int),
        lambda x: np.select([x < 0.3, x < 0.6], [x, 2], -x),
        lambda x: np.piecewise(x, [x < 0.6, x < 0.3], [np.sin, 2, np.exp]),
        lambda x: np.interp(x, [0.2, 0.3, 0.7], [1, -1, 2]) + np.clip(3 * x, 1, None),
        lambda x: np.sin(np.outer(x, [1, 2, 3])) @ [3, 2, 1],
        np.polynomial.Polynomial([1, 2, 3]),
        np.polynomial.Chebyshev(np.ones(12), domain=[0, 1]),
        np.polynomial.Legendre.basis(7),
        np.polynomial.HermiteE([1, 2, 3, 4]),
        np.poly1d([1, 2, 3]),
        masked,
        lambda x: 2.0,
    ],
)
def test_each_operation_is_recorded_as_numpy_computes_it(g):
    fit, x = fit_piecewise(UserFunction(g), (0.05, 0.95), 1e-11), np.linspace(0.051, 0.949, 98)
    assert fit.guaranteed
    np.testing.assert_allclose(fit(x), g(x), atol=1e-9)


@pytest.mark.parametrize(
    ("g", "words"),
    [
        (math.exp, "the module math"),
        (lambda x: 1 if x < 0.5 else 2, "bool(), as in if"),
        (scipy.special.j0, "uses j0"),
        (lambda x: np.exp(1j * x).real, "1j"),
        (lambda x: np.unwrap(x / 9), "np.unwrap"),
        (lambda x: x + 0 * x.astype(np.float32), "astype(float32)"),
        (lambda x: x + 1e-20 * x[0], "mixes the points"),
        (lambda x: x if x.dtype == float else 2 * x, "differs from its record"),
        (lambda x: x + (len(x) > 2) * 1e-9, "differs from its record"),
        (lambda x: np.exp(-2000 * x) > 0, "differs from its record"),
        (lambda x: np.exp(x) + 2.0**52 - 2.0**52, "loses most of its digits"),
    ],
)
def test_any_other_is_sampled_and_the_caveat_says_why(g, words):
    function, x = UserFunction(g), np.linspace(0.01, 0.99, 10)
    check_caveats(ALPERT.expand(function), words)
    np.testing.assert_allclose(fit_piecewise(function, (0, 1))(x), function(x), atol=1e-12)


def test_an_obstacle_that_the_callable_catches_still_counts():
    def guarded(x):
        try:
            return np.where(abs(x - 0.3) < 1e-9, np.asarray(x, float), 1)
        except Exception:
            return 1 + 0 * x

    check_caveats(ALPERT.expand(UserFunction(guarded)), SAMPLED)


def test_a_callable_that_logs_its_calls_finds_numbers_in_its_log():
    log = []

    def logged(x):
        log.extend([x, x.copy()])
        return np.exp(x)

    assert fit_piecewise(UserFunction(logged), (2, 3)).guaranteed
    points = np.concatenate(log)
    assert 2 <= points.min() < points.max() <= 3


def test_a_record_that_differs_is_not_trusted_in_two_variables():
    def g(x, y):
        return x + y if x.dtype == float else x * y

    check_caveats(at.factor("kernel", LEGENDRE, kernel=g), "differs from its record")
    square = at.basis("product", bases=[LEGENDRE] * 2)
    check_caveats(square.expand(UserFunction(g)), "differs from its record")


def test_a_wrong_derivative_bound_does_not_hide_a_peak():
    solution = expanded(peak, derivative_bound=lambda n: 2.0)
    assert abs(solution.u.integral() - 1.00017724538509) <= solution.error_bound


def test_breaks_are_exact_and_a_declared_one_wins():
    assert fit_piecewise(UserFunction(lambda x: 3 * x < 1), (0, 1)).edges[1] == Fraction(1, 3)
    assert fit_piecewise(UserFunction(lambda x: x < 1 / 3), (0, 1)).edges[1] == Fraction(1 / 3)
    declared = UserFunction(lambda x: x < 1 / 3, [Fraction(1, 3)])
    assert fit_piecewise(declared, (0, 1)).edges == (0, Fraction(1, 3), 1)
    curved = fit_piecewise(UserFunction(lambda x: x * x < 0.5), (0, 1))
    assert abs(curved.edges[1] ** 2 - Fraction(1, 2)) < 1e-35


@pytest.mark.parametrize("basis", [ALPERT, LEGENDRE])
def test_the_range_of_a_multiplier_holds_a_peak(basis):
    bounds = at.factor("multiply", basis, function=peak).bounds()
    assert bounds.guaranteed
    assert 0.999 < bounds.lower <= 1 < 2 <= bounds.upper < 2.001


def test_the_range_of_a_multiplier_on_the_real_line():
    far_step = at.factor("multiply", HERMITE, function=lambda x: np.tanh(x) - 3 * (x > 1e12))
    assert far_step.bounds().guaranteed
    assert -2.001 < far_step.bounds().lower <= -2


def hill(x, y):
    return np.exp(-1e4 * ((x - 0.3) ** 2 + (y - 0.7) ** 2))


@pytest.mark.parametrize(
    ("kernel", "integral"),
    [
        (lambda x, y: 1 + hill(x, y), 1 + math.pi / 1e4),
        (lambda x, y: np.exp(-abs(x - y)), 2 / math.e),
        (lambda x, y: np.where(y < x, x, 0), 1 / 3),
        (lambda x, y: (x < 0.3) * (y > 0.6), 0.12),
    ],
)
def test_a_kernel(kernel, integral):
    factor = at.factor("kernel", ALPERT, kernel=kernel)
    image = factor.apply(ALPERT.first(1), np.ones((1, 1)), 1e-10)
    check_caveats(factor)
    assert abs(image.values[0, 0] - integral) <= image.defect + 1e-15 < 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_on_boxes_cover_the_error_of_interpolation(seed):
    a, b, c = np.random.default_rng(seed).uniform(1, 3, 3)

    def g(x, y):
        return np.sqrt(x * y) * np.sin(a * x - b * y) / (c + x * y)

    spans = [(Fraction(k, 4), Fraction(k + 1, 4)) for k in range(4)]
    boxes = BoxBounds.of(UserFunction(g), [(0, 1)] * 2)
    bounds = boxes.on_boxes([spans] * 2, [3], np.zeros((4, 4)))[0, 0]
    t, nodes = np.linspace(0, 1, 21), gauss(3)[0]
    interpolation = np.vander(t, 3) @ np.linalg.inv(np.vander(nodes, 3))
    for i, j in np.ndindex(4, 4):
        exact, at_nodes = (g((i + s[:, None]) / 4, (j + t) / 4) for s in (t, nodes))
        assert bounds[i, j] / 300 < np.abs(exact - interpolation @ at_nodes).max() <= bounds[i, j]


def test_functions_on_a_product():
    basis = at.basis("product", bases=[HERMITE, LEGENDRE])
    found = basis.expand(UserFunction(lambda p: p[:, 1] * np.exp(p.prod(axis=1)))).approximate(1e-9)
    assert found.guaranteed
    assert abs(found.values[0] - (math.exp(0.5) - 1)) <= found.error <= 1e-9
    square = at.basis("product", bases=[LEGENDRE] * 2)
    bounds = at.factor("multiply", square, function=lambda x, y: 1 + hill(x, y)).bounds()
    assert bounds.guaranteed
    assert 2 <= bounds.upper < 2.3


def test_the_coefficients_of_problems():
    psi = [lambda x: 0.5 * np.sqrt(abs(x - 0.3)), lambda x: 0.2 * (x * x > 0.5)]
    A, f = at.problem("parametric_diffusion", psi=psi, f=np.exp)
    least = 0.8 - 0.5 * math.sqrt(0.7)
    assert 0.99 * least < A.bounds().lower <= least
    assert at.solve(A, f, rtol=1e-3).guaranteed
    a = [lambda x: 1 + np.exp(-x * x)] * 2
    assert at.solve(*at.problem("diffusion", d=2, a=a, f=[np.cos] * 2), rtol=1e-3).guaranteed


def test_callables_of_a_random_parameter():
    """Under beta(2, 3), whose density is 12 y (1 - y)^2."""
    law = scipy.stats.beta(2, 3)
    y, weights = rule([0, 0.4, 1], 20)
    weights *= 12 * y * (1 - y) ** 2
    solution = expanded(np.exp, at.basis("orthogonal", distribution=law))
    assert solution.guaranteed
    assert abs(solution.u.integral() - weights @ np.exp(y)) <= solution.error_bound
    for theta, rtol in (lambda y: np.exp(-y * y), 1e-8), (lambda y: np.maximum(y, 0.4), 1e-2):
        options = {"matrices": [np.eye(1)] * 2, "load": np.ones(1), "coefficients": theta}
        solution = at.solve(*at.problem("affine", distributions=law, **options), rtol=rtol)
        assert (solution.converged, solution.guaranteed) == (True, True)
        assert abs(solution.u.integral() - weights @ (1 / (1 + theta(y)))) <= solution.error_bound


def gaussian(x, y):
    return np.exp(-((x - y) ** 2) / (2 * 0.05**2))


def cramer(n):
    return 1.09 * math.sqrt(math.factorial(n)) / 0.05**n


def test_a_true_derivative_bound_does_not_spoil_a_narrow_kernel():
    basis = at.basis("alpert", domain=(-3, 5))

    def solved(kernel, bound):
        K = at.factor("kernel", basis, kernel=kernel, derivative_bound=bound)
        one = at.outer([at.function(1, basis)])
        return at.solve(at.identity([basis]) + at.kron([K]), one, rtol=1e-6)

    recorded, promised = solved(gaussian, cramer), solved(opaque(gaussian), cramer)
    weak = solved(opaque(gaussian), lambda n: cramer(n) if n < 2 else math.inf)
    assert (recorded.guaranteed, promised.guaranteed, weak.guaranteed) == (True, True, False)
    assert "too large to be of use" in weak.caveats[0]
    for solution in recorded, promised, weak:
        assert solution.converged
        assert (solution.u - recorded.u).norm() <= solution.error_bound + recorded.error_bound
        # Far from the ends, u is constant.
        assert solution.u([[1.0]]) == pytest.approx(1 / (1 + 0.05 * math.sqrt(2 * math.pi)), 1e-5)


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (lambda x: 1 / (x - 0.3), "square-integrable near 0.3"),
        (lambda x: np.sqrt(x - 0.5), "g is nan at"),
        (lambda x, y: x + y, "1 argument"),
    ],
)
def test_bad_functions_are_refused(g, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.function(g, ALPERT)


def test_threads_get_the_same_fits_and_leave_the_settings_of_flint_alone():
    def fitted(_):
        return fit_piecewise(UserFunction(peak), (0, 1)).coefficients.tobytes()

    before = flint.ctx.prec, flint.ctx.cap
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(fitted, range(4))) == {fitted(0)}
    assert (flint.ctx.prec, flint.ctx.cap) == before


def test_a_recorded_factor_pickles_without_its_callable():
    factor = at.factor("multiply", LEGENDRE, function=lambda x: np.exp(-x))
    assert pickle.loads(pickle.dumps(factor)) == factor


def test_importing_the_package_does_not_import_flint():
    script = "import sys, adaptens.toolkit.provisional; print('flint' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
