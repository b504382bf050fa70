"""The compiled loops of a sweep, against dense Kronecker products."""

import numpy as np
import pytest
from adaptens_sweeps import pieces
from adaptens_sweeps.gmres import gmres
from adaptens_sweeps.kernels.products import closed, half_product, transformed
from adaptens_sweeps.kernels.triangular import back_substitute
from adaptens_sweeps.kernels.weights import term_norms
from adaptens_sweeps.pieces import product
from spectral_cases import entries, random_sum
from true_errors import kron

import adaptens as at

pytestmark = pytest.mark.kernels
SHAPES = [(1, 1, 1), (1, 7, 3), (4, 9, 1), (3, 6, 5)]


@pytest.mark.parametrize("sketch", [0, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_products(shape, sketch):
    rng, (p, q, r) = np.random.default_rng(0), shape
    x, left, right = (
        rng.normal(size=shape),
        rng.normal(size=(2, p + sketch, p)),
        rng.normal(size=(2, r, r)),
    )
    left[0], right[1] = np.eye(p + sketch, p), np.eye(r)
    pairs, widths = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]), np.array([0, 1, -1, 2])
    blocks = rng.normal(size=(4, q + sketch, q))
    for block, width in zip(blocks, widths, strict=True):
        if width >= 0:
            block[:] = np.triu(np.tril(block, width), -width)
            block[q:] = 0
    half = half_product(x, left, 0, x, pairs, blocks, widths, 2)
    whole = sum(
        kron([left[a], block, right[c]]) for (a, c), block in zip(pairs, blocks, strict=True)
    )
    np.testing.assert_allclose(closed(half, right, 1).ravel(), whole @ x.ravel(), atol=1e-12)
    squares = [
        np.square(np.einsum("ci,ck->ik", half[:, :, j], right[:, j])).sum() for j in range(r)
    ]
    np.testing.assert_allclose(term_norms(half, right), squares)


@pytest.mark.parametrize("shape", SHAPES)
def test_transformed(shape):
    rng = np.random.default_rng(1)
    x, matrices = rng.normal(size=shape), [rng.normal(size=(n, n)) for n in shape]
    np.testing.assert_allclose(transformed(x, *matrices).ravel(), kron(matrices) @ x.ravel())


@pytest.mark.parametrize("shape", SHAPES)
def test_back_substitution(shape):
    rng = np.random.default_rng(2)
    axes = [rng.normal(size=(2, n, n, 2)) @ [0.3, 0.3j] + np.eye(n) for n in shape]
    terms, weights = np.array([[0, 0, 1], [0, 1, 0], [1, 1, 1]]), np.array([1.0, 2.0, 0.5])
    upper = [np.triu(matrices) for matrices in axes]
    whole = sum(
        w * kron([m[k] for m, k in zip(upper, term, strict=True)])
        for w, term in zip(weights, terms, strict=True)
    )
    rhs = rng.normal(size=shape) + 0j
    x, third = rhs.copy(), axes[2].swapaxes(1, 2).copy()
    back_substitute(x, axes[0], axes[1], third, terms, weights, 1 / whole.diagonal().reshape(shape))
    np.testing.assert_allclose(whole @ x.ravel(), rhs.ravel(), atol=1e-11)


@pytest.mark.parametrize("steps", [1, 5, 12])
def test_gmres_minimises_over_the_krylov_space(steps):
    rng = np.random.default_rng(3)
    matrix, b = np.eye(12) + rng.normal(size=(12, 12)) / 4, rng.normal(size=12)
    x, residual = gmres(matrix.dot, lambda v: 2 * v, b, 0.0, steps)
    space = np.linalg.qr(np.array([np.linalg.matrix_power(matrix, k) @ b for k in range(steps)]).T)[
        0
    ]
    best = space @ np.linalg.lstsq(matrix @ space, b)[0]
    np.testing.assert_allclose(x, best, atol=1e-8)
    assert residual == pytest.approx(np.linalg.norm(b - matrix @ x), abs=1e-12)


def test_gmres_survives_a_singular_matrix():
    x, residual = gmres(lambda v: 0 * v, lambda v: v, np.ones(4), 0.0, 3)
    assert (x.tolist(), residual) == ([0, 0, 0, 0], 2)


@pytest.mark.parametrize("shapes", [(300, 200, 250), (40, 6000, 50), (50, 60, 5000)])
def test_a_product_in_pieces(shapes):
    a, b = np.random.default_rng(0).normal(size=shapes[:2]), np.ones(shapes[1:]).cumsum(axis=1)
    np.testing.assert_allclose(product(a, b), a @ b, rtol=1e-9)
    np.testing.assert_allclose(product(a, np.array([b, -b]))[1], -a @ b, rtol=1e-9)


def test_sweeps_in_pieces_give_the_same_for_any_threads(monkeypatch):
    sizes = [2, 3, 3, 3, 3, 2]
    A, matrix = random_sum(np.random.default_rng(0), sizes, symmetric=False, coupling=0.3)
    A, f = A + 30 * at.identity(A.bases), at.from_array(np.ones(sizes))
    monkeypatch.setattr("adaptens._methods.equation._WORTH_SHARING", 2)
    monkeypatch.setattr(pieces, "_LEAST_FLOPS", 1)
    monkeypatch.setattr(pieces, "_LEAST_ROWS", 2)
    one, two = (at.solve(A, f, method="sweep", format="tt", threads=n).u for n in (1, 2))
    exact = np.linalg.solve(matrix + 30 * np.eye(324), np.ones(324))
    assert one.format.name == "tt"
    assert entries(one).tolist() == entries(two).tolist()
    assert np.linalg.norm(entries(one) - exact) < 1e-6 * np.linalg.norm(exact)
