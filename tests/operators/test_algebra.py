"""Operators against dense matrices: their images, their bounds and the ranks of their cores."""

import pickle

import numpy as np
import pytest
from true_errors import full, kron, placed

import adaptens as at

SIZES = (3, 4, 2, 3, 3)
BASES = [at.basis("finite", size=n) for n in SIZES]
FORMATS = ["ht", "tt", "tucker", at.format("ht", tree=((4, (0, 2)), (1, 3)))]


def random_tensor(rng, sizes=SIZES, rank=3):
    ranks = [1, *[rank] * (len(sizes) - 1), 1]
    return at.from_tt_cores(
        [rng.normal(size=(ranks[k], n, ranks[k + 1])) for k, n in enumerate(sizes)]
    )


def random_factors(rng):
    matrices = [rng.normal(size=(n, n)) for n in SIZES]
    return [
        at.factor("matrix", b, matrix=m) for b, m in zip(BASES, matrices, strict=True)
    ], matrices


def examples():
    rng = np.random.default_rng(0)
    (F, f), (G, g) = random_factors(rng), random_factors(rng)
    identity, eye = at.identity(BASES), np.eye(np.prod(SIZES))
    K, k = at.kron(F), kron(f)
    S, s = at.kronsum(G), sum(placed({i: m}, SIZES) for i, m in enumerate(g))
    pairs = [(i, j) for i in range(5) for j in range(i + 1, 5)]
    yield "kron", K, k
    yield "kronsum", S, s
    yield "sum", 2 * identity - K / 3 + S, 2 * eye - k / 3 + s
    yield "transpose", (K + S).T, (k + s).T
    yield "symmetrised", K + K.T, k + k.T
    yield "skew", identity + K - K.T, eye + k - k.T
    yield "product", K @ S, k @ s
    yield "kron of products", K @ at.kron(G), k @ kron(g)
    yield "square", (K + S) @ (K + S).T, (k + s) @ (k + s).T
    yield "sum of products", identity - 0.5 * (S @ K).T, eye - 0.5 * (s @ k).T
    yield (
        "factor algebra",
        at.kron({1: 2 * F[1] @ G[1].T - G[1]}, BASES),
        placed({1: 2 * f[1] @ g[1].T - g[1]}, SIZES),
    )
    yield (
        "all pairs",
        sum(at.kron({i: F[i], j: G[j]}, BASES) for i, j in pairs),
        sum(placed({i: f[i], j: g[j]}, SIZES) for i, j in pairs),
    )
    lists = [[F[i], G[i]] for i in range(5)]

    def from_core(core):
        return sum(
            core[n] * kron([(f, g)[c][i] for i, c in enumerate(n)]) for n in np.ndindex(core.shape)
        )

    core = rng.normal(size=(2,) * 5)
    yield "tucker core", at.operator_from_core(core, lists), from_core(core)
    a, b, c = rng.normal(size=(2, 2, 3)), rng.normal(size=(2, 2, 2, 2)), rng.normal(size=(3, 2))
    nested = at.operator_from_core((c, [(a, [0, 3]), (b, [1, 2, 4])]), lists)
    yield "hierarchical core", nested, from_core(np.einsum("adx,bcey,xy->abcde", a, b, c))
    yield "its transpose", nested.T, from_core(np.einsum("adx,bcey,xy->abcde", a, b, c)).T
    tensor = random_tensor(rng, (2,) * 5, 2)
    yield (
        "tensor core",
        at.operator_from_core(tensor, lists),
        from_core(full(tensor).reshape((2,) * 5)),
    )
    ranks = [1, 2, 4, 3, 2, 1]
    cores = [rng.normal(size=(ranks[i], n, n, ranks[i + 1])) for i, n in enumerate(SIZES)]
    train = np.einsum("aAFb,bBGc,cCHd,dDIe,eEJf->ABCDEFGHIJ", *cores, optimize=True)
    yield "train cores", at.operator_from_tt_cores(cores), train.reshape(eye.shape)


EXAMPLES = [pytest.param(A, matrix, id=name) for name, A, matrix in examples()]


@pytest.mark.parametrize("format", FORMATS, ids=str)
@pytest.mark.parametrize(("A", "matrix"), EXAMPLES)
def test_apply_keeps_its_tolerance(A, matrix, format):
    v = random_tensor(np.random.default_rng(1), rank=8).to(format)
    exact = matrix @ full(v)
    rounding = 1e-13 * np.linalg.norm(matrix, 2) * v.norm()
    for tol in (0.1 * np.linalg.norm(exact), 0.0):
        image = A.apply(v, tol)
        assert image.tensor.format == v.format
        assert np.linalg.norm(full(image.tensor) - exact) <= image.error + rounding
        assert image.error <= tol


@pytest.mark.parametrize(("A", "matrix"), EXAMPLES)
def test_derived_bounds_hold(A, matrix):
    bounds = pickle.loads(pickle.dumps(A)).bounds()
    spectrum = np.linalg.eigvalsh((matrix + matrix.T) / 2)
    slack = 1e-12 * bounds.norm
    assert bounds.lower - slack <= spectrum[0] <= spectrum[-1] <= bounds.upper + slack
    assert np.linalg.norm(matrix, 2) <= bounds.norm + slack
    assert np.linalg.norm(matrix - bounds.center * np.eye(len(matrix)), 2) <= bounds.radius + slack
    assert bounds.symmetric == np.allclose(matrix, matrix.T)


@pytest.mark.parametrize(("A", "matrix"), EXAMPLES)
def test_each_kind_of_operator_in_an_equation(A, matrix):
    f = random_tensor(np.random.default_rng(2))
    shift = 1.2 * A.bounds().norm
    solution = at.solve(shift * at.identity(BASES) + A, f, rtol=1e-8)
    exact = np.linalg.solve(shift * np.eye(len(matrix)) + matrix, full(f))
    assert solution.guaranteed
    assert np.linalg.norm(full(solution.u) - exact) <= solution.error_bound
    assert solution.relative_error_bound <= 1e-8


@pytest.mark.parametrize("format", ["ht", "tt"])
@pytest.mark.parametrize("d", [8, 100])
def test_local_sums_have_small_cores(format, d):
    rng, basis = np.random.default_rng(3), at.basis("finite", size=5)
    factors = [at.factor("matrix", basis, matrix=rng.normal(size=(5, 5))) for _ in range(d)]
    v = random_tensor(rng, [5] * d, 1).to(format)
    assert max(at.kronsum(factors).apply(v, 0.0).tensor.ranks) == 2
    chain = sum(
        at.kron({i: factors[i].T, i + 1: factors[i + 1]}, [basis] * d) for i in range(d - 1)
    )
    assert max(chain.apply(v, 0.0).tensor.ranks) <= 4


@pytest.mark.parametrize("core", [False, True])
def test_inexact_factors_keep_the_tolerance(core):
    basis, d = at.basis("alpert", order=2), 4
    T = at.factor("volterra", basis)
    M = at.factor("multiply", basis, function=np.cos, derivative_bound=lambda n: 1.0)
    weights = np.random.default_rng(4).normal(size=(2,) * d)
    A = at.kron([3 * T] * d) - at.kronsum([T @ M] * d) + at.kron({0: M, 2: T.T}, [basis] * d)
    A = at.operator_from_core(weights, [[2 * T, M]] * d) if core else A
    terms = (at.outer([at.function(lambda x, k=k: np.sin(k * x), basis)] * d) for k in (1, 5))
    v = sum(terms).approximate(rtol=1e-2)
    reference = A.apply(v, 1e-7)
    for tol in (1e-2, 1e-4):
        image = A.apply(v, tol)
        error = (image.tensor - reference.tensor).norm()
        assert image.error / 100 <= error <= image.error + reference.error
        assert image.error <= tol


def test_bounds_of_a_large_dense_core_hold():
    rng, basis, d = np.random.default_rng(5), at.basis("finite", size=2), 11
    ranks = [1, *[3] * (d - 1), 1]
    cores = [0.04 * rng.normal(size=(ranks[k], 2, 2, ranks[k + 1])) for k in range(d)]
    matrix = np.ones((1, 1, 1))
    for core in cores:
        core[0, :, :, 0] += np.eye(2)
        matrix = np.einsum("ija,aklb->ikjlb", matrix, core)
        matrix = matrix.reshape(2 * len(matrix), 2 * len(matrix), -1)
    A, f = at.operator_from_tt_cores(cores), random_tensor(rng, [2] * d)
    assert A.bases == (basis,) * d
    bounds = A.bounds()
    probe = rng.normal(size=2**d)
    for _ in range(30):
        shifted = matrix[:, :, 0] @ probe - bounds.center * probe
        gain = np.linalg.norm(shifted) / np.linalg.norm(probe)
        probe = matrix[:, :, 0].T @ shifted - bounds.center * shifted
    assert 0.1 < gain <= bounds.radius
    solution = at.solve(A, f, rtol=1e-4, spectral_bounds=(0.3, 2))
    exact = np.linalg.solve(matrix[:, :, 0], full(f))
    assert np.linalg.norm(full(solution.u) - exact) <= solution.error_bound


def test_a_product_with_a_tensor_is_a_right_hand_side():
    A, matrix = EXAMPLES[2].values
    v = random_tensor(np.random.default_rng(6))
    image = (A @ v - v).approximate(rtol=1e-10)
    assert full(image) == pytest.approx(matrix @ full(v) - full(v), abs=1e-10 * image.norm())


@pytest.mark.parametrize("name", ["alpert", "legendre"])
def test_a_factor_shows_itself_on_one_short_line(name):
    basis = at.basis(name)
    K = at.factor("kernel", basis, kernel=lambda x, y: np.exp(x * y))
    a = at.factor("multiply", basis, function=np.cos)
    for F in (K, a, 2 * K, K + a, K @ a, at.semidefinite(K)):
        assert len(repr(F)) < 100
        assert name in repr(F)
