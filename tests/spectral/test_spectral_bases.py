"""Members, products and expansions against NumPy's polynomials, quadrature and closed forms."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from callables import opaque
from numpy.polynomial import hermite_e, legendre
from scipy import special

import adaptens as at
from adaptens.toolkit import UserFunction, gather, gauss

LEGENDRE = at.basis("legendre", domain=(-1, 3))
FOURIER = at.basis("fourier", domain=(1, 3), measure="probability")
HERMITE = at.basis("hermite")
FINITE = at.basis("finite", size=4, weights=[0.1, 0.2, 0.3, 2.0])
PRODUCT = at.basis("product", bases=[LEGENDRE, at.basis("product", bases=[FINITE, HERMITE])])
ALL = [LEGENDRE, FOURIER, HERMITE, FINITE, PRODUCT]


def rule(basis, n=60):
    if basis.name == "product":
        rules = [rule(part, 24) for part in basis.parts]
        x, w = (
            np.stack(np.meshgrid(*own), -1).reshape(-1, len(rules))
            for own in zip(*rules, strict=True)
        )
        return x, w.prod(axis=1)
    if basis.name == "finite":
        return np.arange(float(basis.size)), basis.weights
    if basis.name == "hermite":
        x, w = hermite_e.hermegauss(n)
        return x, w / w.sum()
    t, w = gauss(n)
    return basis.domain[0] + np.ptp(basis.domain) * t, w * basis.mass


def expand(basis, g, **options):
    return basis.expand(UserFunction(g, **options))


def check(found, indices, exact, beyond=0.0):
    """Both bounds hold against `exact`, outside which lies the norm `beyond`. Returns the tail."""
    inside = gather(indices, exact, found.indices)
    outside = exact - gather(found.indices, inside, indices)
    tail, rounding = math.hypot(np.linalg.norm(outside), beyond), 1e-14 * np.linalg.norm(exact)
    assert np.linalg.norm(inside - found.values) <= found.defect + rounding
    assert tail <= found.tail + rounding
    return tail


@pytest.mark.parametrize("basis", ALL, ids=lambda b: b.name)
class TestEveryBasis:
    def test_is_orthonormal(self, basis):
        (x, w), indices = rule(basis), basis.first(15)
        values = basis.evaluate(indices, x)
        np.testing.assert_allclose(values.T * w @ values, np.eye(len(indices)), atol=1e-13)
        np.testing.assert_allclose(basis.integrals(indices), w @ values, atol=1e-13)
        one = basis.constant()
        np.testing.assert_allclose(basis.evaluate(one.indices, x) @ one.values, 1)

    @pytest.mark.parametrize("step", [1, 3, 40])
    def test_synthesis(self, basis, step):
        x, indices = rule(basis, 9)[0], basis.first(50)[::step].copy()
        frame = np.random.default_rng(0).normal(size=(len(indices), 2))
        exact = basis.evaluate(indices, x) @ frame
        found = basis.synthesis(indices, frame)(x)
        np.testing.assert_allclose(found, exact, atol=1e-13 * np.abs(exact).max())

    def test_products(self, basis):
        (x, w), indices = rule(basis), basis.first(9)[1:].copy()
        left, right = np.random.default_rng(1).normal(size=(2, len(indices), 3))
        other, rows, values = basis.products(indices, left, right)
        members = basis.evaluate(indices, x)
        error = other.evaluate(rows, x) @ values - (members @ left) * (members @ right)
        assert math.sqrt((w @ error**2).sum()) <= 1e-13 * np.linalg.norm(values)

    def test_is_a_value(self, basis):
        assert at.basis(basis.name, **basis.options()) == basis == pickle.loads(pickle.dumps(basis))
        indices = basis.first(7)
        assert (basis.indices(basis.labels(indices)) == indices).all()

    @pytest.mark.parametrize("label", [-1, 0.5, "a", (1, 2), 2**70])
    def test_refuses_a_bad_label(self, basis, label):
        with pytest.raises(ValueError, match="labels"):
            basis.indices([label])

    def test_a_constant_is_exact(self, basis):
        found, one = expand(basis, 2.0).approximate(0), basis.constant()
        assert (found.error, found.guaranteed) == (0, True)
        assert (found.indices == one.indices).all()
        np.testing.assert_allclose(found.values, 2 * one.values, rtol=1e-14)

    def test_zero(self, basis):
        expansion = expand(basis, lambda *x: 0 * x[0])
        assert expansion.norm() == expansion.approximate(0).error == 0


@pytest.mark.kernels
@pytest.mark.parametrize("count", [1, 2, 3, 300])
def test_recurrences_against_numpy(count):
    x, k = np.linspace(1, 3, 11), np.arange(count)
    eye, indices = np.eye(count), LEGENDRE.first(count)
    scales = np.exp(-special.gammaln(k[:100] + 1) / 2)
    angles = np.pi * np.outer(x - 1, (k + 1) // 2)
    for basis, exact in [
        (LEGENDRE, legendre.legvander((x - 1) / 2, count - 1) * np.sqrt(2 * k + 1) / 2),
        (HERMITE, hermite_e.hermevander(x, len(scales) - 1) * scales),
        (FOURIER, np.where(k == 0, 1, 2**0.5 * np.where(k % 2, np.cos(angles), np.sin(angles)))),
    ]:
        found = basis.synthesis(indices, eye)(x)[:, : exact.shape[1]]
        np.testing.assert_allclose(found, exact, atol=1e-10)


def smooth_cases():
    k = np.arange(100)
    yield (
        at.basis("legendre", domain=(-1, 1), measure="probability"),
        lambda x: np.exp(3 * x),
        lambda n: 3.0**n * math.exp(3),
        np.sqrt(2 * k + 1) * special.spherical_in(k, 3.0),
    )
    bessel = np.where(k == 0, 1, (k % 2) * 2**0.5) * special.iv((k + 1) // 2, 1.0)
    # Cauchy's estimate on the strip of half-width 0.3.
    bound = lambda n: math.factorial(n) / 0.3**n * math.exp(math.cosh(0.6 * np.pi))  # noqa: E731
    yield at.basis("fourier"), lambda x: np.exp(np.cos(2 * np.pi * x)), bound, bessel
    powers = np.exp(-special.gammaln(k + 1) / 2)
    yield HERMITE, np.sin, lambda n: 1.0, (1j**k).imag * powers * math.exp(-0.5)
    for a in (0.1, 1.0, 3.0):
        yield HERMITE, lambda x, a=a: np.exp(a * x - a * a / 2), None, a**k * powers


@pytest.mark.parametrize("known", ["sampled", "promised", "recorded"])
@pytest.mark.parametrize(("basis", "g", "bound", "exact"), list(smooth_cases()))
def test_smooth_functions_have_sharp_tails(basis, g, bound, exact, known):
    bound = bound if known == "promised" else None
    expansion = expand(basis, g if known == "recorded" else opaque(g), derivative_bound=bound)
    norm = np.linalg.norm(exact)
    assert expansion.norm() == pytest.approx(norm, rel=5e-15)
    for tol in norm * np.array([np.inf, 1e-2, 1e-8, 1e-12, 1e-14, 0]):
        found = expansion.approximate(tol)
        assert found.guaranteed == (known == "recorded" or bound is not None)
        assert found.error <= max(tol, 5e-15 * norm)
        assert found.tail <= 1.001 * check(found, basis.first(100), exact) + 5e-15 * norm


@pytest.mark.parametrize("proved", [False, True])
@pytest.mark.parametrize(("basis", "degrees"), [(LEGENDRE, [0, 1, 2, 3]), (HERMITE, [1, 3])])
def test_a_polynomial_has_only_its_own_coefficients(basis, degrees, proved):
    bound = (lambda n: math.inf if n < 4 else 0.0) if proved else None
    found = expand(basis, opaque(lambda x: x**3), derivative_bound=bound).approximate(0)
    assert (basis.labels(found.indices), found.error, found.guaranteed) == (degrees, 0, proved)
    found = expand(basis, lambda x: x**3).approximate(0)
    assert (basis.labels(found.indices), found.error, found.guaranteed) == (degrees, 0, True)


def step_coefficients(basis, c, count):
    """Of the indicator of x < c."""
    k = np.arange(1, count)
    if basis.name == "legendre":
        p = legendre.legvander(2 * c - 1, count)[0]
        return np.r_[c, (p[2:] - p[:-2]) / (2 * np.sqrt(2 * k + 1))]
    if basis.name == "fourier":
        w = 2 * np.pi * ((k + 1) // 2)
        return np.r_[c, 2**0.5 * np.where(k % 2, np.sin(w * c), 1 - np.cos(w * c)) / w]
    h = basis.evaluate(basis.first(count - 1), np.array([c]))[0]
    return np.r_[special.ndtr(c), -h / np.sqrt(2 * np.pi * k) * math.exp(-c * c / 2)]


@pytest.mark.parametrize("name", ["legendre", "fourier", "hermite"])
@pytest.mark.parametrize("tol", [0.15, 1e-9])
def test_a_jump_gets_an_honest_error(name, tol):
    basis = at.basis(name)
    count, exact = basis.max_count, step_coefficients(basis, 0.3, basis.max_count)
    expansion = expand(basis, lambda x: x < 0.3, breaks=[0.3], derivative_bound=lambda n: n == 0)
    found = expansion.approximate(tol)
    tail = check(found, basis.first(count), exact, math.sqrt(exact[0] - exact @ exact))
    assert found.guaranteed
    assert found.tail <= 1.001 * tail
    assert (found.error <= tol) == (tol > 0.1)
    assert expansion.norm() == pytest.approx(math.sqrt(exact[0]), rel=1e-14)
    np.testing.assert_allclose(expansion.coefficients(basis.first(700)), exact[:700], atol=1e-13)


def test_the_check_can_fail():
    basis, g, _, exact = next(smooth_cases())
    found = expand(basis, g).approximate(1e-4)
    with pytest.raises(AssertionError):
        check(type(found)(found.indices, found.values, 0.99 * found.tail), basis.first(100), exact)


def test_a_singularity():
    expansion = expand(at.basis("legendre"), lambda x: x ** (-1 / 3))
    assert expansion.norm() == pytest.approx(3**0.5, rel=1e-12)
    assert expansion.coefficients(LEGENDRE.first(2)) == pytest.approx([1.5, -0.3 * 3**0.5], 1e-11)


def test_results_depend_on_the_tolerance_alone():
    tols = [1e-12, 1e-2, 1e-7, 1e-4] * 2
    shared = expand(LEGENDRE, lambda x: 1 / (1 + 9 * x * x))
    with ThreadPoolExecutor(4) as pool:
        for tol, found in zip(tols, pool.map(shared.approximate, tols), strict=True):
            alone = expand(LEGENDRE, lambda x: 1 / (1 + 9 * x * x)).approximate(tol)
            assert np.array_equal(found.values, alone.values)


def test_a_million_points():
    basis = at.basis("finite", size=10**6)
    found = expand(basis, lambda i: i + 1).approximate(0)
    assert found.indices is basis.first(10**6)
    x = np.arange(10.0**6)
    assert np.array_equal(basis.synthesis(found.indices, found.values[:, None])(x)[:, 0], x + 1)


def test_finite_values_stay_in_the_users_coordinates():
    table = np.array([3.0, 0.0, -1.0, 2.0])
    for g in (table, table.tolist(), lambda i: table[i]):
        found = expand(FINITE, g).approximate(0)
        assert (found.error, found.guaranteed) == (0, True)
        assert FINITE.evaluate(found.indices, np.arange(4.0)) @ found.values == pytest.approx(table)
    assert FINITE.contains(np.array([0, 0.5, 3, 4])).tolist() == [True, False, True, False]


@pytest.mark.parametrize(
    ("parts", "g", "bound"),
    [
        ([LEGENDRE, LEGENDRE], lambda x, y: np.cos(x + 2 * y), lambda n: 2.0**n),
        ([LEGENDRE, LEGENDRE], lambda p: 1 / (3 + p[:, 0] + p[:, 1]), None),
        ([LEGENDRE, HERMITE], lambda x, y: np.exp(x * y / 8), None),
        ([HERMITE, FINITE], lambda x, i: np.cos(x / 2 + i), lambda n: 1.0),
        ([LEGENDRE] * 3, lambda x, y, z: np.exp(x * y * z / 30), None),
    ],
)
@pytest.mark.parametrize("is_recorded", [False, True])
def test_functions_of_several_variables(parts, g, bound, is_recorded):
    basis = at.basis("product", bases=parts)
    rules = [rule(part, 48) for part in parts]
    x = np.meshgrid(*(own[0] for own in rules), indexing="ij")
    exact = (
        g(*x) if g.__code__.co_argcount > 1 else g(np.stack(x, -1).reshape(-1, 2)).reshape(48, 48)
    )
    for part, (nodes, w) in zip(parts, rules, strict=True):
        exact = np.tensordot(exact, w[:, None] * part.evaluate(part.first(40), nodes), (0, 0))
    indices = np.argwhere(np.ones(exact.shape)).copy()
    given = g if is_recorded else opaque(g)
    expansion, norm = expand(basis, given, derivative_bound=bound), np.linalg.norm(exact)
    assert expansion.norm() == pytest.approx(norm, rel=1e-14)
    for tol in (1e-3 * norm, 1e-12 * norm):
        found = expansion.approximate(tol)
        assert found.guaranteed == (is_recorded or bound is not None)
        assert found.error <= tol
        assert found.error <= 1.5 * check(found, indices, exact.ravel()) + tol / 4
    np.testing.assert_allclose(expansion.coefficients(indices[:50]), exact.ravel()[:50], atol=1e-13)


@pytest.mark.parametrize(
    ("g", "options", "square"),
    [
        (lambda x, y: np.abs(x - y), {}, 1 / 6),
        (lambda x, y: (x < 0.3) * y, {"breaks": [0.3], "derivative_bound": lambda n: n < 2}, 0.1),
    ],
)
@pytest.mark.parametrize("name", ["legendre", "alpert"])
def test_rough_functions_of_two_variables(name, g, options, square):
    basis = at.basis("product", bases=[at.basis(name)] * 2)
    found = expand(basis, g, **options).approximate(0.03)
    t = (np.arange(500) + 0.5) / 500
    x = np.stack(np.meshgrid(t, t), -1).reshape(-1, 2)
    values = basis.synthesis(found.indices, found.values[:, None])(x)[:, 0]
    assert math.sqrt(np.mean((values - g(*x.T)) ** 2)) <= found.error <= 0.03
    assert found.values @ found.values == pytest.approx(square, abs=2e-3)


def test_a_polynomial_of_two_variables_is_exact():
    basis = at.basis("product", bases=[at.basis("legendre", domain=(-1, 1))] * 2)
    found = expand(
        basis, lambda x, y: 1 + x * y, derivative_bound=lambda n: 2 * (n < 2)
    ).approximate(0)
    assert (basis.labels(found.indices), found.error) == ([(0, 0), (1, 1)], 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: at.basis("legendre", domain=(1, 1)), "domain"),
        (lambda: at.basis("fourier", measure="gauss"), "measure"),
        (lambda: at.basis("finite"), "size"),
        (lambda: at.basis("finite", size=0), "size"),
        (lambda: at.basis("finite", size=2, weights=[1, 0]), "weights"),
        (lambda: at.basis("product", bases=LEGENDRE), "bases"),
        (lambda: at.function([1, 2], FINITE), "4 points"),
        (lambda: at.function([1, 2], LEGENDRE), "finite"),
        (lambda: at.function([1, 2], HERMITE), "finite"),
        (lambda: at.function(lambda x: np.exp(x * x / 4), HERMITE), "square-integrable"),
        (lambda: at.function(lambda x: np.exp(x**4), HERMITE), "square-integrable|inf"),
        (lambda: at.function(lambda x, i, z: np.exp(z * z / 3), PRODUCT), "square-integrable"),
        (lambda: at.function(lambda x, y: x, PRODUCT), "3 argument"),
        (lambda: at.function(np.cos, HERMITE, derivative_bound=lambda n: n < 2), "contradict"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(at.AdaptensError, match=message):
        make()
