"""Badly conditioned and unbounded operators, each against an answer found another way."""

import itertools
import math

import numpy as np
import pytest
from scipy import fft, integrate, sparse
from scipy.sparse.linalg import spsolve
from true_errors import full, gauss_rule, l2_distance, placed

import adaptens as at
from adaptens.testing._dense import block
from adaptens.toolkit import exponential_sum


def second_difference(n):
    return sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n))


@pytest.mark.parametrize("accuracy", [0.5, 0.1, 1e-4, 1e-12])
@pytest.mark.parametrize("high", [3.0, 3e12])
def test_exponential_sums_keep_their_accuracy(accuracy, high):
    weights, rates = exponential_sum(3.0, high, accuracy)
    t = np.geomspace(3.0, 1e3 * high, 5000)
    ratio = t * (np.exp(-np.outer(t, rates)) @ weights)
    assert accuracy / 20 < np.abs(ratio[t <= high] - 1).max() <= accuracy or high == 3.0
    assert ratio.min() >= 1 - accuracy


def lyapunov(n):
    basis = at.basis("finite", size=n)
    T = at.factor("matrix", basis, matrix=second_difference(n))
    return at.solve(at.kronsum([T, T]), at.outer([at.function(np.ones(n), basis)] * 2), rtol=1e-5)


def test_a_large_lyapunov_equation():
    solution = lyapunov(10_000)
    trace = solution.u(np.repeat(np.arange(10_000), 2).reshape(-1, 2)).sum()
    assert solution.guaranteed
    assert abs(trace - 41_679_167_500) <= math.sqrt(max(solution.u.ranks)) * solution.error_bound


@pytest.mark.parametrize("n", [200, 2000])
def test_the_whole_error_of_a_lyapunov_equation(n):
    solution = lyapunov(n)
    values = 4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2
    load = fft.dstn(np.ones((n, n)), type=1, norm="ortho")
    exact = fft.dstn(load / np.add.outer(values, values), type=1, norm="ortho")
    assert np.linalg.norm(full(solution.u) - exact.ravel()) <= solution.error_bound


def markov_chain(weights, d=32):
    basis = at.basis("finite", size=2, weights=weights)
    Q = at.kronsum([at.factor("matrix", basis, matrix=[[-1, 1], [9, -9]])] * d)
    return at.identity([basis] * d) - Q, at.outer([at.function([1, 0], basis)] * d)


def test_a_reversible_chain_with_its_weights():
    solution = at.solve(*markov_chain((0.9, 0.1)), rtol=1e-9)
    exact = sum(math.comb(32, k) * 0.9 ** (32 - k) * 0.1**k / (1 + 10 * k) for k in range(33))
    assert exact == pytest.approx(0.0713093128, abs=1e-10)
    assert solution.guaranteed
    assert abs(solution.u(np.zeros(32)) - exact) <= solution.error_bound / 0.9**16


def test_ornstein_uhlenbeck():
    d, a, basis = 100, 0.1, at.basis("hermite")
    degree = at.factor("diagonal", basis, values=lambda n: n)
    f = at.outer([at.function(lambda x: np.exp(a * x - a * a / 2), basis)] * d)
    solution = at.solve(at.identity([basis] * d) + at.kronsum([degree] * d), f, rtol=1e-9)
    # u is the integral over s in (0, 1) of the product of exp(s a x - (s a)^2 / 2).
    s, weights = np.polynomial.legendre.leggauss(12)
    s, (x, w) = a * (s + 1) / 2, np.polynomial.hermite_e.hermegauss(30)
    exact = np.exp(np.outer(x, s) - s * s / 2)
    error = l2_distance(solution.u, weights / 2, lambda i, _: exact, (x, w / w.sum()))
    assert error <= solution.error_bound
    assert solution.u(np.zeros(d)) == pytest.approx(0.8556243919, abs=1e-8)
    assert abs(solution.u.mean() - 1) <= solution.error_bound
    assert solution.u.variance() == pytest.approx(0.3179021515, abs=3 * solution.error_bound)


def test_periodic_diffusion():
    d, basis = 6, at.basis("fourier")
    stiffness = at.factor("diagonal", basis, values=lambda n: (2 * np.pi * ((n + 1) // 2)) ** 2)
    f = at.outer([at.function(lambda x: 1 + np.sin(2 * np.pi * x), basis)] * d)
    solution = at.solve(at.identity([basis] * d) + at.kronsum([stiffness] * d), f, rtol=1e-8)

    def heat(t):
        return math.exp(-t) * (1 + math.exp(-4 * np.pi**2 * t)) ** d

    exact = integrate.quad(heat, 0, 1, epsabs=1e-13)[0] + math.exp(-1)
    assert abs(solution.u([0.25] * d) - exact) <= 3 ** (d / 2) * solution.error_bound


def potential_problem(n):
    basis, x = at.basis("finite", size=n), np.arange(1, n + 1) / (n + 1)
    laplacian = at.kronsum(
        [at.factor("matrix", basis, matrix=second_difference(n) * (n + 1) ** 2)] * 3
    )
    A = laplacian + 50 * at.kron([at.factor("matrix", basis, matrix=sparse.diags(x))] * 3)
    f = at.outer([at.function(1, basis)] * 3)
    return at.solve(A, f, rtol=1e-6, preconditioner=laplacian), x


def test_a_sum_preconditions_a_potential_in_steps_that_do_not_grow():
    small, x = potential_problem(20)
    T = second_difference(20) * 21**2
    potential = sparse.diags(50 * np.einsum("i,j,k->ijk", x, x, x).ravel())
    exact = spsolve((sparse.kronsum(sparse.kronsum(T, T), T) + potential).tocsc(), np.ones(8000))
    assert np.linalg.norm(full(small.u) - exact) <= small.error_bound
    assert len(potential_problem(1000)[0].history) <= len(small.history) + 1


@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e4])
def test_a_kron_preconditions_whatever_its_scale(scale):
    rng, basis = np.random.default_rng(0), at.basis("finite", size=9)
    stiff, other = second_difference(9).toarray(), 0.02 * rng.normal(size=(9, 9))
    B = at.kron([at.factor("matrix", basis, matrix=stiff)] * 3)
    A = B + 0.01 * at.kron({1: at.factor("matrix", basis, matrix=other)}, [basis] * 3)
    matrix = placed(dict.fromkeys(range(3), stiff), [9] * 3) + 0.01 * placed({1: other}, [9] * 3)
    load = at.outer([at.function(1, basis)] * 3)
    solution = at.solve(A, load, rtol=1e-6, preconditioner=scale * B)
    exact = np.linalg.solve(matrix, np.ones(729))
    assert np.linalg.norm(full(solution.u) - exact) <= solution.error_bound
    assert len(solution.history) < 20


def test_what_cannot_precondition_is_refused():
    A, f = at.problem("volterra", d=2)
    with pytest.raises(ValueError, match="preconditioner must be"):
        at.solve(A, f, preconditioner=A)


def test_crank_nicolson_steps_on_train_cores():
    d, dt, eye, zero = 6, 0.05, np.eye(3), np.zeros((3, 3))
    hop = np.array([[-1.0, 1, 0], [0.5, -1.5, 1], [0, 2, -2]])
    left, right = np.diag([0.0, 0.5, 1]), np.array([[-1.0, 1, 0], [0, -1, 1], [0, 0, 0]])
    core = np.array([[eye, left, hop], [zero, zero, right], [zero, zero, eye]]).transpose(
        0, 2, 3, 1
    )
    Q = at.operator_from_tt_cores([core[:1], *[core] * (d - 2), core[..., 2:]])
    matrix = sum(placed({i: hop}, [3] * d) for i in range(d))
    matrix += sum(placed({i: left, i + 1: right}, [3] * d) for i in range(d - 1))
    identity = at.identity(Q.bases)
    implicit, explicit = identity - dt / 2 * Q, identity + dt / 2 * Q
    backward = sparse.csc_array(np.eye(3**d) - dt / 2 * matrix)
    growth = np.linalg.norm(np.linalg.solve(backward.toarray(), np.eye(3**d) + dt / 2 * matrix), 2)
    u = at.from_tt_cores([np.array([1.0, 0.5, 0]).reshape(1, 3, 1)] * d)
    exact, bound = full(u), 0.0
    for _ in range(10):
        solution = at.solve(implicit, explicit @ u, rtol=1e-8, x0=u)
        u, bound = solution.u, growth * bound + solution.error_bound
        exact = spsolve(backward, exact + dt / 2 * (matrix @ exact))
    assert np.linalg.norm(full(u) - exact) <= bound < 1e-6 * np.linalg.norm(exact)


@pytest.mark.parametrize("basis", [at.basis("alpert", order=10), at.basis("legendre")], ids=str)
def test_a_badly_conditioned_sum_of_integral_operators(basis):
    d = 3
    F = np.pi / 2 * at.factor("volterra", basis)
    # F F^T has the eigenfunctions sin(odd pi x / 2), with the eigenvalues odd^-2.
    odd = np.array([1, 3, 7])
    g = at.function(lambda x: np.sin(np.outer(x, odd) * np.pi / 2).sum(axis=1), basis)
    A = at.identity([basis] * d) + 1e5 * at.kronsum([F @ F.T] * d)
    solution = at.solve(A, at.outer([g] * d), rtol=1e-3)
    triples = np.array(list(itertools.product(odd, repeat=d)))
    weights = 1 / (1 + 1e5 * (1.0 / triples**2).sum(axis=1))
    rule = gauss_rule(np.linspace(0, 1, 65), 12)
    error = l2_distance(
        solution.u, weights, lambda i, x: np.sin(np.outer(x, triples[:, i]) * np.pi / 2), rule
    )
    assert error <= solution.error_bound
    assert len(solution.history) < 40


def test_a_chain_without_weights_is_solved_all_the_same():
    solution = at.solve(*markov_chain(None, d=10), rtol=1e-8)
    Q = sum(placed({i: np.array([[-1, 1], [9, -9]])}, [2] * 10) for i in range(10))
    exact = np.linalg.solve(np.eye(1024) - Q, np.eye(1024)[0])
    assert solution.guaranteed
    assert np.linalg.norm(full(solution.u) - exact) <= solution.error_bound


def unbounded_factors():
    basis = at.basis("legendre")
    D = at.factor("diagonal", basis, values=lambda n: n, lower_bound=0)
    return D, at.factor("identity", basis), at.factor("volterra", basis)


@pytest.mark.parametrize(
    ("build", "diagonal"),
    [
        (lambda D, one: at.kron([one + D, one + D]), lambda m, n: (1 + m) * (1 + n)),
        (lambda D, one: at.kronsum([one + D @ D, one]), lambda m, n: 2 + m * m + 0 * n),
        (lambda D, one: at.kronsum([1.5 * one - D, -D]), lambda m, n: 1.5 - m - n),
    ],
)
def test_sweeps_take_unbounded_factors_outside_a_definite_sum(build, diagonal):
    D, one, _ = unbounded_factors()
    f = at.outer([at.function(np.exp, D.basis)] * 2).approximate(rtol=1e-12)
    solution = at.solve(build(D, one), f, rtol=1e-8)
    rows = D.basis.first(20)
    exact = block(f, [rows, rows]) / diagonal(rows, rows.T)
    assert np.linalg.norm(block(solution.u, [rows, rows]) - exact) <= solution.error_bound


def test_an_unbounded_factor_may_stand_beside_an_approximation():
    D, one, _ = unbounded_factors()
    M = at.factor("multiply", D.basis, function=np.exp, derivative_bound=lambda n: 3.0)
    g, h = at.function(np.cos, D.basis), at.function(np.exp, D.basis)
    solution = at.solve(at.kron([one + D, M]), at.outer([g, h]), rtol=1e-7)
    rows = D.basis.first(20)
    column = block(at.outer([g]).approximate(rtol=1e-14), [rows]) / (1 + rows[:, 0])
    exact = np.outer(column, np.eye(20)[0])
    assert np.linalg.norm(block(solution.u, [rows, rows]) - exact) <= solution.error_bound


def test_a_product_of_unbounded_sums_is_multiplied_out():
    D, one, _ = unbounded_factors()
    A, rows = at.kronsum([one + D, D]), D.basis.first(20)
    f = at.outer([at.function(np.exp, D.basis)] * 2).approximate(rtol=1e-12)
    solution = at.solve(A @ A, f, rtol=1e-8)
    exact = block(f, [rows, rows]) / (1 + rows + rows.T) ** 2
    assert np.linalg.norm(block(solution.u, [rows, rows]) - exact) <= solution.error_bound


def test_an_unbounded_factor_after_an_approximation_is_refused():
    D, _, _ = unbounded_factors()
    with pytest.raises(ValueError, match="unbounded"):
        D @ at.factor("multiply", D.basis, function=np.exp)
