"""Convolutions with narrow and singular kernels, against graded quadrature and closed forms."""

import math
import pickle
import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from callables import opaque
from caveat_checks import SAMPLED, check_caveats
from wavelet_references import errors, mesh, rule, scattered

import adaptens as at
from adaptens.toolkit import supports

ALPERT = at.basis("alpert")
ONE = at.function(1, ALPERT)


def abel(t):
    return np.abs(t) ** -0.5


def logarithm(t):
    return -np.log(np.abs(t))


def narrow(t):
    return 1000 * np.exp(-2000 * np.abs(t))


# Each kernel with its second primitive, from which its integrals over pairs of cells follow.
SECOND_PRIMITIVES = {
    abel: lambda t: 4 / 3 * t**1.5,
    logarithm: lambda t: 0.75 * t**2 - scipy.special.xlogy(t**2, t) / 2,
    narrow: lambda t: t / 2 + np.expm1(-2000 * t) / 4000,
}
KERNELS = {
    "abel": (abel, {}),
    "logarithm": (logarithm, {}),
    "narrow": (narrow, {}),
    "causal": (lambda t: np.exp(-t) / t**0.3, {"causal": True}),
    "skew": (lambda t: np.sign(t) * np.cos(9 * t) * abel(t) + t, {}),
    "box": (lambda t: (t > -0.1) & (t < 0.3), {}),
    "wide": (lambda t: np.cos(60 * t), {}),
    "sampled": (lambda t: scipy.special.k0(np.abs(t)), {}),
}


def convolved(kernel, v, edges, causal=False):
    """x -> the integral of kernel(t) v(x - t) dt, by a rule that is graded towards t = 0."""
    length = edges[-1] - edges[0]
    graded = length * np.concatenate([0.25 ** np.arange(3, 40), np.linspace(0, 1, 33)])
    fixed = np.concatenate([graded, -graded, [-0.1, 0.3]])

    def at_point(x):
        points = np.clip([*fixed, *(x - edges)], 0 if causal else x - edges[-1], x - edges[0])
        t, weights = rule(points, 16)
        return (weights * kernel(t)) @ v(np.clip(x - t, edges[0], edges[-1]))

    return lambda points: np.array([at_point(x) for x in points])


def step_function_system(kernel, edges):
    """The Galerkin matrix of a symmetric kernel on the orthonormal indicators of these cells."""
    primitives = SECOND_PRIMITIVES[kernel](np.abs(edges[:, None] - edges))
    roots = np.sqrt(np.diff(edges))
    return -np.diff(np.diff(primitives, axis=0), axis=1) / np.outer(roots, roots), roots


@pytest.mark.parametrize(
    ("name", "order", "domain", "adjoint"),
    [
        *((name, 6, (0, 1), False) for name in KERNELS),
        ("causal", 6, (-1, 2), True),
        ("skew", 1, (-1, 1), True),
        ("abel", 22, (0, 1e-3), False),
    ],
)
def test_an_image_has_the_stated_errors(name, order, domain, adjoint):
    basis = at.basis("alpert", order=order, domain=domain, measure="probability")
    kernel, options = KERNELS[name]
    factor = at.factor("convolution", basis, kernel=kernel, **options)
    indices, frame = scattered(basis, 2, 3, 2)
    tol = factor.bounds().norm * (5e-2 if order == 1 else 1e-3)
    found = (factor.T if adjoint else factor).apply(indices, frame, tol)
    assert found.guaranteed == factor.bounds().guaranteed == (name != "sampled")
    assert found.error <= tol

    def stated(t):
        t = -t if adjoint else t
        return np.where(t > 0, kernel(np.abs(t)), 0) if options else kernel(t)

    exact = convolved(stated, basis.synthesis(indices, frame), mesh(basis, indices))
    tail, defect = errors(basis, found, exact, mesh(basis, indices, found.indices))
    assert 0.8 * found.tail < tail <= found.tail
    assert defect <= found.defect + 1e-3 * tol  # the quadrature of the reference is that good


def test_an_image_is_right_to_rounding():
    """The integral of y (x - y)^(-1/2) from 0 to x is 4/3 x^(3/2)."""
    basis = at.basis("alpert", order=8)
    factor = at.factor("convolution", basis, kernel=abel, causal=True)
    found = factor.apply(basis.first(2), np.array([[0.5], [12**-0.5]]), 1e-12)
    x, weights = rule(mesh(basis, found.indices, breaks=0.5 ** np.arange(40)), 20)
    misfit = basis.synthesis(found.indices, found.values)(x)[:, 0] - 4 / 3 * x**1.5
    assert 1e-13 < math.sqrt(weights @ misfit**2) <= found.error <= 1e-12


def test_what_the_fit_leaves_of_a_strong_singularity_is_counted():
    factor = at.factor("convolution", ALPERT, kernel=lambda t: t**-0.95, causal=True)
    found = factor.apply(ALPERT.first(1), np.ones((1, 1)), 0.0)
    missed = abs(found.values[0, 0] - 1 / (0.05 * 1.05))
    assert found.guaranteed
    assert 1e-4 < missed <= found.defect < 2 * missed


@pytest.mark.parametrize("kernel", SECOND_PRIMITIVES)
def test_the_galerkin_matrix_of_haar_wavelets_is_exact(kernel):
    basis, edges = at.basis("alpert", order=1), np.linspace(0, 1, 65)
    section = at.factor("convolution", basis, kernel=kernel).galerkin_matrix(basis.first(64), 0.0)
    matrix, roots = step_function_system(kernel, edges)
    haar = roots[:, None] * basis.evaluate(basis.first(64), edges[:-1] + 1 / 128)
    assert np.abs(haar.T @ matrix @ haar - section.matrix).max() < 1e-12
    assert section.error < 1e-11


@pytest.mark.parametrize("name", [*KERNELS, "gaussian"])
def test_the_spectral_bounds_hold(name):
    kernel, options = KERNELS.get(name, (lambda t: 50 * np.exp(-((100 * t) ** 2)), {}))
    factor = at.factor("convolution", ALPERT, kernel=kernel, **options)
    matrix = factor.galerkin_matrix(ALPERT.first(256), 0.0).matrix
    matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    bounds, norm = factor.bounds(), np.linalg.norm(matrix, 2)
    lowest, highest = np.linalg.eigvalsh(matrix + matrix.T)[[0, -1]] / 2
    assert bounds.lower <= lowest
    assert highest <= bounds.upper
    assert norm <= bounds.norm
    assert bounds.symmetric == (name not in ("causal", "skew", "box"))
    if name not in ("skew", "wide"):  # a kernel of one sign
        assert bounds.norm < 1.02 * norm
    if name not in ("skew", "wide", "box"):  # a semidefinite one
        assert bounds.lower > (-1e-9 if name == "abel" else -2e-2) * norm


def test_a_very_narrow_kernel_keeps_sharp_bounds():
    """The transform of this kernel is sin(s) / s, whose least value is -0.2172."""
    bounds = at.factor("convolution", ALPERT, kernel=lambda t: 5e8 * (abs(t) < 1e-9)).bounds()
    assert -0.23 < bounds.lower <= -0.2172
    assert 1 - 1e-8 <= bounds.norm < 1.01


def test_abels_equation_has_its_closed_form():
    abels = at.factor("convolution", ALPERT, kernel=lambda t: 1 / np.sqrt(t), causal=True)
    solution = at.solve(at.identity([ALPERT]) + at.kron([abels]), at.outer([ONE]), atol=1e-6)
    assert (solution.converged, solution.guaranteed) == (True, True)
    x, weights = rule([*np.linspace(0, 1, 257), *0.5 ** np.arange(50)])
    misfit = solution.u(x[:, None]) - scipy.special.erfcx(np.sqrt(np.pi * x))
    assert 1e-8 < math.sqrt(weights @ misfit**2) <= solution.error_bound <= 1e-6
    assert solution.u.integral() == pytest.approx(0.40809211, abs=1e-6)


@pytest.mark.parametrize("kernel", SECOND_PRIMITIVES)
def test_equations_converge_within_their_bounds(kernel):
    factor = at.factor("convolution", ALPERT, kernel=kernel)
    solution = at.solve(at.identity([ALPERT]) + 0.2 * at.kron([factor]), at.outer([ONE]), rtol=1e-6)
    assert (solution.converged, solution.guaranteed) == (True, True)
    # The kernels are semidefinite, so the true error is at most the true residual.
    edges = mesh(ALPERT, supports(solution.u)[0])
    x, weights = rule([*edges, *0.5 ** np.arange(24), *(1 - 0.5 ** np.arange(24))], 8)
    image = convolved(kernel, lambda y: solution.u(y[:, None]), edges)(x)
    residual = 1 - solution.u(x[:, None]) - 0.2 * image
    assert math.sqrt(weights @ residual**2) <= solution.error_bound


def test_a_product_of_singular_kernels_in_sixteen_variables():
    d, factor = 16, at.factor("convolution", ALPERT, kernel=abel) / 2.7
    A = at.identity([ALPERT] * d) + 0.2 * at.kron([factor] * d)
    solution = at.solve(A, at.outer([ONE] * d), rtol=1e-4)
    assert (solution.converged, solution.guaranteed) == (True, True)
    # The integral of u is the sum of (-0.2)^n <K^n 1, 1>^d. Step functions give each to 1e-7.
    edges = (1 - np.cos(np.linspace(0, np.pi, 801))) / 2
    matrix, one = step_function_system(abel, edges)
    values, vectors = scipy.linalg.eigh(matrix / 2.7)
    integral = sum((-0.2) ** n * (values**n @ (one @ vectors) ** 2) ** d for n in range(30))
    assert abs(solution.u.integral() - integral) <= solution.error_bound
    # The integral of u^2 is that of a product of two such series.
    square = sum((n + 1) * (-0.2) ** n * (values**n @ (one @ vectors) ** 2) ** d for n in range(30))
    assert abs(solution.u.norm() - math.sqrt(square)) <= solution.error_bound


def test_the_work_is_about_linear_in_the_wavelets():
    from adaptens._resources import Budget, spending

    factor, work = at.factor("convolution", ALPERT, kernel=abel), []
    for count in (512, 4096):
        frame = np.random.default_rng(0).normal(size=(count, 1))
        with spending(budget := Budget()):
            factor.apply(ALPERT.first(count), frame, 1e-3 * np.linalg.norm(frame))
        work.append(budget.operations())
    assert work[1] < 10 * work[0]


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_scales_far_from_one(scale):
    plain, scaled = (
        at.factor("convolution", ALPERT, kernel=lambda t, c=c: c * abel(t)) for c in (1.0, scale)
    )
    frame = np.ones((4, 1))
    expected = plain.apply(ALPERT.first(4), frame, 1e-8)
    found = scaled.apply(ALPERT.first(4), frame / scale, 1e-8)
    assert found.values[:4] == pytest.approx(expected.values[:4], abs=2e-8)
    assert scaled.bounds().norm / scale == pytest.approx(plain.bounds().norm, rel=1e-6)


def test_a_constant_kernel_is_volterras():
    indices, frame = scattered(ALPERT, 6, 5, 2)
    causal = at.factor("convolution", ALPERT, kernel=1, causal=True)
    difference = causal - at.factor("volterra", ALPERT)
    assert np.abs(difference.apply(indices, frame, 1e-11).values).max() < 1e-11
    assert 2 / np.pi <= causal.bounds().norm < 0.64
    zero = at.factor("convolution", ALPERT, kernel=0)
    assert not zero.apply(indices, frame, 0.0).values.any()
    assert zero.bounds().norm < 1e-11


def test_promises_prove_a_kernel_that_cannot_be_recorded():
    box = opaque(lambda t: (t > -1 / 3) & (t < 0.5))
    check_caveats(at.factor("convolution", ALPERT, kernel=box), SAMPLED)
    known = {"breaks": [Fraction(-1, 3), 0.5], "derivative_bound": lambda n: float(n == 0)}
    factor = pickle.loads(pickle.dumps(at.factor("convolution", ALPERT, kernel=box, **known)))
    check_caveats(factor)
    mean = factor.apply(ALPERT.first(1), np.ones((1, 1)), 1e-10).values[0, 0]
    assert mean == pytest.approx(1 - (2 / 3) ** 2 / 2 - 0.5**2 / 2, abs=1e-13)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "kernel"),
        ({"kernel": np.ones(3)}, "callable of t"),
        ({"kernel": lambda x, y: x - y}, "1 argument"),
        ({"kernel": lambda t: 1 / abs(t)}, "not to be integrable"),
        ({"kernel": lambda t: t**-0.5}, "causal=True"),
        ({"kernel": abel, "causal": "yes"}, "causal"),
        ({"kernel": abel, "norm_bound": 2.5}, "norm_bound"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.factor("convolution", ALPERT, **options)


def test_the_factor_kernel_points_here():
    with pytest.raises(at.AdaptensError, match=r'factor\("convolution"\)'):
        at.factor("kernel", ALPERT, kernel=lambda x, y: abel(x - y))
    with pytest.warns(UserWarning, match=r'factor\("convolution"\)'):
        at.factor("kernel", ALPERT, kernel=opaque(lambda x, y: narrow(x - y)))
    with pytest.warns(UserWarning, match="convolution"):
        factor = at.factor("kernel", ALPERT, kernel=opaque(lambda x, y: logarithm(x - y)))
    check_caveats(factor, SAMPLED, "convolution")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        at.factor("kernel", ALPERT, kernel=opaque(lambda x, y: np.cos(1500 * (x - y))))
