"""Arithmetic on the user's data rounds. The bound must hold for the data as they were stated."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from rationals import exact, exact_error, exact_solve, is_semidefinite
from scipy import sparse
from solve_cases import quietly

import adaptens as at

BIG = 1e12


def finite(size):
    return at.basis("finite", size=size)


def matrix(entries, basis=None):
    return at.factor("matrix", basis or finite(np.shape(entries)[0]), matrix=entries)


def ones(bases):
    return at.outer([at.function(1, basis) for basis in bases])


def assert_solves(A, stated, rtol=1e-12):
    """A u = 1 converges, with a bound that holds for the exact matrix `stated`."""
    solution = at.solve(A, ones(A.bases), rtol=rtol)
    assert solution.guaranteed
    u = exact_solve(stated, exact(np.ones(len(stated))))
    assert exact_error(solution.u, u) <= solution.error_bound


def test_a_skew_part_beside_a_huge_entry_is_kept():
    K = sparse.diags([-1.5, 3, -0.5], [-1, 0, 1], shape=(12, 12)).toarray()
    K[0, 0] = K[-1, -1] = 1e30
    scaling = np.diag(K) ** -0.5
    D, stated = at.factor("diagonal", finite(12), values=scaling), exact(np.diag(scaling))
    assert_solves(at.kron([D @ matrix(K) @ D]), stated @ exact(K) @ stated)


def test_a_matrix_times_its_inverse():
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
    K = Q * np.logspace(0, 10, 8) @ Q.T
    P = np.linalg.inv(K)
    assert_solves(at.kron([matrix(P)]) @ at.kron([matrix(K)]), exact(P) @ exact(K), rtol=1e-10)


def nearly_equal(size=6):
    G, difference = np.random.default_rng(1).normal(size=(2, size, size))
    return 2 * np.eye(size), G, G + 0.02 / BIG * difference


@pytest.mark.parametrize("weights", [None, [0.1, 0.2, 0.3, 0.15, 0.15, 0.1]])
@pytest.mark.parametrize("level", ["factors", "operators"])
def test_matrices_that_cancel(level, weights):
    basis = at.basis("finite", size=6, weights=weights)
    S, G, H = (matrix(entries, basis) for entries in nearly_equal())
    if level == "factors":
        A = at.kron([S + BIG * G - BIG * H])
    else:
        A = at.kron([S]) + BIG * at.kron([G]) - BIG * at.kron([H])
    S, G, H = map(exact, nearly_equal())
    assert_solves(A, S + Fraction(BIG) * (G - H))
    assert_solves(pickle.loads(pickle.dumps(A)), S + Fraction(BIG) * (G - H))


@pytest.mark.parametrize("format", ["ht", "tt"])
def test_train_cores_that_cancel(format):
    S, G, H = nearly_equal()
    first = np.stack([S, G, H], axis=-1)[None]
    second = np.stack([weight * np.eye(2) for weight in (1, BIG, -BIG)])[..., None]
    A = at.operator_from_tt_cores([first, second])
    stated = np.kron(exact(S) + Fraction(BIG) * (exact(G) - exact(H)), exact(np.eye(2)))
    solution = at.solve(A, ones(A.bases), rtol=1e-12, format=format)
    u = exact_solve(stated, exact(np.ones(12)))
    assert exact_error(solution.u, u) <= solution.error_bound


@pytest.mark.parametrize(
    "weighted",
    [
        lambda B, big, small: big * B + small * B - big * B,
        lambda B, big, small: small * (big * B) - (big * B) / 4 - (big * B) / 20 + B / 8,
    ],
)
@pytest.mark.parametrize("modes", [1, 2])
def test_weights_that_cancel(weighted, modes):
    G = np.array([[0.3, 0.7], [-0.1, 0.2]])
    B, stated = at.kron([matrix(G)] * modes), np.kron(exact(G), exact(G)) if modes > 1 else exact(G)
    stated = exact(np.eye(2**modes)) + weighted(stated, Fraction(BIG), Fraction(0.3))
    assert_solves(at.identity(B.bases) + weighted(B, BIG, 0.3), stated)


def test_a_skew_part_that_was_dropped_is_counted():
    K = np.array([[1, 1e-16], [-1e-16, 1]])
    assert matrix(K).bounds().symmetric
    assert_solves(
        at.kron([1e16 * (matrix(K) - matrix(np.eye(2))) + matrix(np.eye(2))]),
        Fraction(1e16) * (exact(K) - exact(np.eye(2))) + exact(np.eye(2)),
    )


def test_an_indefinite_matrix_is_not_called_coercive():
    a = 1 - 1.7e-15
    A = at.kron([matrix([[a, -1], [-1, a]])]) + 1e-15 * at.identity([finite(2)])
    assert A.bounds().lower <= Fraction(a) - 1 + Fraction(1e-15) < 0


@pytest.mark.parametrize("size", [5, 600])
def test_a_semidefinite_matrix_keeps_its_zero(size):
    neumann = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(size, size)).tolil()
    neumann[0, 0] = neumann[-1, -1] = 1
    assert matrix(0.1 * neumann).bounds().lower == 0


@pytest.mark.parametrize("seed", range(40))
def test_spectral_bounds_near_zero(seed):
    """The Laplacian of a graph is singular, and rounding its diagonal tips it either way."""
    rng = np.random.default_rng(seed)
    edges = np.triu(10 ** rng.uniform(-2, 2, (4, 4)), 1)
    L = np.diag((edges + edges.T).sum(axis=1) * (1 + 2e-16 * rng.integers(-4, 4))) - edges - edges.T
    weight, shift = rng.uniform(0.1, 3), 1e-14 * rng.normal()
    I = at.factor("identity", finite(4))  # noqa: E741
    stated = Fraction(weight) * exact(L) + Fraction(shift) * exact(np.eye(4))
    for A in (weight * matrix(L) + shift * I, weight * at.kron([matrix(L)]) + shift * at.kron([I])):
        assert is_semidefinite(stated - Fraction(A.bounds().lower) * exact(np.eye(4)))
        assert is_semidefinite(Fraction(A.bounds().upper) * exact(np.eye(4)) - stated)


@pytest.mark.parametrize(("modes", "format"), [(1, "ht"), (2, "ht"), (2, "tt"), (2, "tucker")])
def test_a_long_vector(modes, format):
    bases = [finite(10**6), finite(2)][:modes]
    solution = at.solve(2 * at.identity(bases), ones(bases), rtol=1e-12, format=format)
    values = solution.u.on_grid([np.arange(basis.size) for basis in bases])
    assert np.linalg.norm(values - 0.5) <= solution.error_bound
    value, bound = solution.functional(ones(bases))
    assert abs(value - values.size / 2) <= bound


@pytest.mark.parametrize("format", ["ht", "tucker"])
def test_a_sum_of_long_frames(format):
    bases = [finite(10**6), finite(2)]
    alternating = at.outer([at.function(np.arange(basis.size) % 2, basis) for basis in bases])
    u, v = (f.approximate(format=format) for f in (ones(bases), alternating))
    grid = [np.arange(basis.size) for basis in bases]
    errors = (u + v).on_grid(grid) - u.on_grid(grid) - v.on_grid(grid)
    assert np.linalg.norm(errors) <= 4e-15 * (u + v).norm()


@pytest.mark.parametrize(
    ("size", "form"), [(10**6, sparse.csr_array), (1500, sparse.coo_array.toarray)]
)
def test_a_matrix_with_long_rows(size, form):
    """A row of equal entries meets a constant vector, so all roundings lean one way."""
    rows = 1 if size > 10**4 else size
    entry = 0.7 / math.sqrt(size * rows)
    M = form(
        sparse.coo_array(
            (np.full(rows * size, entry), np.divmod(np.arange(rows * size), size)), (size, size)
        )
    )
    image = matrix(M).apply(finite(size).first(size), np.full((size, 2), 0.1), 0.0)
    wanted = size * Fraction(entry) * Fraction(0.1)
    assert abs(Fraction(image.values[0, 0]) / wanted - 1) < 2e-15


def test_a_solve_with_one_long_row():
    size = 10**6
    row = sparse.coo_array((np.full(size, 7e-4), (np.zeros(size), np.arange(size))), (size, size))
    A = at.identity([finite(size)]) + at.kron([matrix(row)])
    solution = at.solve(A, ones(A.bases), rtol=1e-12)
    u = np.ones(size)
    u[0] = (1 - Fraction(7e-4) * (size - 1)) / (1 + Fraction(7e-4))
    assert np.linalg.norm(solution.u.on_grid([np.arange(size)]) - u) <= solution.error_bound


def close_trains():
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(1, 5, 2)), rng.normal(size=(2, 5, 1))
    other = left * (1 + 1e-12 * rng.normal(size=left.shape))
    difference = (exact(left[0]) - exact(other[0])) @ exact(right[..., 0])
    return [left, right], [other, right], difference.ravel()


@pytest.mark.parametrize(
    "way",
    [
        lambda D: D,
        lambda D: 4 * D.to("tucker") / 4,
        lambda D: pickle.loads(pickle.dumps(D)),
        lambda D: at.identity(D.bases) @ D,
        lambda D: D + 0 * ones(D.bases),
        lambda D: at.series(lambda k: D * float(k == 0), lambda n: 1e-10 * (n == 0)),
    ],
)
def test_tensors_that_cancel(way):
    first, second, difference = close_trains()
    f = way(at.from_tt_cores(first) - at.from_tt_cores(second))
    solution = quietly(at.identity(f.bases), f)
    assert exact_error(solution.u, difference) <= solution.error_bound < 1e-12
    assert at.solve(at.identity(f.bases), f, atol=1e-12).converged


def test_a_difference_within_train_cores():
    first, second, difference = close_trains()
    cores = [np.concatenate([first[0], -second[0]], 2), np.concatenate([first[1], second[1]])]
    f = at.from_tt_cores(cores)
    solution = quietly(at.identity(f.bases), f)
    assert exact_error(solution.u, difference) <= solution.error_bound < 1e-12


def test_a_difference_as_a_functional():
    first, second, difference = close_trains()
    g = at.from_tt_cores(first) - at.from_tt_cores(second)
    value, bound = at.solve(at.identity(g.bases), ones(g.bases), rtol=1e-12).functional(g)
    assert abs(Fraction(value) - difference.sum()) <= bound < 1e-11


@pytest.mark.parametrize("as_tensor", [False, True])
def test_multiples_of_one_right_hand_side_that_cancel(as_tensor):
    f = ones([finite(2)] * 2)
    f = f.approximate() if as_tensor else f
    solution = quietly(at.identity(f.bases), 0.3 * (BIG * f) - (0.3 * BIG - 1) * f)
    weight = Fraction(0.3) * Fraction(BIG) - Fraction(0.3 * BIG - 1)
    assert exact_error(solution.u, weight * exact(np.ones(4))) <= solution.error_bound


def test_a_result_carries_no_cancellation_of_its_solve():
    u = ones([finite(3)] * 2).approximate()
    for _ in range(60):
        u = at.solve(2 * at.identity(u.bases), u, rtol=1e-12, x0=u).u
    assert u.norm_bound() == u.norm() == pytest.approx(3 * 0.5**60)


@pytest.mark.parametrize("method", ["auto", "sweep", "richardson"])
def test_a_residual_that_is_exactly_zero(method):
    f = at.outer([at.function([1e-4, 1], finite(2))])
    solution = at.solve(at.kron([matrix([[1, 0], [-1, 1]])]), f, method=method)
    assert exact_error(solution.u, exact([1e-4, 1e-4]) + exact([0, 1])) <= solution.error_bound
