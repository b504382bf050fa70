"""Operators show their core and their factors, however they were built."""

import numpy as np
import pytest
from chains import Chain, banded, from_terms, matrix, mixed_derivatives
from scipy import sparse

import adaptens as at
from adaptens.testing._dense import full
from adaptens.toolkit import Bounds, Coefficients, Tree
from adaptens.toolkit.provisional import dense

TREES = [Tree.linear(4), Tree.balanced(4), Tree.nested(((0, 2), (3, 1)))]


def written_out(form):
    total = np.ldexp(full(form.core), 0)
    for factors in form.factors:
        rows = factors[0].basis.first(factors[0].basis.size)
        total = np.tensordot(
            total, [dense(f.galerkin_matrix(rows, 0).matrix) for f in factors], (0, 0)
        )
    d, size = len(form.factors), round(np.sqrt(total.size))
    return total.transpose(*range(0, 2 * d, 2), *range(1, 2 * d, 2)).reshape(size, size)


def dense_cores():
    rng = np.random.default_rng(0)
    cores = [rng.normal(size=(a, 3, 3, b)) for a, b in [(1, 4), (4, 4), (4, 4), (4, 1)]]
    return at.operator_from_tt_cores(cores), np.einsum(
        "aijb,bklc,cmnd,dopa->ikmojlnp", *cores
    ).reshape(81, 81)


@pytest.mark.parametrize("tree", TREES, ids=str)
def test_arithmetic_keeps_the_form(tree):
    system, (C, c) = mixed_derivatives(4, 3), dense_cores()
    Q, q, one = system.A, system.matrix().toarray(), at.identity(system.A.bases)
    for operator, expected in [
        (Q, q),
        (one + 0.1 * Q, np.eye(81) + 0.1 * q),
        (Q @ (one - Q).T, q @ (np.eye(81) - q).T),
        (-3 * C, -3 * c),
        (Q - 2 * (C @ Q) + one, q - 2 * c @ q + np.eye(81)),
    ]:
        np.testing.assert_allclose(written_out(operator.kronecker_form(tree)), expected, atol=1e-9)
    assert (one + 0.1 * Q).kronecker_form(tree).core.tree == tree
    assert (one + C).kronecker_form(tree).core.tree == Tree.linear(4)


def test_a_kronecker_sum_from_train_cores_is_inverted_like_any_other():
    site = 400 * banded(20, -1, 2, -1)
    chain = Chain([site] * 6, 0 * site, 0 * site, np.ones(20))
    one = at.identity(chain.A.bases)
    steps = [
        len(at.solve(one + 0.1 * Q, chain.f).history)
        for Q in (chain.A, at.kronsum([matrix(site)] * 6))
    ]
    assert steps[0] == steps[1] <= 3


@pytest.mark.parametrize("tree", [Tree.linear(12), Tree.balanced(12)], ids=str)
def test_a_sum_with_mass_matrices_has_rank_two(tree):
    K, M = banded(5, -1, 2, -1), banded(5, 1, 4, 1) / 6
    A = from_terms([{**dict.fromkeys(range(12), M), i: (1 + i) * K} for i in range(12)], [5] * 12)
    assert max(array.shape[-1] for array in A.kronecker_form(tree).core.arrays) == 2


def test_the_product_of_two_skew_factors_is_symmetric():
    D = matrix(banded(40, -1, 0, 1))
    assert at.kron([D, D]).bounds().symmetric
    assert at.kron([D, D]).bounds().lower == pytest.approx(-4, rel=0.01)
    assert not at.kron([D, D, D]).bounds().symmetric
    assert mixed_derivatives(5, 20).A.bounds().symmetric


class Stencil(at.Factor):
    """Knows nothing but `bounds` and `apply`, and has attributes of its own."""

    exact = projects = True

    def __init__(self, basis):
        self.basis, self.matrix = basis, banded(basis.size, -1.5, 2, -0.5)

    def bounds(self):
        return Bounds(norm=4, lower=0)

    def apply(self, indices, frame, tol):
        return Coefficients(
            self.basis.first(self.basis.size), self.matrix[:, indices[:, 0]] @ frame
        )


def test_a_factor_with_the_required_methods_alone_is_swept():
    F = Stencil(at.basis("finite", size=600))
    section = F.galerkin_matrix(F.basis.first(600), 0.0)
    assert sparse.issparse(section.matrix)
    assert np.array_equal(section.matrix.toarray(), F.matrix)
    solution = at.solve(at.kronsum([F, F]), at.outer([at.function(1, F.basis)] * 2), rtol=1e-4)
    known = at.solve(
        at.kronsum([matrix(F.matrix)] * 2), at.outer([at.function(1, F.basis)] * 2), rtol=1e-4
    )
    assert solution.guaranteed
    assert (solution.u - known.u).norm() <= solution.error_bound + known.error_bound
