"""Seeded random formulas: mpmath measures the error that each proof must cover."""

import random
from dataclasses import replace
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import scipy.special

import adaptens as at
from adaptens.toolkit import UserFunction, fit_piecewise

SMOOTH = ["sin", "cos", "tanh", "exp", "erf", "log", "sqrt", "sinh", "log1p"]
NUMPY = SimpleNamespace(
    **{
        name: getattr(np, name)
        for name in [*SMOOTH, "arctan", "maximum", "minimum"]
        if name != "erf"
    },
    erf=scipy.special.erf,
    number=float,
    where=np.where,
    clip=np.clip,
    floor=np.floor,
)
MPMATH = SimpleNamespace(
    **{name: getattr(mpmath, name) for name in [*SMOOTH, "floor"]},
    number=mpmath.mpf,
    arctan=mpmath.atan,
    maximum=max,
    minimum=min,
    where=lambda condition, a, b: a if condition else b,
    clip=lambda a, low, high: min(max(a, low), high),
)
# Each takes two formulas a and b, a number c in (-2, 2), and a point p in (0, 1).
OPERATIONS = [
    lambda m, a, b, c, p: a + b,
    lambda m, a, b, c, p: a - c * b,
    lambda m, a, b, c, p: a * b,
    lambda m, a, b, c, p: a / (p + b**2),
    lambda m, a, b, c, p: a**3,
    lambda m, a, b, c, p: (p + a * a) ** c,
    lambda m, a, b, c, p: m.sin(4 * c * a),
    lambda m, a, b, c, p: m.cos(a + b),
    lambda m, a, b, c, p: m.tanh(16 * c * a),
    lambda m, a, b, c, p: m.arctan(a * b),
    lambda m, a, b, c, p: m.erf(3 * a),
    lambda m, a, b, c, p: m.sinh(m.sin(a)),
    lambda m, a, b, c, p: b + m.exp(-1e6 * (a - p) ** 2),
    lambda m, a, b, c, p: m.log(p + abs(a)),
    lambda m, a, b, c, p: m.log1p(a**2),
    lambda m, a, b, c, p: m.sqrt(abs(a - p)),
    lambda m, a, b, c, p: m.maximum(a, c * b),
    lambda m, a, b, c, p: m.minimum(a, p),
    lambda m, a, b, c, p: m.clip(a, -p, p),
    lambda m, a, b, c, p: m.where(a < p, b, c),
    lambda m, a, b, c, p: m.floor(3 * m.sin(a) + p),
]


def formula(rng, depth):
    """A function of a library and of x."""
    c, p = rng.uniform(-2, 2), rng.uniform(0.05, 0.95)
    if depth == 0:
        return rng.choice([lambda m, x: x, lambda m, x: c * x + p])
    operation, a, b = rng.choice(OPERATIONS), formula(rng, depth - 1), formula(rng, depth // 2)
    return lambda m, x: operation(m, a(m, x), b(m, x), m.number(c), m.number(p))


def uncovered(g, fit):
    """The most by which the fit's true error exceeds its bound, relative to the function."""
    t = np.array([1e-3, 0.13, 0.5, 0.81, 1 - 1e-3])
    count = fit.coefficients.shape[1]
    fitted = fit.coefficients * np.sqrt(2 * np.arange(count) + 1)
    fitted = fitted @ np.polynomial.legendre.legvander(2 * t - 1, count - 1).T
    pieces = np.unique(np.linspace(0, len(fitted) - 1, 60).astype(int))
    with mpmath.workprec(400):
        edges = [mpmath.mpf(edge.numerator) / edge.denominator for edge in fit.edges]
        exact = [
            [float(g(MPMATH, edges[j] + (edges[j + 1] - edges[j]) * s)) for s in t.tolist()]
            for j in pieces
        ]
    excess = np.abs(exact - fitted[pieces]).max(axis=1) - fit.errors[pieces]
    return excess.max() / max(np.abs(exact).max(), 1e-300)


def random_formula(seed):
    return formula(random.Random(seed), 1 + seed % 3)


@pytest.mark.parametrize("seed", range(45))
def test_no_bound_lies_under_the_error(seed):
    g = random_formula(seed)
    for tol in 1e-3, 1e-9:
        fit = fit_piecewise(UserFunction(lambda x: g(NUMPY, x)), (-1, 1), tol)
        assert fit.guaranteed
        assert uncovered(g, fit) < 1e-14
        assert fit.rms_error <= tol


def test_a_bound_that_is_too_small_would_be_seen():
    def g(m, x):
        return m.sin(3 * x)

    fit = fit_piecewise(UserFunction(lambda x: g(NUMPY, x)), (-1, 1), 1e-6)
    assert uncovered(g, fit) < 0 < 1e-14 < uncovered(g, replace(fit, errors=fit.errors / 100))


@pytest.mark.parametrize("seed", range(100, 106))
def test_the_bound_of_a_solve_covers_the_integral(seed):
    g, basis = random_formula(seed), at.basis("alpert", order=6)
    function = UserFunction(lambda x: g(NUMPY, x))
    edges = fit_piecewise(function, (0, 1), 1e-6).edges  # only to help the quadrature
    f = at.outer([at.function(function.given, basis)])
    solution = at.solve(at.identity([basis]), f, atol=1e-9)
    points = [mpmath.mpf(edge.numerator) / edge.denominator for edge in edges]
    integral = mpmath.quad(lambda x: g(MPMATH, x), points, maxdegree=4)
    assert (solution.converged, solution.guaranteed) == (True, True)
    assert abs(solution.u.integral() - integral) <= solution.error_bound
