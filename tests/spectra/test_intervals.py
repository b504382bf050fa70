"""The claims of `eigs` against dense spectra, also where it stops early or misses the lowest."""

import warnings

import numpy as np
import pytest
import scipy
from spectral_cases import Opaque, entries, ising, laplacian, matrix_factor, random_mass, random_sum

import adaptens as at
from adaptens._methods.eigen import problem
from adaptens._methods.eigen.intervals import Projection, intervals
from adaptens._methods.pencil import Pencil


def holds_distinct_points(values, radii, spectrum):
    inside = np.abs(np.subtract.outer(values, spectrum)) <= radii[:, None]
    matched = scipy.sparse.csgraph.maximum_bipartite_matching(
        scipy.sparse.csr_array(inside), perm_type="column"
    )
    return bool((matched >= 0).all())


def assert_true(pairs, spectrum):
    slack = 1e-14 * np.abs(spectrum).max()  # of the reference
    assert pairs.guaranteed
    assert pairs.lower_bound <= spectrum[0] + slack
    assert holds_distinct_points(pairs.values, pairs.error_bounds + slack, spectrum)
    if pairs.complete:
        lowest = spectrum[: len(pairs.values)]
        assert (np.abs(pairs.values - lowest) <= pairs.error_bounds + slack).all()


@pytest.mark.parametrize("seed", range(24))
def test_random_operators(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 5, rng.integers(1, 6)).tolist()
    A, matrix = random_sum(rng, sizes, symmetric=True, coupling=10 ** rng.uniform(-2, 0))
    mass, M = random_mass(rng, sizes) if seed % 3 == 0 else (None, None)
    spectrum, k = scipy.linalg.eigvalsh(matrix, M), min(1 + seed % 4, len(matrix))
    format = ["ht", "tucker", at.format("ht", tree="balanced")][seed // 8]
    pairs = at.eigs(A, k, mass=mass, atol=1e-7, format=format)
    assert_true(pairs, spectrum)
    assert pairs.complete
    assert pairs.values == pytest.approx(spectrum[:k], abs=1e-7)
    v = entries(pairs.vectors[-1])
    assert v @ matrix @ v == pytest.approx(pairs.values[-1], rel=1e-7)
    with warnings.catch_warnings(action="ignore", category=at.ConvergenceWarning):
        assert_true(at.eigs(A, k, mass=mass, max_rank=1 + seed % 2), spectrum)


@pytest.mark.parametrize("seed", range(300))
def test_the_bounds_hold_for_any_vectors(seed):
    """In a dual norm too, for vectors that are neither accurate nor orthogonal."""
    rng = np.random.default_rng(seed)
    spectrum = np.cumsum(10 ** rng.uniform(-3, 1, 12))
    k, (a, b) = 1 + seed % 4, [(1.0, 0.0), (0.0, 1.0)][seed // 4 % 2]
    chosen = np.arange(k) if seed % 3 else np.sort(rng.choice(6, k))  # perhaps one twice
    V = np.eye(12)[:, chosen] + 10 ** rng.uniform(-6, -1) * rng.normal(size=(12, k))
    V /= np.linalg.norm(V, axis=0)
    V = V[:, np.argsort(spectrum @ V**2)]
    values = spectrum @ V**2
    residuals = (spectrum[:, None] - values) * V / np.sqrt(a + b * spectrum)[:, None]
    errors = np.full((k, k), 1e-14)
    form = V.T @ (spectrum[:, None] * V)
    measured = Projection(values, np.linalg.norm(residuals, axis=0), form, V.T @ V, errors, errors)
    radii, lowest = intervals(Pencil(None, None, 0.0, a, b), measured, spectrum[: k + 1])
    assert holds_distinct_points(values, radii + 1e-14, spectrum)
    assert (np.abs(values - spectrum[:k]) <= radii + 1e-14)[:lowest].all()


def trap(d):
    """A ferromagnet whose field favours one side slightly, and its state on the other side."""
    Z = matrix_factor(np.diag([1.0, -1.0]))
    A = -sum(at.kron({i: Z, i + 1: Z}, [Z.basis] * d) for i in range(d - 1))
    upper = at.from_tt_cores([np.array([1.0, 0.0]).reshape(1, 2, 1)] * d)
    return A + 0.01 * at.kronsum([Z] * d), upper


@pytest.mark.parametrize("d", [8, 30])
def test_an_excited_state_is_never_complete(d):
    A, upper = trap(d)
    pairs = at.eigs(A, x0=upper, max_rank=1)
    assert pairs.converged
    assert pairs.values[0] == pytest.approx(1 - d + 0.01 * d)
    assert not pairs.complete
    assert pairs.lower_bound <= 1 - d - 0.01 * d


def test_a_lowest_state_far_out_in_the_basis_is_not_claimed():
    hermite = at.basis("hermite")
    far = at.factor(
        "diagonal", hermite, values=lambda n: 0.5 if n == 150 else n + 1, lower_bound=0.5
    )
    pairs = at.eigs(at.kron([far]))
    assert pairs.values[0] == pytest.approx(1)
    assert not pairs.complete
    assert pairs.lower_bound <= 0.5


def test_false_floors_would_be_caught(monkeypatch):
    A, upper = trap(8)
    spectrum = np.array([-7.08, -6.92, -5.06])
    assert_true(at.eigs(A, x0=upper, max_rank=1), spectrum)
    monkeypatch.setattr(type(A), "eigenvalue_floors", lambda self, count: np.array([-8.0, 0.0]))
    with pytest.raises(AssertionError):
        assert_true(at.eigs(A, x0=upper, max_rank=1), spectrum)


def test_too_small_a_quadratic_bound_would_be_caught(monkeypatch):
    exact, A = 2 * np.pi**2, laplacian(2)
    pairs = at.eigs(A, rtol=1e-4)
    assert pairs.error_bounds[0] / 50 < pairs.values[0] - exact <= pairs.error_bounds[0]
    monkeypatch.setattr(problem, "intervals", lambda *given: (intervals(*given)[0] / 50, 1))
    pairs = at.eigs(A, rtol=1e-4)
    assert pairs.values[0] - exact > pairs.error_bounds[0]


def test_an_operator_that_offers_only_apply():
    rng = np.random.default_rng(1)
    A, matrix = random_sum(rng, [3, 3, 2], symmetric=True)
    pairs, spectrum = at.eigs(Opaque(A), 2, rtol=1e-5), np.linalg.eigvalsh(matrix)
    assert_true(pairs, spectrum)
    assert pairs.converged
    assert pairs.values == pytest.approx(spectrum[:2], rel=1e-5)
    with pytest.raises(ValueError, match='method="auto"'):
        at.eigs(Opaque(A), method="sweep")


@pytest.mark.parametrize("seed", range(12))
def test_floors_lie_below_the_eigenvalues(seed, monkeypatch):
    """With the dense route closed, as it is for large operators."""
    from adaptens_operators import product_sum

    monkeypatch.setattr(product_sum, "dense_floors", lambda *_: None)
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 5, 4).tolist()
    A, matrix = random_sum(rng, sizes, symmetric=seed % 4 > 0, coupling=0.003 * 4 ** (seed % 3))
    count = 6 if seed % 4 else 1
    for weight in (1.0, -2.0):
        spectrum = np.linalg.eigvalsh(weight * (matrix + matrix.T) / 2)[:count]
        floors = (weight * A).eigenvalue_floors(count)
        assert (floors <= spectrum).all()
        assert (floors > spectrum - 0.3 * np.abs(spectrum[0])).all()


def test_floors_of_cores_and_their_multiples():
    H = ising(12)
    least = np.linalg.svd(np.eye(12) + np.eye(12, k=1), compute_uv=False).sum()
    core = np.zeros((3, 2, 2, 3))
    core[0, :, :, 0] = core[2, :, :, 2] = np.eye(2)
    core[0, :, :, 1] = core[1, :, :, 2] = np.diag([1.0, -1.0])
    core[0, :, :, 2] = [[0, 1], [1, 0]]
    negated = at.operator_from_tt_cores([core[:1], *[core] * 10, core[..., 2:]])
    for A in (H, -negated, -negated + Opaque(0.0 * H)):
        assert -1.05 * least < A.eigenvalue_floors(1)[0] <= -least
