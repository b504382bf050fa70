"""Differential equations, stated once for adaptens and once as dense Galerkin systems.

A term is (weight, {mode: (left, coefficient, right)}). It is the form of weight * the product of
the coefficients, with a derivative on the test function where `left` is 1, and on the solution
where `right` is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy
from numpy.polynomial import Polynomial, hermite, legendre
from true_errors import gauss_rule

import adaptens as at

ONE = Polynomial([1.0])


@dataclass
class Axis:
    """A quadrature rule, and on its nodes the values and slopes, (nodes, n), of trial functions."""

    basis: at.Basis
    x: np.ndarray
    w: np.ndarray
    values: np.ndarray
    slopes: np.ndarray

    def matrix(self, left, coefficient, right):
        sides = self.values, self.slopes
        return sides[left].T @ ((self.w * coefficient(self.x))[:, None] * sides[right])


def interval(boundary, domain=(0.0, 1.0), n=28):
    """Polynomials that vanish at the Dirichlet ends. Neumann ends are natural."""
    ends = (boundary, boundary) if isinstance(boundary, str) else boundary or ()
    x, w = gauss_rule(domain, 3 * n + 20)
    half = (domain[1] - domain[0]) / 2
    t = (x - domain[0]) / half - 1
    zeros = [side for side, end in zip((-1.0, 1.0), ends, strict=False) if end == "dirichlet"]
    series = np.diag(np.sqrt(2 * np.arange(n) + 1.0))
    if zeros:
        series = series @ scipy.linalg.null_space(legendre.legval(zeros, series).T)
    values, slopes = legendre.legval(t, series).T, legendre.legval(t, legendre.legder(series)).T
    return Axis(at.basis("legendre", domain=domain, boundary=boundary), x, w, values, slopes / half)


def circle(domain=(0.0, 2 * math.pi), n=25):
    length = domain[1] - domain[0]
    x = domain[0] + length * (np.arange(6 * n) + 0.5) / (6 * n)
    rates = 2 * math.pi / length * ((np.arange(n) + 1) // 2)
    phases = x[:, None] * rates + math.pi / 2 * (np.arange(n) % 2)
    w = np.full(len(x), length / len(x))
    return Axis(at.basis("fourier", domain=domain), x, w, np.cos(phases), -rates * np.sin(phases))


def real_line(scale=1.0, n=36):
    t = np.arange(-16, 16, 0.08)
    series = np.diag([1 / math.sqrt(2.0**k * math.factorial(k)) for k in range(n)])
    gaussian = np.exp(-t * t / 2)[:, None]
    values = hermite.hermval(t, series).T * gaussian
    slopes = hermite.hermval(t, hermite.hermder(series)).T * gaussian - t[:, None] * values
    basis = at.basis("hermite_functions", scale=scale)
    return Axis(basis, scale * t, np.full(len(t), 0.08 * scale), values, slopes / scale)


@dataclass
class Smooth:
    """A callable with what proves it."""

    function: Callable
    derivative_bound: Callable
    tail: Callable | None = None

    def __call__(self, x):
        return self.function(x)


def wave(mean, height, rate, phase=0.0):
    return Smooth(
        lambda x: mean + height * np.cos(rate * x + phase),
        lambda n: abs(height) * rate**n + abs(mean) * (n == 0),
    )


def gaussian(height=1.0, centre=0.0):
    """By Cramer's inequality, the n-th derivative of exp(-x^2 / 2) is at most sqrt(n!)."""
    return Smooth(
        lambda x: height * np.exp(-((x - centre) ** 2) / 2),
        lambda n: height * math.sqrt(math.factorial(n)),
        lambda r: 1.4 * height * math.exp(-(max(r - abs(centre), 0) ** 2) / 2),
    )


def function(g, basis):
    return at.function(g.function, basis, derivative_bound=g.derivative_bound, tail=g.tail)


def multiplier(g, basis):
    one = at.factor("identity", basis)
    if isinstance(g, Smooth):
        return at.factor(
            "multiply", basis, function=g.function, derivative_bound=g.derivative_bound
        )
    F = float(g.coef[-1]) * one
    for c in g.coef[-2::-1]:
        F = F @ at.factor("position", basis) + float(c) * one
    return F


def factor(word, basis):
    left, coefficient, right = word
    F = multiplier(coefficient, basis)
    if left and right:
        return -at.factor("derivative", basis) @ F @ at.factor("derivative", basis)
    if left or right:
        return at.factor("derivative", basis).T @ F if left else F @ at.factor("derivative", basis)
    return F


def operator(axes, terms):
    bases = [axis.basis for axis in axes]
    products = (
        weight * at.kron({m: factor(word, bases[m]) for m, word in words.items()}, bases)
        for weight, words in terms
    )
    return sum(products)


def form(axes, terms):
    return sum(
        weight
        * reduce(np.kron, (axis.matrix(*words.get(m, (0, ONE, 0))) for m, axis in enumerate(axes)))
        for weight, words in terms
    )


def norm_terms(name, axes, terms):
    """The square of the norm with this name, as terms."""
    name = name.partition(";")[0]
    of_second_order = (w for _, w in terms if sum(word[0] + word[2] for word in w.values()) == 2)
    lines = {m for words in of_second_order for m, word in words.items() if word[0] or word[2]}
    squares = [(1.0, {m: (1, ONE, 1)}) for m in lines]
    if name == "H1 with ||x u||":
        on_line = (m for m in lines if axes[m].basis.name == "hermite_functions")
        squares += [(1.0, {m: (0, Polynomial([0, 0, 1.0]), 0)}) for m in on_line]
    assert name in ("L2", "H1_0", "H1", "H1 with ||x u||")
    return squares + [(1.0, {})] * (name != "H1_0")


def on_nodes(axes, coefficients, derived=None):
    """The values of a sum of trial functions, or its slopes in one mode."""
    values = coefficients.reshape([axis.values.shape[1] for axis in axes])
    for m, axis in enumerate(axes):
        values = np.tensordot(values, axis.slopes if m == derived else axis.values, (0, 1))
    return values


def error_in(norm, axes, u, exact):
    """Of u. `exact(mode)` is the solution's slope on the nodes, or for None its value."""
    grid = np.stack(np.meshgrid(*(axis.x for axis in axes), indexing="ij"), axis=-1)
    slopes, square = u.gradient(grid.reshape(-1, len(axes))).reshape(grid.shape), 0.0
    for _, words in norm:
        mode = next((m for m, word in words.items() if word[0]), None)
        own = u.on_grid([axis.x for axis in axes]) if mode is None else slopes[..., mode]
        weights = (a.w * words[m][1](a.x) if m in words else a.w for m, a in enumerate(axes))
        square += np.sum(reduce(np.multiply.outer, weights) * (own - exact(mode)) ** 2)
    return math.sqrt(square)


def galerkin_solution(axes, terms, load):
    """For the product of these functions, in the form that `error_in` takes."""
    vectors = (a.values.T @ (a.w * g(a.x)) for a, g in zip(axes, load, strict=True))
    coefficients = np.linalg.solve(form(axes, terms), reduce(np.kron, vectors))
    return lambda mode: on_nodes(axes, coefficients, mode)
