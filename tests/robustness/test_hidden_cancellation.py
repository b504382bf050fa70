"""Terms that cancel further than their floats or their typical sizes show."""

import math
from fractions import Fraction
from functools import reduce
from operator import matmul

import numpy as np
import pytest
from rationals import exact, exact_error, exact_solve
from solve_cases import quietly

import adaptens as at
from adaptens.toolkit import PerMode, tensor_from_columns

PAIR = at.basis("finite", size=2)
SWAP, UPPER = np.array([[0.0, 1.0], [1.0, 0.0]]), np.array([[0.0, 1.0], [0.0, 0.0]])
BASE = np.array([[1.1, 0.3], [0.3, 0.7]])


def matrix(entries):
    return at.factor("matrix", PAIR, matrix=entries)


def mixing_train(modes, stay, move, first=(1.0, 1.0), last=(0.5, 0.5)):
    """A multiple of I whose 2^modes paths all have one sign."""
    weights = [[first], *[[[stay, move], [move, stay]]] * (modes - 2), np.transpose([last])]
    return at.operator_from_tt_cores([np.einsum("ab,ij->aijb", w, np.eye(2)) for w in weights])


def unit_tensor(modes):
    columns = np.random.default_rng(0).normal(size=(2, modes, 2))
    columns /= np.linalg.norm(columns, axis=2, keepdims=True)
    u, v = (at.from_tt_cores(list(part[:, None, :, None])) for part in columns)
    return (u + v).recompress(rtol=1e-14)


def test_paths_of_a_core_that_add_up_in_phase():
    u, h = unit_tensor(60), 2.0**-30
    A, B = mixing_train(60, 0.5, 0.5), mixing_train(60, 0.55, 1 - 0.55, (1 + h, 1 + h))
    assert (A @ u).norm_bound() >= u.norm()
    solution = quietly(at.identity(u.bases), (B @ u - A @ u) / h, rtol=1e-8)
    assert solution.guaranteed
    assert (solution.u - u).norm() <= solution.error_bound < 0.01


@pytest.mark.parametrize("is_tensor", [True, False])
def test_paths_that_cancel_within_one_core(is_tensor):
    u, h = unit_tensor(60), 2.0**-30
    f = u if is_tensor else at.identity(u.bases) @ u
    mixing = np.kron(np.diag([1, 0]), [[0.55, 1 - 0.55], [1 - 0.55, 0.55]])
    mixing[2:, 2:] = 0.5
    weights = [[[1 + h, 1 + h, -1, -1]], *[mixing] * 58, np.full((4, 1), 0.5 / h)]
    A = at.operator_from_tt_cores([np.einsum("ab,ij->aijb", w, np.eye(2)) for w in weights])
    solution = quietly(at.identity(u.bases), A @ f, rtol=1e-8)
    assert (solution.u - u).norm() <= solution.error_bound < 0.1


def test_the_bounds_of_a_very_long_core():
    bounds = mixing_train(10_000, 0.5, 0.5 + 2**-53).bounds()
    assert bounds.lower <= 1 + 9_998 * 2**-53 <= bounds.norm


def of_sums(h):
    P, K = 0.1 * matrix(BASE), matrix(SWAP)
    return at.kron([P + h * K]) - at.kron([P + h / 2 * K]), SWAP / 2


def of_products(h):
    S, K = matrix(BASE), matrix(SWAP)
    return at.kron([(S + h * K) @ S]) - at.kron([(S + h / 2 * K) @ S]), SWAP @ BASE / 2


def of_adjoints(h):
    G = at.kron([0.1 * matrix(BASE) + h * matrix(UPPER + SWAP)])
    return G - G.T, UPPER - UPPER.T


@pytest.mark.parametrize(
    ("difference", "h"), [(of_sums, 2.0**-120), (of_products, 2.0**-90), (of_adjoints, 2.0**-120)]
)
def test_matrices_with_equal_enclosures_do_not_cancel(difference, h):
    operator, quotient = difference(h)
    assert (operator / h).bounds().norm >= np.linalg.norm(quotient, 2)


def test_equal_arithmetic_still_gives_equal_matrices():
    F, G = (matrix(BASE + UPPER) @ matrix(BASE) / 3 for _ in range(2))
    assert F.rounding_error() > 0
    assert (at.kron([F, F]) - at.kron([G, G])).bounds().norm == 0
    assert (F + G.T).T == F + G.T


def test_a_skew_part_that_was_lost_in_a_sum():
    S = matrix(BASE)
    G = (1e33 * S + matrix(UPPER - UPPER.T)) - 1e33 * S
    assert not G.bounds().symmetric
    assert (1e33 * S + matrix(SWAP) - 1e33 * S).bounds().symmetric


def test_a_sum_of_factors_whose_matrices_cancel():
    P = np.array([[3.0, 1.0], [1.0, 7.0]])
    rest = Fraction(0.1) * exact(P) - exact(0.1 * P)
    N = 1e-20 * SWAP - rest.astype(float)
    F = 0.1 * at.semidefinite(matrix(P)) - at.semidefinite(matrix(0.1 * P)) + matrix(N)
    solution = quietly(at.kron([F]), at.outer([at.function(1, PAIR)]))
    u = exact_solve(rest + exact(N), exact(np.ones(2)))
    assert exact_error(solution.u, u) <= solution.error_bound


def test_a_sampled_norm_of_zero_is_still_an_estimate():
    L = at.basis("legendre")
    D = at.kron([at.factor("diagonal", L, values=lambda n: 0.4 * (n > 1500))])
    one, step = (at.outer([at.function(g, L)]) for g in (1, lambda x: 1.0 * (x > 0.5)))
    assert "only sampled" in quietly(at.identity([L]), one + D @ step, rtol=1e-4).caveats[0]


def test_a_row_that_cancels_beside_paths_in_phase():
    triple, row = at.basis("finite", size=3), np.array([0.1, 0.2, -0.3])
    K = at.factor("matrix", triple, matrix=np.outer([1, 0, 0], row))
    core = 0
    for mode in range(1, 61):
        core = np.ones((1, 2, 1)), [core, mode]
    A = at.operator_from_core(core, [[K], *[[matrix(np.eye(2)), matrix(np.diag([1, 0.5]))]] * 60])
    v = at.outer([at.function(1, triple), *[at.function([1, 0], PAIR)] * 60]).approximate()
    solution = quietly(at.identity(A.bases), A @ v, rtol=1e-12)
    assert abs(solution.u([0] * 61) - exact(row).sum() * 2**60) <= solution.error_bound < 1e6


def test_unbounded_factors_with_a_bounded_sum():
    H = at.basis("hermite")
    X, identity = at.factor("position", H), at.factor("identity", H)
    square = (X + identity) @ (X + identity)
    F = square @ square - 4 * X - 6 * X @ X - 4 * X @ X @ X - X @ X @ X @ X
    column = H.first(1000), np.random.default_rng(0).normal(size=1000)
    v = tensor_from_columns((H,), PerMode.of([column]), at.format("ht"))
    solution = quietly(at.identity([H]), at.kron([F]) @ v, rtol=1e-12)
    assert (solution.u - v).norm() <= solution.error_bound < 1e-4


@pytest.mark.parametrize(("size", "is_proved"), [(1.0, True), (15.0, True), (1e6, False)])
def test_a_tensor_as_a_core_whose_small_entries_weigh_large_factors(size, is_proved):
    values, core = np.array([1.0, 0.5]), np.zeros((2, 2, 2))
    core[0, 0, 0], core[1, 1, 1], core[1, 0, 1] = size**-3, 1, 1 / size
    tensor = at.from_tt_cores([np.eye(2)[None], core, np.eye(2)[:, :, None]]).to("ht")
    A = at.operator_from_core(tensor, [[matrix(np.diag(size * values)), matrix(np.eye(2))]] * 3)
    u = 1 / (np.einsum("i,j,k", values, values, values) + 1 + values[:, None])
    for operator in A, A.T:
        solution = at.solve(operator, at.outer([at.function(1, PAIR)] * 3), rtol=1e-9)
        assert solution.guaranteed == is_proved
        if is_proved:
            assert exact_error(solution.u, exact(u.ravel())) <= solution.error_bound
        else:
            assert "given as a Tensor" in solution.caveats[0]


def test_a_tensor_as_a_core_over_equal_factors_that_cancel():
    first, second = np.array([[7.0, 6], [5, 3], [-12, -9]]), np.array([[1.0, 2], [3, 7]])
    core, F = at.from_tt_cores([first[None], second[:, :, None]]), matrix(np.diag([1e4, 5e3]))
    zero = at.operator_from_core(core, [[F] * 3, [matrix(np.eye(2)), matrix(np.diag([1, 0.5]))]])
    f = at.outer([at.function(1, PAIR)] * 2)
    solution = quietly(at.identity(zero.bases) + zero, f, rtol=1e-12)
    assert exact_error(solution.u, 1) <= solution.error_bound < 1e-6


def test_a_sum_of_tensors_as_a_core_over_an_unbounded_factor():
    H = at.basis("hermite")
    X, core = at.factor("position", H), at.from_tt_cores([np.ones((1, 2, 1))])
    A = at.operator_from_core(3 * core - 2 * core, [[at.factor("identity", H), X @ X]])
    assert at.solve(A, at.outer([at.function(1, H)]), rtol=1e-2).converged


@pytest.mark.parametrize("format", ["ht", "tt"])
def test_ranks_that_cancel_at_the_point_where_paths_add_up_in_phase(format):
    core = 0
    for mode in range(1, 64):
        core = np.ones((2 if mode == 1 else 1, 2, 1)), [core, mode]
    A = at.operator_from_core(core, [[matrix(np.diag([x, 0])) for x in (1, 0.75)]] * 64)
    B, C = np.random.default_rng(1).normal(size=(2, 2, 2, 2))
    C[1, 0, 0] = -B[0, 0, 0] * C[0, 0, 0] / B[0, 0, 1]
    first = np.array([1.0, 0]).reshape(1, 2, 1)
    v = at.from_tt_cores([np.eye(2)[None], B, C, np.eye(2)[:, :, None], *[first] * 60])
    solution = quietly(at.identity(A.bases), A @ v, atol=1e-9, format=format)
    value = exact(B[0, 0]) @ exact(C[:, 0, 0]) * Fraction(7, 4) ** 64
    assert abs(Fraction(solution.u([0] * 64)) - value) <= solution.error_bound < 1e5


def test_a_dense_core_over_unbounded_factors_is_solved():
    basis, powers = at.basis("legendre"), np.arange(4)
    factors = [
        at.factor("diagonal", basis, values=lambda n, k=k: (1.0 + n) ** k, lower_bound=1)
        for k in powers
    ]
    core = np.random.default_rng(0).random((4,) * 4)
    A = at.operator_from_core(core, [factors] * 4)
    f = at.outer([at.function(lambda x: 1 + x, basis)] * 4)
    solution = quietly(A, f, rtol=1e-7, spectral_bounds=(core.sum(), math.inf))
    # The first two members are eigenvectors. At the Gauss nodes, the second is -1 and 1.
    values, parts = np.array([[1.0], [2.0]]) ** powers, [1.5, 12**-0.5]
    exact = np.einsum("i,j,k,l", *[parts] * 4) / np.einsum("abcd,ia,jb,kc,ld", core, *[values] * 4)
    nodes = 0.5 + np.array([-1, 1]) * 12**-0.5
    at_nodes = np.einsum("ijkl,ai,bj,ck,dl", exact, *[np.array([[1, -1], [1, 1]])] * 4).ravel()
    points = np.stack(np.meshgrid(*[nodes] * 4, indexing="ij"), axis=-1).reshape(-1, 4)
    assert solution.converged
    assert solution.guaranteed
    assert np.sqrt(np.mean((solution.u(points) - at_nodes) ** 2)) <= solution.error_bound


def cancelling_paths(d=10, k=16, seed=0):
    """A dense core for I + weight * P x ... x P, and the weight: what two terms of 2^30 leave."""
    rng, node, products = np.random.default_rng(seed), 0, [Fraction(1)] * 2
    for mode in range(1, d):
        rows, array = rng.uniform(0.5, 1.5, (2, k)) / k, np.zeros((3, k + 1, 3))
        if mode == d - 1:
            ratio = products[0] * sum(map(Fraction, rows[0])) / products[1] / rows[1].sum()
            rows *= [[2.0**30], [-(2.0**30) * ratio]]
        array[0, 0, 0], array[1, 1:, 1], array[2, 1:, 2] = 1, *rows
        products = [p * sum(map(Fraction, row)) for p, row in zip(products, rows, strict=True)]
        node = (array.sum(axis=-1) if mode == d - 1 else array), [node, mode]
    one, P = at.factor("identity", PAIR), matrix(np.diag([0.0, 1.0]))
    return at.operator_from_core(node, [[one, P, P]] + [[one] + [P] * k] * (d - 1)), sum(products)


def corner(index, d=10):
    return at.from_tt_cores([np.eye(2)[index].reshape(1, 2, 1)] * d)


@pytest.mark.parametrize("seed", range(4))
def test_a_dense_core_cancels_on_the_image_of_an_inner_operator(seed):
    C, weight = cancelling_paths(seed=seed)
    A = C @ at.kron([matrix(SWAP)] * 10)
    solution = quietly(A, corner(1), rtol=1e-8, format="tt")
    assert solution.guaranteed
    assert abs(solution.u([0] * 10) - 1 / (1 + weight)) <= solution.error_bound < 1e-2
    image = quietly(at.identity(A.bases), A @ corner(0), rtol=1e-8, format="tt")
    assert abs(image.u([1] * 10) - (1 + weight)) <= image.error_bound < 1e-2


@pytest.mark.parametrize("wrapped", [lambda A: A, at.semidefinite])
@pytest.mark.parametrize("seed", range(3))
def test_sigma_of_a_sum_allows_for_all_paths_of_a_dense_core(seed, wrapped):
    C, weight = cancelling_paths(seed=seed)
    shift = 0.3 * (1e-8 - 1 - float(weight))
    A = wrapped(0.3 * C) + shift * at.kron([matrix(np.diag([0.0, 1.0]))] * 10)
    least = Fraction(0.3) * (1 + weight) + Fraction(shift)
    assert A.stability().least_singular <= least
    assert A.eigenvalue_floors(1)[0] <= least


def test_unbounded_terms_cancel_within_the_factors_of_a_dense_core():
    line = at.basis("hermite")
    x, one = 1e6 * at.factor("position", line), at.factor("identity", line)
    factors = [[x @ x - (x + one) @ (x - one)] * 128, [at.factor("identity", PAIR)]]
    A = at.operator_from_core(np.full((128, 1), 1 / 128), factors)  # the identity
    f = at.outer([at.function(lambda x: 1 + x + x**3 / 7, line), at.function(1, PAIR)])
    solution = quietly(A, f, rtol=1e-8, method="richardson")
    assert (solution.u - f.approximate(rtol=1e-13)).norm() <= solution.error_bound


def error_under_the_normal_law(solution, exact):
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    misfit = solution.u.on_grid([nodes]).ravel() - exact(nodes)
    return math.sqrt(weights @ misfit**2 / weights.sum())


@pytest.mark.parametrize("wrapped", [lambda F: F, at.semidefinite])
def test_terms_cancel_in_a_factor_that_acts_on_an_inexact_image(wrapped):
    line = at.basis("hermite")
    x, one = at.factor("position", line), at.factor("identity", line)
    constant, A = at.outer([at.function(1, line)]).approximate(), at.identity([line])
    G = at.factor("multiply", line, function=lambda t: np.cos(6 * t + 1))
    F = 1e12 * (x @ (x + one) - x @ x - x) + G  # which is G
    solution = quietly(A, at.kron([F @ G @ x]) @ constant, rtol=1e-10)
    error = error_under_the_normal_law(solution, lambda t: np.cos(6 * t + 1) ** 2 * t)
    assert error <= solution.error_bound
    power = reduce(matmul, [x] * 12)
    F = power @ (x + one) - power @ x - power + one  # which is the identity
    solution = quietly(A, at.kron([wrapped(F) @ G]) @ constant, rtol=1e-6)
    assert error_under_the_normal_law(solution, lambda t: np.cos(6 * t + 1)) <= solution.error_bound
