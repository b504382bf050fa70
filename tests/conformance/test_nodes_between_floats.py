"""A basis takes its points as floats, which the nodes of its quadrature are not."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from solve_cases import quietly

import adaptens as at
from adaptens.toolkit import QuadratureExpansion


class Cosines(at.Basis):
    name, size = "cosines", 8

    def __init__(self, low, length=1.0):
        self.domain = (low, low + length)

    def options(self):
        return {"low": self.domain[0], "length": self.domain[1] - self.domain[0]}

    def evaluate(self, indices, x):
        t = (x - self.domain[0]) / (self.domain[1] - self.domain[0])
        return np.where(indices[:, 0] == 0, 1, 2**0.5) * np.cos(np.pi * np.outer(t, indices))

    def integrals(self, indices):
        return 1.0 * (indices[:, 0] == 0)

    def expand(self, function):
        return QuadratureExpansion(self, function, lambda _: np.linspace(*self.domain, 3))


class Haar(at.Basis):
    name = "haar"

    def __init__(self, size=None):
        self.size = size

    def options(self):
        return {"size": self.size}

    def evaluate(self, indices, x):
        k = indices[:, 0]
        cells = 2.0 ** np.floor(np.log2(np.maximum(k, 1)))
        t = np.minimum(x, 1 - 2**-53)[:, None] * cells - (k - cells)
        return np.where(
            k == 0, 1.0, np.sqrt(cells) * ((t >= 0) & (t < 1)) * np.where(t < 0.5, 1, -1)
        )

    def integrals(self, indices):
        return 1.0 * (indices[:, 0] == 0)

    def expand(self, function):
        return QuadratureExpansion(self, function, lambda n: np.linspace(0, 1, n + 1), 64)


def error_of(solution, coefficients):
    found = np.zeros(len(coefficients))
    found[np.ravel(solution.u.support(0))] = solution.u.tt_cores()[0].ravel()
    return np.linalg.norm(found - coefficients)


def projected(g, basis):
    return quietly(at.identity([basis]), at.outer([at.function(g, basis)]), rtol=1e-13)


@pytest.mark.parametrize(("low", "useful"), [(1e4, 1e-13), (1e6, 1e-12), (1e9, 1e-6)])
def test_a_domain_far_from_zero(low, useful):
    k = np.arange(1, 8)
    ramp = np.array([0.5, *(2**0.5 * ((-1.0) ** k - 1) / (np.pi * k) ** 2)])
    solution = projected(lambda x: x - low, Cosines(low))
    assert solution.guaranteed
    assert error_of(solution, ramp) <= solution.error_bound < useful


def test_a_multiplier_far_from_zero():
    def solved(low):
        basis = Cosines(low)
        A = at.kron([at.factor("multiply", basis, function=lambda x: 1 + (x - low))])
        return quietly(A, at.outer([at.function(1, basis)]), rtol=1e-13)

    near, far = solved(0.0), solved(1e6)
    error = error_of(far, near.u.tt_cores()[0].ravel())
    assert error <= near.error_bound + far.error_bound < 1e-12


def test_a_jump_within_one_float_of_a_cut():
    gap = Fraction(1, 2) - (Fraction(0.6) - Fraction(0.1))
    solution = projected(lambda x: 1.0 * (x + 0.1 > 0.6), Haar())
    assert 0.99 * math.sqrt(gap) <= solution.error_bound < 2 * math.sqrt(gap)


def test_a_narrow_peak_on_a_cut():
    solution = projected(lambda x: 1e14 * np.exp(-((1e14 * (x - 0.5)) ** 2)), Haar(2))
    assert error_of(solution, [math.sqrt(math.pi), 0]) <= solution.error_bound < 1e-6


def test_a_function_outside_the_span_of_a_finite_basis():
    solution = projected(lambda x: 24 * x * x - 24 * x + 4, Haar(2))
    assert error_of(solution, [0, 0]) <= solution.error_bound < 1e-13


def test_a_finite_basis_on_a_short_interval_is_no_discrete_part():
    basis = at.basis("product", bases=[Cosines(0.0, 0.25), at.basis("legendre")])
    u = at.outer([at.function(lambda x, y: np.cos(4 * np.pi * x) * y, basis)]).approximate()
    assert u([0.05, 0.5]) == pytest.approx(0.5 * math.cos(0.2 * math.pi))


class Cells(at.Basis):
    """Ten Legendre polynomials on each of three cells, one of which is narrow."""

    name, size, edges = "cells", 30, np.array([0, 0.5, 0.5 + 2**-10, 1])

    def evaluate(self, indices, x):
        (cell, k), widths = np.divmod(indices[:, 0], 10), np.diff(self.edges)
        home = np.searchsorted(self.edges[1:-1], x, "right")
        values = legvander(2 * (x - self.edges[home]) / widths[home] - 1, 9)[:, k]
        return values * np.sqrt((2 * k + 1) / widths[cell]) * (home[:, None] == cell)

    def integrals(self, indices):
        cell, k = np.divmod(indices[:, 0], 10)
        return np.sqrt(np.diff(self.edges))[cell] * (k == 0)

    def expand(self, function):
        return QuadratureExpansion(self, function, lambda _: self.edges)


def test_a_narrow_cell_of_a_finite_basis():
    solution = projected(lambda x: 1.0 * ((x > 0.5) & (x < 0.5 + 2**-10)), Cells())
    assert error_of(solution, 2**-5 * np.eye(30)[10]) <= solution.error_bound < 1e-14
