"""The matrix factor against dense linear algebra and known spectra."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import adaptens as at
from adaptens.toolkit import gather


def factor_of(matrix, **options):
    return at.factor(
        "matrix", at.basis("finite", size=np.shape(matrix)[0], **options), matrix=matrix
    )


def matrix_of(factor):
    indices = factor.basis.first(factor.basis.size)
    image = factor.apply(indices, np.eye(len(indices)), 0)
    assert image.error == 0
    return gather(image.indices, image.values, indices)


def laplacian(n, end=2.0):
    ones = np.ones(n - 1)
    return sparse.diags_array([-ones, np.r_[end, 2 * ones[1:], end], -ones], offsets=[-1, 0, 1])


@pytest.mark.parametrize("size", [1, 2, 30, 600])
@pytest.mark.parametrize("kind", ["general", "symmetric", "definite", "negative", "shifted"])
def test_bounds_hold(size, kind):
    rng = np.random.default_rng(size)
    m = sparse.csr_array(rng.normal(size=(size, size)) * (rng.random((size, size)) < 3 / size))
    eye = sparse.eye_array(size)
    m = {
        "general": m,
        "symmetric": m + m.T,
        "definite": m @ m.T + 1e-6 * eye,
        "negative": -m @ m.T,
        "shifted": m + 5 * eye,
    }[kind]
    bounds, dense = factor_of(m).bounds(), m.toarray()
    low, high = np.linalg.eigvalsh(dense + dense.T)[[0, -1]] / 2
    norm = np.linalg.norm(dense, 2)
    assert bounds.lower <= low + 1e-15 * norm
    assert high <= bounds.upper + 1e-15 * norm
    assert norm <= bounds.norm <= norm * (1 + 1e-12 if size < 500 else 3)
    assert np.linalg.norm(dense - bounds.center * np.eye(size), 2) <= bounds.radius + 1e-15 * norm
    if kind in ("definite", "shifted"):
        assert bounds.lower >= 0.99 * low
    if kind == "negative":
        assert bounds.upper <= high * 0.99 + 1e-10


@pytest.mark.parametrize("n", [100, 10_000])
def test_a_tiny_eigenvalue_is_bounded_sharply(n):
    least = 4 * np.sin(np.pi / (2 * n + 2)) ** 2
    assert 0.99 * least <= factor_of(laplacian(n)).bounds().lower <= least
    assert -least <= (-factor_of(laplacian(n))).bounds().upper <= -0.99 * least
    assert factor_of(laplacian(n, end=1.0)).bounds().lower == 0


def test_weights_make_a_reversible_chain_symmetric():
    q = [[-1, 1], [9, -9]]
    bounds = factor_of(q, weights=[0.9, 0.1]).bounds()
    assert (bounds.symmetric, bounds.upper, bounds.lower) == (
        True,
        pytest.approx(5e-15, abs=5e-15),
        pytest.approx(-10),
    )
    assert not factor_of(q).bounds().symmetric


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.coo_array, sparse.lil_matrix])
def test_weights_adjoint_and_formats(form):
    m, w = np.array([[1, 2, 0], [0, 3, 4], [5, 0, 6]]), np.array([1.0, 4.0, 0.25])
    factor = factor_of(form(m), weights=w)
    exact = np.sqrt(w)[:, None] * m / np.sqrt(w)
    assert np.array_equal(matrix_of(factor), exact)
    assert np.array_equal(matrix_of(factor.T), exact.T)
    assert factor == factor_of(m, weights=w) != factor_of(m)


@pytest.mark.parametrize("n", [5, 100])
def test_arithmetic_stays_sharp(n):
    m = laplacian(n).toarray() + np.eye(n, k=2) / 3
    f = factor_of(m)
    m_copy, m[:] = m.copy(), 0
    combined = f @ f.T - f / 2 - f.T / 2 + 3 * at.factor("identity", f.basis)
    exact = m_copy @ m_copy.T - (m_copy + m_copy.T) / 2 + 3 * np.eye(n)
    np.testing.assert_allclose(matrix_of(combined), exact, atol=1e-14)
    assert combined.bounds().symmetric
    assert combined.bounds().lower == pytest.approx(np.linalg.eigvalsh(exact)[0], rel=1e-12)
    assert (f - f).bounds().norm == 0


@pytest.mark.parametrize("n", [20, 3000])
@pytest.mark.parametrize(("sign", "end"), [(1, 2.0), (1, 1.0), (-1, 1.0)])
def test_diagonalise_holds_the_resolvents(n, sign, end):
    factor = factor_of(sign * laplacian(n, end))
    indices, frame = factor.basis.first(n), np.random.default_rng(0).random((n, 3))
    space = factor.diagonalise(indices, frame, 1e-8)
    vectors = space.vectors
    assert vectors.shape[1] <= 400
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(vectors.shape[1]), atol=1e-13)
    for shift in (1e-6, 1e-3, 1.0, 100.0):
        exact = sparse.linalg.spsolve(
            (laplacian(n, end) + shift * sparse.eye_array(n)).tocsc(), frame
        )
        found = vectors / (sign * space.values + shift) @ (vectors.T @ frame)
        assert np.linalg.norm(found - exact) <= 1e-8 * np.linalg.norm(exact)
    assert pickle.loads(pickle.dumps(factor)) == factor


@pytest.mark.parametrize("n", [20, 3000])
def test_solve(n):
    m = laplacian(n) + sparse.eye_array(n, k=2) / 4
    factor, frame = factor_of(m + sparse.eye_array(n)), np.ones((n, 2))
    found = factor.solve(factor.basis.first(n), frame)[1]
    np.testing.assert_allclose(m @ found + found, frame)
    assert pickle.loads(pickle.dumps(factor)) == factor
    assert (0 * factor).solve(factor.basis.first(n), frame) is None


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((2, 3)), "shape"),
        ([[1, 2], [3]], "rectangular"),
        ([[1, np.nan], [0, 1]], "finite"),
        (sparse.csr_array([[1, np.inf], [0, 1]]), "finite"),
        (sparse.csr_array([[1j, 0], [0, 1]]), "complex"),
    ],
)
def test_bad_input(matrix, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.factor("matrix", at.basis("finite", size=2), matrix=matrix)


def test_the_krylov_space_solves_a_lyapunov_equation_to_nine_digits():
    n = 10_000
    t, factor = laplacian(n).tocsr(), factor_of(laplacian(n))
    space = factor.diagonalise(factor.basis.first(n), np.ones((n, 1)), 1e-9)
    v, b = space.vectors, space.vectors.sum(axis=0)
    y = np.outer(b, b) / np.add.outer(space.values, space.values)
    # T X + X T - 1 1^T = Z M Z^T, where Z = [T V, V, 1].
    r = np.linalg.qr(np.hstack([t @ v, v, np.ones((n, 1))]), mode="r")
    half = r[:, : len(b)] @ y @ r[:, len(b) : -1].T
    assert np.linalg.norm(half + half.T - np.outer(r[:, -1], r[:, -1])) <= 1e-9 * n
    assert len(b) <= 80
