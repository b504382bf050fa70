"""Seeded operators with every kind of term and boundary, against dense Galerkin systems."""

import math

import numpy as np
import pytest
import scipy
import weak_forms as weak
from numpy.polynomial import Polynomial
from weak_forms import ONE

import adaptens as at

ENDS = ["dirichlet", "neumann", ("dirichlet", "neumann"), ("neumann", "dirichlet")]


def random_axis(random):
    start, length = random.uniform(-1, 1), random.choice([0.5, 1.0, 3.0])
    kind = random.integers(6)
    if kind == 4:
        return weak.circle((start, start + 2 * length))
    if kind == 5:
        return weak.real_line(random.choice([0.8, 1.0, 1.2]))
    return weak.interval(ENDS[kind], (start, start + length))


def random_coefficient(random, axis, positive=False):
    """A positive one is bounded, and any other may grow linearly."""
    kind, (start, end) = random.integers(3), axis.basis.domain
    if kind == 0:
        return ONE
    if kind == 1 and axis.basis.name == "legendre":
        t = Polynomial([-start, 1]) / (end - start)
        return 0.5 + t * t if positive else random.normal() + random.normal() * t
    if kind == 1 and axis.basis.name == "hermite_functions" and not positive:
        return Polynomial(random.normal(size=2))
    rate = 2 * math.pi / (end - start) if axis.basis.name == "fourier" else random.uniform(0.5, 2)
    return weak.wave(1.0 if positive else random.normal(), 0.5, rate, random.uniform(0, 6))


def has_neumann_end(axis):
    return "neumann" in axis.basis.options().get("boundary", ())


def random_equation(seed):
    random = np.random.default_rng(seed)
    axes = [random_axis(random) for _ in range(1 + (seed % 3 > 0))]
    terms = [(random.choice([0.3, 2.0, 6.0]), {})]

    def add(weight, mode, left, right, positive=False):
        words = {mode: (left, random_coefficient(random, axes[mode], positive), right)}
        if len(axes) > 1 and random.random() < 0.4:
            words[1 - mode] = (0, random_coefficient(random, axes[1 - mode], positive), 0)
        terms.append((weight, words))

    for mode, axis in enumerate(axes):
        add(random.choice([0.4, 1.0]), mode, 1, 1, positive=True)
        if random.random() < 0.7:
            add(random.normal(), mode, 0, 1)
        if random.random() < 0.3 and not has_neumann_end(axis):
            add(random.normal(), mode, 1, 0)
        if random.random() < 0.6:
            add(random.normal(), mode, 0, 0)
        if axis.basis.name == "hermite_functions":
            terms.append((random.uniform(0.7, 2), {mode: (0, Polynomial([0, 0, 1.0]), 0)}))
    if len(axes) > 1 and random.random() < 0.4 and not has_neumann_end(axes[0]):
        a, b = (random_coefficient(random, axis, positive=True) for axis in axes)
        terms.append((0.2 * random.normal(), {0: (1, a, 0), 1: (0, b, 1)}))
    load = [
        weak.gaussian(centre=0.3)
        if axis.basis.name == "hermite_functions"
        else weak.wave(1.0, 0.7, 2 * math.pi / np.ptp(axis.basis.domain), 1.0)
        for axis in axes
    ]
    return axes, terms, load


def checked(seed):
    """The solution, and its error over its bound. Both constants are tested on the way."""
    axes, terms, load = random_equation(seed)
    A = weak.operator(axes, terms)
    norm = weak.norm_terms(A.metric().name, axes, terms)
    root = np.linalg.cholesky(weak.form(axes, norm))
    matrix = scipy.linalg.solve_triangular(root, weak.form(axes, terms), lower=True)
    matrix = scipy.linalg.solve_triangular(root, matrix.T, lower=True)
    assert A.bounds().lower <= np.linalg.eigvalsh(matrix + matrix.T)[0] / 2 + 1e-8
    assert A.bounds().norm >= np.linalg.norm(matrix, 2) - 1e-8
    assert not A.bounds().symmetric or np.allclose(matrix, matrix.T, atol=1e-8)
    f = at.outer([weak.function(g, axis.basis) for g, axis in zip(load, axes, strict=True)])
    solution = at.solve(A, f, rtol=1e-2)
    assert solution.guaranteed == (A.bounds().lower > 0)
    error = weak.error_in(norm, axes, solution.u, weak.galerkin_solution(axes, terms, load))
    return solution, error / solution.error_bound


@pytest.mark.parametrize("seed", range(18))
def test_the_constants_and_the_bound_hold(seed):
    assert 0.01 < checked(seed)[1] <= 1
