"""Equations in many variables that are written from factors, against independent values."""

import itertools
import math

import numpy as np
import pytest
import weak_forms as weak
from numpy.polynomial import Polynomial
from scipy.linalg import expm
from weak_forms import ONE

import adaptens as at


def by_semigroup(axis, words, load, d, shift=0.0):
    """<A^-1 f, f> for a Kronecker sum: the integral over time of <exp(-t L) g, g>^d."""
    mass = axis.matrix(0, ONE, 0)
    L = np.linalg.solve(mass, sum(weight * axis.matrix(*word) for weight, word in words))
    g = axis.values.T @ (axis.w * load(axis.x))
    start, step = np.linalg.solve(mass, g), 0.125
    times = np.exp(np.arange(-30, 4, step))
    return step * sum(t * math.exp(-shift * t) * (g @ expm(-t * L) @ start) ** d for t in times)


def assert_value(A, f, rtol, norm, exact, digits=0.0):
    """`digits` is the uncertainty of `exact`."""
    solution = at.solve(A, f, rtol=rtol)
    value, bound = pair = solution.functional(f)
    assert solution.guaranteed
    assert pair.guaranteed
    assert solution.error_norm == norm
    assert abs(value - exact) <= bound + digits
    assert bound <= 3 * rtol * exact  # so the comparison says something
    return solution


def convection(diffusion):
    x = at.basis("legendre", domain=(0, 1), boundary="dirichlet")
    line = diffusion * at.factor("stiffness", x) + at.factor("derivative", x)
    return at.kronsum([line] * 10), at.outer([at.function(1, x)] * 10)


def test_convection_and_diffusion():
    assert_value(*convection(0.1), 1e-4, "H1_0", 0.0257006688, 1e-10)


def test_strong_convection():
    axis, words = weak.interval("dirichlet", n=60), [(0.01, (1, ONE, 1)), (1.0, (0, ONE, 1))]
    exact = by_semigroup(axis, words, ONE, 10)
    assert_value(*convection(0.01), 1e-2, "H1_0", exact)
    # The same reference meets the known digits of the milder case.
    words[0] = 0.1, (1, ONE, 1)
    assert by_semigroup(axis, words, ONE, 10) == pytest.approx(0.0257006688, abs=1e-9)


def test_mixed_ends():
    x = at.basis("legendre", domain=(0, 2), boundary=("dirichlet", "neumann"))
    A, f = at.kronsum([at.factor("stiffness", x)] * 10), at.outer([at.function(1, x)] * 10)
    assert_value(A, f, 1e-4, "H1", 48.7512405, 1e-7)


def test_neumann_ends_with_a_load_that_does_not_meet_them():
    x = at.basis("legendre", boundary="neumann")
    A = at.kronsum([at.factor("stiffness", x)] * 20) + at.identity([x] * 20)
    g = at.function(lambda t: 2 * t, x)
    assert_value(A, at.outer([g] * 20), 1e-6, "H1", 8.23133867, 1e-8)


def ring(d):
    """-Laplace + 1 + the sum of 1 - cos(x_i - x_(i+1)), with the last coupled to the first."""
    cos, sin = weak.wave(0, 1, 1), weak.wave(0, 1, 1, -math.pi / 2)
    terms = [(1.0 + d, {}), *((1.0, {i: (1, ONE, 1)}) for i in range(d))]
    terms += [(-1.0, {i: (0, g, 0), (i + 1) % d: (0, g, 0)}) for i in range(d) for g in (cos, sin)]
    x = weak.circle().basis
    factors = {id(g): weak.multiplier(g, x) for g in (cos, sin)}
    A = at.kronsum([at.factor("stiffness", x)] * d) + (1 + d) * at.identity([x] * d)
    for _, words in terms[d + 1 :]:
        A -= at.kron({m: factors[id(g)] for m, (_, g, _) in words.items()}, [x] * d)
    load = weak.wave(1.0, 0.5, 1)
    return A, at.outer([weak.function(load, x)] * d), terms, load


def test_a_periodic_ring_against_a_dense_solve():
    A, f, terms, load = ring(3)
    axes = [weak.circle(n=11)] * 3
    exact = weak.galerkin_solution(axes, terms, [load] * 3)
    weights = axes[0].w * load(axes[0].x)
    solution = assert_value(A, f, 1e-4, "H1", exact(None) @ weights @ weights @ weights)
    error = weak.error_in(weak.norm_terms("H1", axes, terms), axes, solution.u, exact)
    assert solution.error_bound / 4 <= error <= solution.error_bound


def test_a_periodic_ring_of_ten():

    A, f, _, _ = ring(10)
    solution = at.solve(A, f, rtol=1e-4)
    assert solution.guaranteed
    assert A.bounds().lower == pytest.approx(1.0)
    # Testing with v = 1 gives <(1 + potential) u, 1> = <f, 1>.
    one, cos, sin = (at.function(g, A.bases[0]) for g in (1, np.cos, np.sin))
    weight = 11 * at.outer([one] * 10)
    for i, g in itertools.product(range(10), (cos, sin)):
        weight -= at.outer([g if k in (i, (i + 1) % 10) else one for k in range(10)])
    value, bound = solution.functional(weight)
    assert abs(value - (2 * math.pi) ** 10) <= bound <= 2e-3 * value


def test_coupled_oscillators_on_the_real_line():
    d, x = 50, at.basis("hermite_functions")
    X = at.factor("position", x)
    A = at.kronsum([at.factor("stiffness", x) + X @ X] * d)
    A += 0.5 * sum(at.kron({i: X, i + 1: X}, [x] * d) for i in range(d - 1))
    f = at.outer([at.function(lambda t: np.pi**-0.25 * np.exp(-(t**2) / 2), x)] * d)
    assert_value(A, f, 1e-6, "H1 with ||x u||", 0.0200227642, 1e-10)


def test_a_separable_potential_takes_no_iteration():
    d, axis, well = 12, weak.interval("dirichlet", n=50), 500 * Polynomial([-0.5, 1]) ** 2
    c = [[well if k == i else 1 for k in range(d)] for i in range(d)]
    A, f = at.problem("diffusion", d=d, c=c, derivative_bound=lambda n: 1000.0 * (n < 3))
    exact = by_semigroup(axis, [(1.0, (1, ONE, 1)), (1.0, (0, well, 0))], ONE, d)
    assert len(assert_value(A, f, 1e-5, "H1_0", exact).history) <= 3


def test_a_ground_state_as_the_load_gives_rank_one():
    x = at.basis("hermite_functions")
    X = at.factor("position", x)
    A = at.kronsum([at.factor("stiffness", x) + X @ X] * 30)
    f = at.outer([weak.function(weak.gaussian(math.pi**-0.25), x)] * 30)
    assert max(assert_value(A, f, 1e-8, "H1 with ||x u||", 1 / 30).u.ranks) == 1


def test_the_built_in_problem_takes_convection_on_any_box():
    ends = ("dirichlet", "neumann")
    A, f = at.problem("diffusion", d=6, a=0.5, b=1.0, c=2.0, domain=(1, 3), boundary=ends)
    words = [(0.5, (1, ONE, 1)), (1.0, (0, ONE, 1))]
    assert_value(A, f, 1e-4, "H1", by_semigroup(weak.interval(ends, (1, 3), 40), words, ONE, 6, 2))


def test_a_parameter_before_many_differential_factors():
    x, y = at.basis("legendre", boundary="dirichlet"), at.basis("legendre")
    bases, K = [y, *[x] * 6], at.factor("stiffness", x)
    speeds = [at.factor("multiply", y, function=lambda t, i=i: 2 + np.cos(i * t)) for i in range(7)]
    A = sum(at.kron({0: speeds[i], i: K}, bases) for i in range(1, 7))
    solution = at.solve(A, at.outer([at.function(1, basis) for basis in bases]), rtol=1e-3)
    assert solution.converged
    assert solution.guaranteed
