"""Known solutions for each kind of boundary, with the error measured in the bound's own norm."""

import math
from functools import reduce

import numpy as np
import pytest
import weak_forms as weak
from weak_forms import ONE

import adaptens as at

START, LENGTH = -0.5, 2.0


def composed(outer, rate, shift=0.0):
    """The function outer(sin(rate * (x - START) + shift)), and its first two derivatives."""

    def derivatives(x):
        s, c = np.sin(rate * (x - START) + shift), np.cos(rate * (x - START) + shift)
        g, slope, curvature = outer(s)
        return g, rate * slope * c, rate**2 * (curvature * c * c - slope * s)

    return derivatives


def vanishing(s):
    return s / (2 - s), 2 / (2 - s) ** 2, 4 / (2 - s) ** 3


def exponential(s):
    return (np.exp(s),) * 3


def off_centre(x):
    g = np.exp(-((x - 0.4) ** 2))
    return g, -2 * (x - 0.4) * g, (4 * (x - 0.4) ** 2 - 2) * g


def on(boundary):
    return weak.interval(boundary, (START, START + LENGTH), n=12)


HALF = math.pi / LENGTH
KINDS = {
    "dirichlet": (on("dirichlet"), composed(vanishing, HALF), "H1_0"),
    "neumann": (on("neumann"), composed(exponential, HALF, math.pi / 2), "H1"),
    "left": (on(("dirichlet", "neumann")), composed(vanishing, HALF / 2), "H1"),
    "right": (on(("neumann", "dirichlet")), composed(vanishing, HALF / 2, math.pi / 2), "H1"),
    "periodic": (weak.circle((START, START + LENGTH), 9), composed(exponential, 2 * HALF), "H1"),
    "line": (weak.real_line(0.8, 2), off_centre, "H1 with ||x u||"),
}


def manufactured(kinds):
    """-div(a grad u) + b . grad u + c u, with a product as its solution."""
    axes, shapes, _ = zip(*(KINDS[kind] for kind in kinds), strict=True)
    bases, lines, images = [axis.basis for axis in axes], [], []
    for basis, shape in zip(bases, shapes, strict=True):
        one, D = at.factor("identity", basis), at.factor("derivative", basis)
        wave = weak.wave(0.0, 0.3, 2 * HALF)
        K = at.factor("stiffness", basis) + at.factor(
            "stiffness", basis, function=wave.function, derivative_bound=wave.derivative_bound
        )
        confined = basis.name == "hermite_functions"
        X = at.factor("position", basis) if confined else 0.0 * one
        lines.append(K + 0.7 * D + 2 * one + X @ X)

        def image(x, shape=shape, wave=wave, confined=confined):
            u, slope, curvature = shape(x)
            drift = 0.7 + 0.6 * HALF * np.sin(2 * HALF * x)
            return -(1 + wave(x)) * curvature + drift * slope + (2 + confined * x * x) * u

        images.append(at.function(image, basis))
    values = [at.function(lambda x, g=g: g(x)[0], b) for g, b in zip(shapes, bases, strict=True)]
    f = sum(at.outer([*values[:m], images[m], *values[m + 1 :]]) for m in range(len(axes)))

    def exact(mode):
        columns = (g(a.x)[m == mode] for m, (g, a) in enumerate(zip(shapes, axes, strict=True)))
        return reduce(np.multiply.outer, columns)

    return axes, at.kronsum(lines), f, exact


def error_of(solution, axes, exact):
    terms = [(1.0, {m: (1, ONE, 1)}) for m in range(len(axes))]
    norm = weak.norm_terms(solution.error_norm, axes, terms)
    return weak.error_in(norm, axes, solution.u, exact)


@pytest.mark.parametrize("method", ["auto", "sweep"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_boundary(kind, method):
    axes, A, f, exact = manufactured([kind] * 2)
    solution = at.solve(A, f, rtol=1e-5, method=method)
    assert solution.error_norm == KINDS[kind][2]
    assert A.bounds().guaranteed
    assert A.bounds().lower > 0
    assert solution.error_bound / 10 <= error_of(solution, axes, exact) <= solution.error_bound


@pytest.mark.parametrize("kind", KINDS)
def test_the_residual_alone_bounds_the_error_of_a_perturbed_solution(kind):
    """No compression follows a solve of no steps, so the bound is all dual norm and lambda."""
    axes, A, f, exact = manufactured([kind] * 2)
    rough = at.solve(A, f, rtol=3e-2).u
    with pytest.warns(at.ConvergenceWarning):
        solution = at.solve(A, f, rtol=1e-7, x0=rough, maxiter=1)
    assert solution.error_bound / 10 <= error_of(solution, axes, exact) <= solution.error_bound


@pytest.mark.parametrize("format", ["ht", "tt", "tucker"])
def test_different_boundaries_in_one_equation(format):
    axes, A, f, exact = manufactured(["dirichlet", "periodic", "right"])
    solution = at.solve(A, f, rtol=1e-4, format=format)
    assert solution.error_norm == "H1"
    assert solution.error_bound / 10 <= error_of(solution, axes, exact) <= solution.error_bound


@pytest.mark.parametrize("kind", ["dirichlet", "neumann", "left", "right"])
def test_a_start_that_breaks_the_conditions_is_mended(kind):
    axes, A, f, exact = manufactured([kind] * 2)
    plain = at.basis("legendre", domain=(START, START + LENGTH))
    start = at.outer([at.function(np.exp, plain)] * 2).approximate(rtol=1e-6) / 50
    solution = at.solve(A, f, rtol=1e-4, x0=start)
    assert error_of(solution, axes, exact) <= solution.error_bound


def test_a_variable_without_diffusion_is_measured_in_l2():
    """A kinetic equation, v du/dx - d^2u/dv^2 + v^2 u = f, with u = cos(x) exp(-v^2 / 2)."""
    axes = x, v = weak.circle(n=5), weak.real_line(n=2)
    terms = [(1.0, {0: (0, ONE, 1), 1: (0, np.polynomial.Polynomial([0, 1.0]), 0)})]
    terms += [(1.0, {1: (1, ONE, 1)}), (1.0, {1: (0, np.polynomial.Polynomial([0, 0, 1.0]), 0)})]
    A, g = weak.operator(axes, terms), weak.gaussian()
    f = at.outer([at.function(np.cos, x.basis), at.function(g.function, v.basis)])
    f -= at.outer([at.function(np.sin, x.basis), at.function(lambda t: t * g(t), v.basis)])
    solution = at.solve(A, f, rtol=1e-5)
    assert solution.error_norm == "H1 with ||x u||; L2 in variable 0"
    assert 0.4 < A.bounds().lower <= 0.5
    norm = weak.norm_terms(solution.error_norm, axes, terms)
    error = weak.error_in(
        norm, axes, solution.u, lambda m: np.outer(np.cos(x.x), g(v.x) * (-v.x if m else 1))
    )
    assert error <= solution.error_bound


def test_time_as_a_variable():
    """u_t - u_xx = sin(pi x) from u = 0. The solution need not have u_t = 0 at the last time."""
    axes = t, x = weak.interval(("dirichlet", "neumann"), (0, 0.2), 60), weak.interval("dirichlet")
    terms = [(1.0, {0: (0, ONE, 1)}), (1.0, {1: (1, ONE, 1)})]
    load = [at.function(1, t.basis), weak.function(weak.wave(0, 1, np.pi, -np.pi / 2), x.basis)]
    solution = at.solve(weak.operator(axes, terms), at.outer(load), rtol=1e-2)
    growth = (1 - np.exp(-(np.pi**2) * t.x)) / np.pi
    norm = weak.norm_terms(solution.error_norm, axes, terms)
    error = weak.error_in(norm, axes, solution.u, lambda _: np.outer(growth, np.cos(np.pi * x.x)))
    assert solution.guaranteed
    assert solution.error_norm == "H1_0; L2 in variable 0"
    assert solution.error_bound / 200 <= error <= solution.error_bound
