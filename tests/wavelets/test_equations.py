"""One equation for each factor, whose solution is known in closed form."""

import math
from fractions import Fraction

import numpy as np
import pytest
from wavelet_references import mesh, rule

import adaptens as at


def check(solution, exact, breaks=(), basis=None):
    """The bound must hold, and be within a factor of ten."""
    basis, indices = basis or solution.u.bases[0], solution.u.support(0)
    points = mesh(basis, indices, breaks=breaks) if basis.name == "alpert" else np.linspace(0, 1, 9)
    x, w = rule(points)
    values = basis.evaluate(indices, x) @ solution_coefficients(solution)
    error = math.sqrt(w @ (values - exact(x)) ** 2)
    assert solution.converged
    assert solution.guaranteed
    assert error <= solution.error_bound <= 10 * error


def solution_coefficients(solution):
    root = solution.u.network()
    (leaf,) = root.children
    return (leaf.frame @ root.core)[:, 0]


def one(basis):
    return at.outer([at.function(1, basis)])


def test_volterra():
    basis = at.basis("alpert")
    operator = at.identity([basis]) - at.kron([at.factor("volterra", basis)])
    check(at.solve(operator, one(basis), rtol=1e-9), np.exp)


def test_multiply():
    def a(x):
        return np.where(x < 1 / 3, 1 + x, 2)

    basis, breaks = at.basis("alpert"), [Fraction(1, 3)]
    factor = at.factor("multiply", basis, function=a, breaks=breaks, derivative_bound=lambda n: 2)
    check(at.solve(at.kron([factor]), one(basis), rtol=1e-5), lambda x: 1 / a(x), breaks)


@pytest.mark.parametrize("name", ["alpert", "legendre"])
def test_kernel(name):
    basis = at.basis(name)
    factor = at.factor("kernel", basis, kernel=np.minimum, derivative_bound=lambda n: float(n < 2))
    solution = at.solve(at.identity([basis]) + at.kron([factor]), one(basis), rtol=1e-9)
    check(solution, lambda x: np.cosh(1 - x) / np.cosh(1))


def test_stiffness():
    basis = at.basis("integrated_alpert")
    factor = at.factor("stiffness", basis, function=lambda x: 1 + x, derivative_bound=lambda n: 2)
    solution = at.solve(at.kron([factor]), one(basis), rtol=1e-9)
    check(solution, lambda x: 1 / (math.log(2) * (1 + x)) - 1, basis=at.basis("alpert"))
