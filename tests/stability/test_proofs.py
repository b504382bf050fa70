"""Each proof of a least singular value, against the SVD of the whole matrix."""

import math

import numpy as np
import pytest
from adaptens_operators.stability.couplings import against_kronecker_sum
from adaptens_operators.stability.gramians import by_gramians
from adaptens_operators.stability.local_terms import by_local_groups
from adaptens_operators.stability.mass_matrices import coercivity_with_masses, splittings
from chains import (
    assembled,
    banded,
    cascade,
    convection,
    from_terms,
    ising,
    matrix,
    mixed_derivatives,
    oscillators,
)
from scipy import sparse
from scipy.linalg import block_diag

import adaptens as at
from adaptens.toolkit import Bounds, Coefficients
from adaptens.toolkit.provisional import least_eigenvalue, least_pencil_eigenvalue


def truth(terms, sizes):
    """The coercivity and the least singular value."""
    whole = assembled(terms, sizes).toarray()
    return np.linalg.eigvalsh(whole + whole.T)[0] / 2, np.linalg.svd(whole, compute_uv=False)[-1]


def test_a_kronecker_sum_without_symmetry():
    system = convection(3, 8)
    coercivity = truth(system.terms, system.sizes)[0]
    assert 0.999 * coercivity <= system.A.stability().coercivity <= coercivity


@pytest.mark.parametrize(
    "system", [mixed_derivatives(3, 10), cascade(3, 10), oscillators(3, 10), ising(9, 11.5)]
)
def test_local_groups_sharpen_towards_the_coercivity(system):
    A, coercivity = from_terms(system.terms, system.sizes), truth(system.terms, system.sizes)[0]
    bounds = list(by_local_groups(A.bases, A.terms))
    assert max(bounds) <= coercivity
    assert bounds[-1] >= 0.9 * coercivity > 0


@pytest.mark.parametrize(
    ("system", "expected"),
    [(lambda: mixed_derivatives(10, 32), 94.3), (lambda: cascade(20, 64), 0.342)],
)
def test_pairs_prove_what_the_sum_of_norms_cannot(system, expected):
    A = system().A
    assert A.bounds().lower < 0
    assert 0.94 * expected <= A.stability().coercivity <= 1.001 * expected


def test_a_coupling_against_a_kronecker_sum():
    system = mixed_derivatives(3, 10)
    A, coercivity = from_terms(system.terms, system.sizes), truth(system.terms, system.sizes)[0]
    assert 0.5 * coercivity <= against_kronecker_sum(A.terms) <= coercivity


class Position(at.Factor):
    """x u(x) on Hermite polynomials. It is unbounded."""

    basis, exact, projects = at.basis("hermite"), True, True

    def bounds(self):
        return Bounds(symmetric=True)

    def norm_on(self, indices):
        return 2 * math.sqrt(indices.max() + 1)

    def apply(self, indices, frame, tol):
        count = indices.max() + 2
        raising = np.diag(np.sqrt(np.arange(1, count)), -1)
        return Coefficients(
            self.basis.first(count), (raising + raising.T)[:, indices[:, 0]] @ frame
        )


def test_an_unbounded_coupling_against_a_kronecker_sum():
    X, bases = Position(), [Position.basis] * 3
    A = at.identity(bases) + at.kronsum([X.T @ X] * 3)
    A += 0.5 * (at.kron({0: X, 1: X}, bases) + at.kron({1: X, 2: X}, bases))
    assert A.bounds().lower == -math.inf
    assert A.stability().coercivity == pytest.approx(1)  # the least value of the polynomial
    one = at.outer([at.function(1, X.basis)] * 3)
    solution = at.solve(A, A @ one.approximate(), rtol=1e-4)
    assert solution.guaranteed
    assert (solution.u - one.approximate()).norm() <= solution.error_bound


def damped(rng, pairs):
    """Minus the matrix of a lightly damped structure, in positions and velocities."""
    blocks = [[[0, -1], [w * w, 0.04 * w]] for w in rng.uniform(1, 8, pairs)]
    return block_diag(*blocks)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["lyapunov", "sylvester", "negated", "masses", "third mode"])
def test_gramians(kind, seed):
    rng = np.random.default_rng(seed)
    F, G = damped(rng, 5), damped(rng, 5)
    E = np.eye(10) + 0.1 * rng.normal(size=(10, 10))
    terms = {
        "lyapunov": [{0: F}, {1: F}],
        "sylvester": [{0: F}, {1: G.T}],
        "negated": [{0: -F}, {1: -G}],
        "masses": [{0: E @ F, 1: E}, {0: E, 1: E @ F}],
        "third mode": [{0: F}, {1: G}, {2: banded(3, -1, 0.01, 1)}],
    }[kind]
    sizes = [10, 10, 3][: len(terms)]
    A, (coercivity, least) = from_terms(terms, sizes), truth(terms, sizes)
    assert coercivity < 0
    assert least / 20 <= max(map(by_gramians, splittings(A.bases, A.terms))) <= least


def test_gramians_prove_nothing_of_an_unstable_matrix():
    F = damped(np.random.default_rng(0), 5) - 0.08 * np.eye(10)
    A = from_terms([{0: F}, {1: F}], [10, 10])
    assert max(map(by_gramians, splittings(A.bases, A.terms))) == 0


@pytest.mark.parametrize("d", [2, 3])
def test_mass_matrices_with_a_negative_shift(d):
    K, M = 81 * banded(8, -1, 2, -1), banded(8, 1, 4, 1) / 6
    masses = dict.fromkeys(range(d), M)
    terms = [{**masses, 0: K - 15 * M}, *({**masses, i: K} for i in range(1, d))]
    A, coercivity = from_terms(terms, [8] * d), truth(terms, [8] * d)[0]
    bound = max(map(coercivity_with_masses, splittings(A.bases, A.terms)))
    assert coercivity / 3**d <= bound <= coercivity


@pytest.mark.parametrize("sizes", [[30], [6, 7], [40, 40]])
def test_a_small_indefinite_operator(sizes):
    rng = np.random.default_rng(len(sizes))
    terms = [{i: rng.normal(size=(n, n)) for i, n in enumerate(sizes)} for _ in range(2)]
    least = truth(terms, sizes)[1]
    assert 0.99 * least <= from_terms(terms, sizes).stability().least_singular <= least


def test_products_and_multiples():
    F = np.array([[1.0, 2.0], [3.0, -1.0]])
    least = np.linalg.svd(F, compute_uv=False)[-1] ** 20
    A = at.kron([matrix(F)] * 20)
    assert 0.999 * least <= A.stability().least_singular <= least
    B = at.identity(A.bases) + 0.01 * at.kronsum([matrix(np.eye(2, k=1))] * 20)
    assert 1.5 * least <= (-2 * (A @ B)).stability().least_singular <= 2 * least


@pytest.mark.parametrize("seed", range(40))
def test_random_operators(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 5, rng.integers(2, 5)).tolist()

    def drawn(n):
        return rng.normal(size=(n, n)) / 2

    terms = [{i: drawn(n) + rng.uniform(0, 3) * np.eye(n)} for i, n in enumerate(sizes)]
    for _ in range(rng.integers(4)):
        terms.append(
            {i: drawn(sizes[i]) for i in rng.choice(len(sizes), rng.integers(2, 4)).tolist()}
        )
    A, (coercivity, least) = from_terms(terms, sizes), truth(terms, sizes)
    sums = list(splittings(A.bases, A.terms))
    bounds = [*by_local_groups(A.bases, A.terms), against_kronecker_sum(A.terms)]
    assert max(*bounds, *map(coercivity_with_masses, sums)) <= coercivity
    assert max([A.stability().least_singular, *map(by_gramians, sums)]) <= least


@pytest.mark.parametrize("shift", [0.0, -0.5])
def test_sparse_eigenvalues(shift):
    n = 40
    T, one = sparse.csr_array(banded(n, -1, 2, -1)), sparse.eye_array(n)
    M = sparse.csr_array(sparse.kron(*[sparse.csr_array(banded(n, 1, 4, 1) / 6)] * 2))
    K = sparse.csr_array(
        sparse.kron(T, one) + sparse.kron(one, T) + shift * sparse.eye_array(n * n)
    )
    angle = math.pi / (n + 1)
    least = 4 - 4 * math.cos(angle) + shift
    assert least - 0.01 * abs(least) <= least_eigenvalue(K) <= least
    relative = least / ((2 + math.cos(angle)) / 3) ** 2
    assert relative - 0.2 * abs(relative) <= least_pencil_eigenvalue(K, M, 1 / 9) <= relative
