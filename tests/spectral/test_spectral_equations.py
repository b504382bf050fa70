"""An equation for each basis and factor: its bound against the error from a known solution."""

import math

import numpy as np
import pytest
from callables import opaque
from numpy.polynomial import hermite_e
from scipy import sparse

import adaptens as at
from adaptens.toolkit import gauss

LEGENDRE, FOURIER, HERMITE = at.basis("legendre"), at.basis("fourier"), at.basis("hermite")
CHAIN = at.basis("finite", size=2, weights=[0.9, 0.1])


def rule(basis):
    if basis.name == "finite":
        return np.arange(float(basis.size)), basis.weights
    if basis.name == "hermite":
        x, w = hermite_e.hermegauss(80)
        return x, w / w.sum()
    return gauss(80 if basis.name == "legendre" else 300)


def check(solution, exact, guaranteed=True):
    rules = [rule(part) for basis in solution.u.bases for part in basis.parts]
    x, w = (
        np.stack(np.meshgrid(*own), -1).reshape(-1, len(rules)) for own in zip(*rules, strict=True)
    )
    error = math.sqrt(w.prod(axis=1) @ (solution.u(x) - exact(*x.T)) ** 2)
    assert (solution.converged, solution.guaranteed) == (True, guaranteed)
    assert solution.error_bound / 100 <= error + 1e-14
    assert error <= solution.error_bound


def ones(bases):
    return at.outer([at.function(1.0, basis) for basis in bases])


@pytest.mark.parametrize(("basis", "rtol"), [(LEGENDRE, 1e-10), (FOURIER, 5e-2)])
def test_volterra(basis, rtol):
    operator = at.identity([basis]) - 0.5 * at.kron([at.factor("volterra", basis)])
    check(at.solve(operator, ones([basis]), rtol=rtol), lambda x: np.exp(x / 2))


@pytest.mark.parametrize("gain", [2, 3, 5])
def test_a_causal_kernel_that_outweighs_the_identity(gain):
    k = at.factor(
        "kernel", LEGENDRE, kernel=lambda x, y: 1.0 * (y <= x), derivative_bound=lambda n: n == 0
    )
    solution = at.solve(at.identity([LEGENDRE]) + gain * at.kron([k]), ones([LEGENDRE]), rtol=1e-9)
    check(solution, lambda x: np.exp(-gain * x))


def test_multiply_on_mixed_bases():
    bases = [LEGENDRE, FOURIER, HERMITE, CHAIN]
    functions = [
        lambda x: x,
        lambda x: np.cos(2 * np.pi * x),
        lambda x: np.sin(x / 2),
        lambda i: i - 0.5,
    ]
    bounds = [lambda n: n < 2, lambda n: (2 * np.pi) ** n, lambda n: 0.5**n, None]
    factors = [
        at.factor("multiply", basis, function=a, derivative_bound=bound)
        for basis, a, bound in zip(bases, functions, bounds, strict=True)
    ]
    solution = at.solve(at.identity(bases) - at.kron(factors), ones(bases), rtol=1e-8)
    check(
        solution,
        lambda *x: 1 / (1 - math.prod(a(own) for a, own in zip(functions, x, strict=True))),
    )


def test_multiply_on_a_product():
    square = at.basis("product", bases=[LEGENDRE] * 2)
    proof = {"derivative_bound": lambda n: 1}
    a = at.factor("multiply", square, function=lambda x, y: np.cos(x + y), **proof)
    b = at.factor("multiply", CHAIN, function=[0.5, -0.25])
    f = at.outer([at.function(lambda x, y: np.sin(x * y), square, **proof), at.function(1, CHAIN)])
    solution = at.solve(at.identity([square, CHAIN]) - at.kron([a, b]), f, rtol=1e-8)
    check(solution, lambda x, y, i: np.sin(x * y) / (1 - np.cos(x + y) * (0.5 - 0.75 * i)))


def test_matrix_of_a_reversible_chain():
    q, eye = np.array([[-1.0, 1], [9, -9]]), np.eye(2)
    exact = np.linalg.solve(np.eye(4) - np.kron(q, eye) - np.kron(eye, q), [1, 0, 0, 0])
    operator = at.identity([CHAIN] * 2) - at.kronsum([at.factor("matrix", CHAIN, matrix=q)] * 2)
    solution = at.solve(operator, at.outer([at.function([1, 0], CHAIN)] * 2), rtol=1e-12)
    check(solution, lambda i, j: exact[(2 * i + j).astype(int)])


def test_diagonal_as_ornstein_uhlenbeck():
    number = at.factor("diagonal", HERMITE, values=lambda n: n, lower_bound=0)
    g = at.function(opaque(lambda x: np.exp(x / 2 - 1 / 8)), HERMITE)
    solution = at.solve(at.identity([HERMITE] * 2) + at.kronsum([number] * 2), at.outer([g] * 2))
    s, w = gauss(30)  # 1 / (1 + n) is the integral of s^n
    check(solution, lambda x, y: np.exp(np.outer(x + y, s) / 2 - s * s / 4) @ w, guaranteed=False)


def test_a_large_lyapunov_equation():
    n = 10_000
    basis = at.basis("finite", size=n)
    t = at.factor(
        "matrix", basis, matrix=sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    )
    solution = at.solve(at.kronsum([t, t]), ones([basis] * 2), rtol=1e-5)
    trace = solution.u(np.repeat(np.arange(n)[:, None], 2, axis=1)).sum()
    assert (solution.converged, solution.guaranteed) == (True, True)
    assert abs(trace - n * (n + 1) * (n + 2) / 24) <= math.sqrt(n) * solution.error_bound
