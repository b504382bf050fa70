"""Operators far from the identity, with no preconditioner."""

import math

import numpy as np
import pytest
from true_errors import full, gauss_rule, kron, tensor_grid

import adaptens as at


class Counting(at.Operator):
    def __init__(self, inner):
        self.inner, self.bases, self.applications = inner, inner.bases, 0

    def bounds(self):
        return self.inner.bounds()

    def apply(self, v, tol):
        self.applications += 1
        return self.inner.apply(v, tol)


def plain_steps(A, reduction):
    condition = A.bounds().norm / A.bounds().lower
    return math.log(reduction) / math.log((condition - 1) / (condition + 1))


def test_a_symmetric_matrix_needs_a_fifth_of_the_plain_steps():
    rng, basis = np.random.default_rng(0), at.basis("finite", size=8)
    matrices = [np.linalg.qr(rng.normal(size=(8, 8)))[0] * np.linspace(0.2, 1, 8) for _ in range(3)]
    K = at.kron([at.factor("matrix", basis, matrix=m) for m in matrices])
    A = Counting(at.identity([basis] * 3) + 999 * K @ K.T)
    solution = at.solve(A, at.outer([at.function(1, basis)] * 3), rtol=1e-6)
    exact = np.linalg.solve(np.eye(512) + 999 * kron(matrices) @ kron(matrices).T, np.ones(512))
    assert np.linalg.norm(full(solution.u) - exact) <= solution.error_bound
    assert A.applications <= plain_steps(A, 1e-6) / 5


def test_a_symmetric_integral_operator_needs_a_fifth_of_the_plain_steps():
    basis = at.basis("alpert", order=6)
    F = np.pi / 2 * at.factor("volterra", basis)
    A = Counting(at.identity([basis] * 2) + 999 * at.kron([F @ F.T] * 2))
    # F F^T has the eigenfunctions sin((k + 1/2) pi x), with the eigenvalues (2k + 1)^-2.
    odd = np.arange(1, 12, 2)
    g = at.function(lambda x: np.sin(np.outer(x, odd) * np.pi / 2).sum(axis=1), basis)
    solution = at.solve(A, at.outer([g] * 2), rtol=1e-5)
    points, weights = tensor_grid(gauss_rule(np.linspace(0, 1, 33), 7), 2)
    left, right = (np.sin(np.outer(x, odd) * np.pi / 2) for x in points.T)
    exact = np.einsum("nj,jk,nk->n", left, 1 / (1 + 999 / np.outer(odd, odd) ** 2), right)
    assert math.sqrt(weights @ (solution.u(points) - exact) ** 2) <= solution.error_bound
    assert A.applications <= plain_steps(A, 1e-5) / 5


@pytest.mark.parametrize("method", ["auto", "richardson"])
def test_a_rotation_on_which_the_symmetric_step_diverges(method):
    basis, matrix = at.basis("finite", size=2), np.array([[1.0, -2], [2, 1]])
    A = at.kron([at.factor("matrix", basis, matrix=matrix)])
    solution = at.solve(A, at.outer([at.function([1, 0], basis)]), rtol=1e-6, method=method)
    assert (
        np.linalg.norm(full(solution.u) - np.linalg.solve(matrix, [1, 0])) <= solution.error_bound
    )


@pytest.mark.parametrize("weight", [30, 400])
def test_a_strong_volterra_term(weight):
    basis = at.basis("alpert", order=6)
    A = at.identity([basis]) + weight * at.kron([at.factor("volterra", basis)])
    solution = at.solve(A, at.outer([at.function(1, basis)]), rtol=1e-6)
    x, w = gauss_rule(np.linspace(0, 1, 2**14 + 1), 7)
    assert math.sqrt(w @ (solution.u(x) - np.exp(-weight * x)) ** 2) <= solution.error_bound


def test_a_strong_skew_term_in_three_variables():
    rng, basis = np.random.default_rng(1), at.basis("finite", size=4)
    matrices = [rng.normal(size=(4, 4)) for _ in range(3)]
    K = at.kron([at.factor("matrix", basis, matrix=m) for m in matrices])
    solution = at.solve(at.identity([basis] * 3) + K - K.T, at.outer([at.function(1, basis)] * 3))
    exact = np.linalg.solve(np.eye(64) + kron(matrices) - kron(matrices).T, np.ones(64))
    assert np.linalg.norm(full(solution.u) - exact) <= solution.error_bound
