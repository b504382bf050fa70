"""The problem "lyapunov", against dense solves."""

import numpy as np
import pytest
from chains import banded
from scipy import io, linalg, sparse

import adaptens as at
from adaptens.toolkit.provisional import SparseLU


def error(solution, A, B, E=None):
    A, B = (m.toarray() if sparse.issparse(m) else np.asarray(m, float) for m in (A, B))
    B = B.reshape(len(A), -1)
    if E is not None:
        A, B = (np.linalg.solve(sparse.csr_array(E).toarray(), m) for m in (A, B))
    X = solution.u.on_grid([np.arange(len(A))] * 2)
    return np.linalg.norm(X - linalg.solve_continuous_lyapunov(A, -B @ B.T))


def structure(n):
    """Masses on springs with little damping: stable, and far from coercive."""
    K = (n + 1) ** 2 * banded(n, -1, 2, -1)
    return np.block([[0 * K, np.eye(n)], [-K, -0.05 * np.eye(n) - 1e-4 * K]]), np.eye(2 * n)[
        :, [n, -2]
    ]


def heated_plate(n):
    K, M = sparse.csr_array(banded(n, -1, 2, -1)), sparse.csr_array(banded(n, 1, 4, 1) / 6)
    A = -(sparse.kron(K, M) + sparse.kron(M, K))
    return A, np.random.default_rng(0).normal(size=(n * n, 3)), sparse.kron(M, M) / n**2


@pytest.mark.parametrize("system", [structure(40), heated_plate(8), heated_plate(25)])
def test_the_bound_is_proved_and_holds(system):
    solution = at.solve(
        *at.problem("lyapunov", **dict(zip("ABE", system, strict=False))), rtol=1e-5
    )
    assert solution.guaranteed
    assert error(solution, *system) <= solution.error_bound


def test_the_transposes_are_the_right_ones():
    rng = np.random.default_rng(0)
    E, (A, B) = np.eye(80) + rng.normal(size=(80, 80)) / 30, structure(40)
    solution = at.solve(*at.problem("lyapunov", A=E @ A, B=B, E=E), rtol=1e-5)
    assert solution.guaranteed
    assert error(solution, E @ A, B, E) <= solution.error_bound < error(solution, A.T @ E.T, B, E.T)


def test_what_scipy_reads_from_files(tmp_path):
    A, B = sparse.csc_matrix(banded(9, 1, -4, 2).astype(np.int16)), np.eye(9, 2, dtype=np.uint8)
    io.savemat(tmp_path / "model.mat", {"A": A, "B": B, "E": sparse.eye(9, dtype=np.uint8).tocsc()})
    io.mmwrite(tmp_path / "A.mtx", A)
    io.mmwrite(tmp_path / "B.mtx", sparse.coo_matrix(B))
    saved = io.loadmat(tmp_path / "model.mat")
    for given in [
        {name: saved[name] for name in "ABE"},
        {name: io.mmread(tmp_path / f"{name}.mtx") for name in "AB"},
    ]:
        solution = at.solve(*at.problem("lyapunov", **given))
        assert error(solution, A, B) <= solution.error_bound


def test_one_input_may_be_a_vector():
    solution = at.solve(*at.problem("lyapunov", A=[[-1, 5], [0, -2]], B=[0, 1]))
    assert error(solution, [[-1, 5], [0, -2]], [0, 1]) <= solution.error_bound


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.ones((3, 2))}, "A must be a square"),
        ({"A": "model.mat"}, "loadmat"),
        ({"A": 1j * sparse.eye_array(3)}, "A is complex"),
        ({"A": np.full((3, 3), np.nan)}, "A holds NaN"),
        ({"B": np.ones((2, 3))}, "B must have 3 rows.*C.T"),
        ({"B": np.ones((3, 0))}, "at least one column"),
        ({"E": np.eye(2)}, "E has the shape"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.problem("lyapunov", **{"A": -np.eye(3), "B": np.ones(3), **changes})


def test_the_fill_does_not_depend_on_the_numbering():
    A = sparse.csr_array(-heated_plate(60)[0])
    order = np.random.default_rng(0).permutation(3600)
    natural, shuffled = SparseLU.of(A), SparseLU.of(A[order][:, order])
    assert shuffled.size <= 1.2 * natural.size <= 80 * 3600
    b = np.ones((3600, 2))
    np.testing.assert_allclose(A @ natural.solve(b), b)


def test_a_stiffness_matrix_without_its_minus_sign_warns():
    with pytest.warns(UserWarning, match="pass A=-K"):
        at.problem("lyapunov", A=2 * np.eye(3) - np.eye(3, k=1), B=np.ones(3))
