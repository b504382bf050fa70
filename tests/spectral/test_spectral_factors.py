"""Multiplication, Volterra and diagonal factors against quadrature and closed forms."""

import math
import pickle

import numpy as np
import pytest
from adaptens_spectral.recurrences import legendre_times
from callables import opaque
from numpy.polynomial import hermite_e, legendre

import adaptens as at
from adaptens.toolkit import gather, gauss

LEGENDRE = at.basis("legendre", domain=(-1, 2))
PARAMETER = at.basis("legendre", domain=(-1, 1), measure="probability")
FOURIER = at.basis("fourier", domain=(-1, 2))
HERMITE = at.basis("hermite")


def rule(basis, edges=(-1, 0.5, 2), n=400):
    if basis.name == "hermite":
        x, w = hermite_e.hermegauss(200)
        return x, w / w.sum()
    t, w = gauss(n)
    widths = np.diff(edges)[:, None]
    return (np.array(edges)[:-1, None] + widths * t).ravel(), (widths * w).ravel()


def frame_on(labels):
    frame = np.random.default_rng(0).normal(size=(len(labels), 2)) * [1, 1e-30]
    return np.array(labels).reshape(-1, 1), frame


def check(basis, image, exact, x, w):
    """Against the values `exact`, column by column."""
    members = basis.evaluate(image.indices, x)
    inside = members.T * w @ exact
    sizes = np.sqrt(w @ exact**2)
    errors = np.linalg.norm(inside - image.values, axis=0)
    assert (errors <= 1e-12 * sizes + image.defect * sizes / sizes.max()).all()
    tail = math.sqrt((w @ (exact - members @ inside) ** 2).sum())
    assert tail - 1e-12 * sizes.max() <= image.tail <= 1.05 * tail + 1e-12 * sizes.max()


@pytest.mark.parametrize("basis", [LEGENDRE, HERMITE])
def test_multiply_on_more_columns_than_rows(basis):
    frame = np.random.default_rng(0).normal(size=(4, 30)) * np.geomspace(1e-30, 1, 30)
    x, w = rule(basis, edges=(-1, 0.5, 2))
    a = at.factor("multiply", basis, function=lambda x: np.cos(2 * x), breaks=[0.5])
    image = a.apply(basis.first(4), frame, 1e-6)
    exact = np.cos(2 * x)[:, None] * (basis.evaluate(basis.first(4), x) @ frame)
    assert image.error <= 1e-6
    check(basis, image, exact, x, w)


def linear_bound(n):
    return float(n < 2)


@pytest.mark.parametrize(
    ("basis", "a", "options", "tol", "ends"),
    [
        (LEGENDRE, lambda x: x * x, {}, 0, (0, 4)),
        (LEGENDRE, np.exp, {"derivative_bound": lambda n: 7.5}, 1e-6, (np.exp(-1), np.exp(2))),
        (LEGENDRE, lambda x: 1 / (1 + 4 * x * x), {}, 1e-11, (1 / 17, 1)),
        (
            LEGENDRE,
            lambda x: x < 0.5,
            {"breaks": 0.5, "derivative_bound": lambda n: n == 0},
            0.3,
            (0, 1),
        ),
        (FOURIER, lambda x: 2 + np.cos(2 * np.pi * x / 3), {}, 1e-12, (1, 3)),
        (FOURIER, lambda x: np.abs(x - 0.5), {"breaks": [0.5]}, 1e-2, (0, 1.5)),
        (HERMITE, np.sin, {"derivative_bound": lambda n: 1}, 1e-11, (-1, 1)),
        (HERMITE, lambda x: np.tanh(x / 3), {}, 1e-8, (-1, 1)),
    ],
)
@pytest.mark.parametrize("is_recorded", [False, True])
def test_multiply(basis, a, options, tol, ends, is_recorded):
    a = a if is_recorded else opaque(a)
    factor = at.factor("multiply", basis, function=a, **options)
    bounds, (indices, frame), (x, w) = factor.bounds(), frame_on([0, 1, 4, 9]), rule(basis)
    assert (bounds.lower, bounds.upper) == pytest.approx(ends, abs=1e-4)
    assert bounds.lower - 1e-14 <= ends[0] < ends[1] <= bounds.upper + 1e-14
    image = pickle.loads(pickle.dumps(factor)).apply(indices, frame, tol)
    assert image.guaranteed == bounds.guaranteed == (is_recorded or "derivative_bound" in options)
    assert image.error <= tol
    assert factor.T is factor
    is_unknown_far_out = basis == HERMITE and bounds.guaranteed and not is_recorded
    assert (factor != at.factor("multiply", basis, function=a, **options)) == is_unknown_far_out
    check(basis, image, a(x)[:, None] * (basis.evaluate(indices, x) @ frame), x, w)


def test_multiplying_by_the_variable_is_exact():
    factor = at.factor("multiply", PARAMETER, function=lambda y: y, derivative_bound=linear_bound)
    assert (factor.bounds().lower, factor.bounds().upper, factor.projects) == (-1, 1, True)
    image, k = factor.apply(PARAMETER.first(800), np.eye(800), 1.0), np.arange(1, 801)
    jacobi = np.diag(k / np.sqrt(4 * k * k - 1), 1)
    assert (image.error, image.guaranteed, factor.exact) == (0, True, True)
    np.testing.assert_allclose(image.values, (jacobi + jacobi.T)[:, :800], rtol=2e-15)


@pytest.mark.kernels
@pytest.mark.parametrize("degree", [0, 1, 5])
def test_clenshaw_against_numpy(degree):
    series, labels = np.cos(np.arange(degree + 1.0)), np.array([7, 8, 11])
    scale, own = np.sqrt(2 * np.arange(12 + degree) + 1), np.zeros(12)
    own[labels] = 1, -2, 3
    jacobi = at.basis("legendre").jacobi(7 - degree, 12 + degree)
    found = legendre_times(series, jacobi, labels - 7.0 + degree, own[labels, None])
    exact = legendre.legmul(series, own * scale[:12]) / scale
    np.testing.assert_allclose(found[:, 0], exact[7 - degree :], atol=1e-14)


def test_samples_prove_no_range_on_hermite():
    options = {"function": opaque(lambda x: 2 + np.sin(x))}
    sampled = at.factor("multiply", HERMITE, **options).bounds()
    proved = at.factor("multiply", HERMITE, derivative_bound=lambda n: 3, **options).bounds()
    assert (sampled.guaranteed, round(sampled.lower, 4)) == (False, 1)
    assert (proved.guaranteed, proved.lower, proved.upper) == (True, -3, 3)


class Stranger(at.Basis):
    """Legendre polynomials under a name that no plugin knows."""

    name, domain, mass = "stranger", LEGENDRE.domain, LEGENDRE.mass

    def evaluate(self, indices, x):
        return LEGENDRE.evaluate(indices, x)

    def integrals(self, indices):
        return LEGENDRE.integrals(indices)

    def expand(self, function):
        return LEGENDRE.expand(function)


@pytest.mark.parametrize(
    ("second", "tol"),
    [
        (LEGENDRE, 1e-10),
        (HERMITE, 1e-9),
        (Stranger(), 1e-8),
        (at.basis("alpert", domain=(-1, 2)), 1e-3),
    ],
    ids=["legendre", "hermite", "stranger", "alpert"],
)
def test_multiply_on_a_product(second, tol):
    basis = at.basis("product", bases=[LEGENDRE, second])
    factor = at.factor(
        "multiply", basis, function=lambda x, y: np.sin(x + y), derivative_bound=lambda n: 1
    )
    indices = basis.first(6)
    frame = np.random.default_rng(2).normal(size=(6, 2))
    image = factor.apply(indices, frame, tol)
    (x, u), (y, v) = rule(LEGENDRE, n=20), rule(second, np.linspace(-1, 2, 129), 6)
    points, w = np.stack(np.meshgrid(x, y), -1).reshape(-1, 2), np.outer(v, u).ravel()
    exact = np.sin(points.sum(axis=1))[:, None] * basis.synthesis(indices, frame)(points)
    error = math.sqrt(
        (w @ (basis.synthesis(image.indices, image.values)(points) - exact) ** 2).sum()
    )
    assert image.error / 10 <= error <= image.error <= tol
    assert image.guaranteed == (second.name != "stranger")
    assert factor.bounds().norm == 1


@pytest.mark.parametrize("is_recorded", [False, True])
def test_the_range_on_a_product(is_recorded):
    def a(x, y):
        return 2 + np.cos(3 * x * y)

    basis = at.basis("product", bases=[PARAMETER] * 2)
    bounds = at.factor("multiply", basis, function=a if is_recorded else opaque(a)).bounds()
    assert 2 + np.cos(3) - 1e-2 < bounds.lower <= 2 + np.cos(3) < 3 <= bounds.upper < 3.01
    assert bounds.guaranteed == is_recorded


@pytest.mark.parametrize(("basis", "tol"), [(LEGENDRE, 0), (FOURIER, 0.05)])
@pytest.mark.parametrize("labels", [[0, 1, 2, 7], [3, 6]])
def test_volterra(basis, tol, labels):
    factor, (indices, frame), (x, w) = at.factor("volterra", basis), frame_on(labels), rule(basis)
    t, v = gauss(30)
    values = basis.synthesis(indices, frame)(((x[:, None] + 1) * t - 1).ravel())
    exact = (x[:, None] + 1) * (v @ values.reshape(len(x), 30, 2))
    whole = w @ basis.evaluate(indices, x) @ frame
    for own, wanted in [(factor, exact), (factor.T, whole - exact)]:
        image = own.apply(indices, frame, tol)
        assert image.error <= tol
        check(basis, image, wanted, x, w)


@pytest.mark.parametrize("basis", [LEGENDRE, FOURIER])
def test_volterras_bounds_are_sharp(basis):
    factor, indices = at.factor("volterra", basis), basis.first(101)
    image = factor.apply(indices, np.eye(101), 0)
    matrix, bounds = gather(image.indices, image.values, indices), factor.bounds()
    ends = np.linalg.eigvalsh(matrix + matrix.T)[[0, -1]] / 2
    assert ends == pytest.approx([bounds.lower, bounds.upper], abs=1e-14)
    assert 0.99 * bounds.norm <= np.linalg.norm(matrix, 2) <= bounds.norm * (1 + 1e-14)


@pytest.mark.parametrize(
    ("values", "options", "ends", "guaranteed"),
    [
        (lambda n: n, {}, (0, math.inf), False),
        (lambda n: n, {"norm_bound": math.inf}, (0, math.inf), False),
        (lambda n: n, {"lower_bound": 0}, (0, math.inf), True),
        (lambda n: -(n**2), {}, (-math.inf, 0), False),
        (lambda n: 2**n, {}, (1, math.inf), False),
        (lambda n: math.log(n + 1), {}, (0, math.inf), False),
        (lambda n: 1 / (n + 1), {}, (0, 1), False),
        (lambda n: 1 / math.sqrt(n + 1), {}, (0, 1), False),
        (lambda n: 1 / math.factorial(n), {}, (0, 1), False),
        (lambda n: 2 - 1 / (n + 1), {}, (1, 2), False),
        (math.sin, {}, (-1, 1), False),
        (lambda n: 1 / (n + 1), {"norm_bound": 1}, (-1, 1), True),
        (lambda n: 1 / (n + 1), {"lower_bound": 0}, (0, 1), False),
        (lambda n: 1 / (n + 1), {"norm_bound": 1, "lower_bound": 0}, (0, 1), True),
    ],
)
@pytest.mark.parametrize("basis", [HERMITE, Stranger()], ids=["hermite", "stranger"])
def test_diagonal_bounds(basis, values, options, ends, guaranteed):
    factor = at.factor("diagonal", basis, values=values, **options)
    bounds, (indices, frame) = factor.bounds(), frame_on([0, 3, 20])
    assert bounds.lower <= ends[0] < ends[1] <= bounds.upper
    assert (bounds.lower, bounds.upper) == pytest.approx(ends, abs=5e-3)
    assert bounds.guaranteed == guaranteed
    exact = np.array([values(n) for n in (0, 3, 20)], dtype=float)
    assert np.array_equal(factor.apply(indices, frame, 0).values, exact[:, None] * frame)
    assert factor.norm_on(indices) == np.abs(exact).max()
    assert np.array_equal(factor.diagonalise(indices, frame, 0.1).values, exact)


def test_diagonal_takes_tuples_as_labels():
    basis = at.basis("product", bases=[HERMITE] * 2)
    bounds = at.factor("diagonal", basis, values=sum).bounds()
    assert (bounds.lower, bounds.upper) == (0, math.inf)
    bounds = at.factor(
        "diagonal", at.basis("alpert"), values=lambda label: 2.0 ** -label[0]
    ).bounds()
    assert (bounds.lower, bounds.upper) == (0, 2)


def test_diagonal_on_finite_bases_is_exact():
    finite = at.basis("finite", size=3, weights=[1, 2, 3])
    factor = at.factor("diagonal", finite, values=[3, -1, 2])
    assert factor == at.factor("multiply", finite, function=lambda i: [3, -1, 2][i])
    assert (factor.bounds().lower, factor.bounds().upper, factor.bounds().guaranteed) == (
        -1,
        3,
        True,
    )
    pair = at.basis("product", bases=[finite] * 2)
    factor = at.factor("multiply", pair, function=lambda i, j: 3 * i + j)
    assert factor == at.factor("diagonal", pair, values=range(9))
    assert factor.apply(pair.indices([(1, 2)]), np.ones((1, 1)), 0).values == 5


def test_a_late_value_that_contradicts_the_bounds_is_reported():
    factor = at.factor("diagonal", HERMITE, values=lambda n: -1 if n == 9000 else 1)
    with pytest.raises(ValueError, match=r"values\(9000\).*lower_bound"):
        factor.apply(*frame_on([9000]), 0)


SQUARE = at.basis("product", bases=[at.basis("legendre")] * 2)


@pytest.mark.parametrize(
    ("name", "basis", "options", "message"),
    [
        ("multiply", HERMITE, {"function": lambda x: x}, "unbounded"),
        ("multiply", HERMITE, {"function": np.exp}, "unbounded"),
        ("multiply", at.basis("legendre"), {"function": lambda x: x**-0.25}, "unbounded"),
        ("multiply", SQUARE, {"function": lambda x, y: y * x**-0.25}, "unbounded"),
        (
            "multiply",
            at.basis("product", bases=[LEGENDRE, HERMITE]),
            {"function": np.add},
            "unbounded",
        ),
        ("multiply", LEGENDRE, {"function": np.exp, "norm_bound": 1}, "norm_bound"),
        ("multiply", LEGENDRE, {"function": lambda x: 1j * x}, "complex"),
        ("multiply", LEGENDRE, {}, "function"),
        ("volterra", LEGENDRE, {"order": 2}, "order"),
        ("volterra", HERMITE, {}, "no plugin"),
        ("diagonal", HERMITE, {"values": [1, 2]}, "callable"),
        ("diagonal", HERMITE, {"values": lambda n: 1 / n}, "label 0"),
        ("diagonal", HERMITE, {"values": lambda n: n, "norm_bound": 5}, "norm_bound"),
        ("diagonal", HERMITE, {"values": lambda n: n, "lower_bound": 1}, "lower_bound"),
        ("diagonal", at.basis("finite", size=3), {"values": [1, 2]}, "3 entries"),
    ],
)
def test_bad_input(name, basis, options, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.factor(name, basis, **options)


def test_multiply_on_a_product_counts_what_lies_far_out_on_hermite():
    basis = at.basis("product", bases=[HERMITE, PARAMETER])
    factor = at.factor("multiply", basis, function=lambda x, y: y, derivative_bound=linear_bound)
    image = factor.apply(basis.indices([(120, 0)]), np.ones((1, 1)), 0)
    error = image.values[:, 0] - [
        (label == (120, 1)) / 3**0.5 for label in basis.labels(image.indices)
    ]
    assert np.linalg.norm(error) <= image.defect
