"""The bounds of `evolve` against dense exponentials, also where its steps are far too coarse."""

import math
import warnings

import numpy as np
import pytest
import scipy
from spectral_cases import Opaque, entries, matrix_factor, random_mass, random_sum

import adaptens as at
from adaptens._methods.evolution import march
from adaptens._methods.evolution.polynomials import upwind_derivative, values_at
from adaptens._methods.evolution.semigroup import Semigroup


def exact_state(A, M, u0, f, t):
    n = len(A)
    generator = np.zeros((n + 1, n + 1))
    generator[:n] = np.linalg.solve(M, np.column_stack([-A, f]))
    return (scipy.linalg.expm(t * generator) @ np.append(u0, 1))[:n]


def ratios(seed, **options):
    """The error over the bound at three times, for a random equation."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 5, rng.integers(1, 5)).tolist()
    A, matrix = random_sum(rng, sizes, symmetric=seed % 2, coupling=0.3)
    mass, M = random_mass(rng, sizes) if seed % 3 == 0 else (None, np.eye(len(matrix)))
    u0, f = rng.normal(size=(2, *sizes))
    source = at.from_array(f, rtol=1e-15) if seed % 4 < 2 else None
    times = np.sort(rng.uniform(0, 4, 3)) / np.linalg.norm(np.linalg.solve(M, matrix), 2)
    with warnings.catch_warnings(action="ignore", category=at.ConvergenceWarning):
        start = at.from_array(u0, rtol=1e-15)
        solutions = at.evolve(A, start, times, f=source, mass=mass, **options)
    found = []
    for t, solution in zip(times, solutions, strict=True):
        exact = exact_state(matrix, M, u0.ravel(), f.ravel() * bool(source), t)
        error = entries(solution.u) - exact
        assert solution.guaranteed
        assert solution.converged or "max_rank" in options
        found.append(math.sqrt(error @ M @ error) / solution.error_bound)
    return found


@pytest.mark.parametrize("seed", range(12))
def test_random_equations(seed):
    format = ["ht", "tucker", at.format("ht", tree="balanced")][seed // 4]
    assert max(ratios(seed, rtol=10.0 ** -(1 + seed % 7), format=format)) <= 1


@pytest.mark.parametrize("seed", [2, 4, 5])
def test_ranks_that_are_too_low(seed):
    assert 0.01 < max(ratios(seed, max_rank=2)) <= 1


def test_a_forgotten_error_would_be_caught(monkeypatch):
    monkeypatch.setattr(
        march.March,
        "_enter",
        lambda self, entry: self._errors.add(type(entry)(0.0, jump=1e-9, dual_jump=1e-9)),
    )
    assert max(ratios(4, rtol=0.1, max_rank=2)) > 1


@pytest.mark.parametrize("seed", range(40))
def test_the_gains_of_a_semigroup(seed):
    """B is coercive in a norm V that is far stronger than l2. The gains are nearly attained."""
    rng = np.random.default_rng(seed)
    roots = np.sqrt(np.sort(10 ** rng.uniform(0, 4, 10)))  # of the weights of V
    skew = rng.normal(size=(10, 10)) * (seed % 2) * rng.uniform(0, 1)
    inner = np.diag(rng.uniform(1, 1.2, 10)) + skew - skew.T
    B, shift = roots[:, None] * inner * roots, roots[0] ** 2 * rng.uniform(0, 2) * (seed % 3 > 0)
    A = B - shift * np.eye(10)
    rate = np.linalg.eigvalsh(A + A.T)[0] / 2
    kappa = np.linalg.norm(inner, 2) if seed % 2 else 1 / (2 * math.e)
    semigroup = Semigroup(rate, shift, 0.0, 1.0, kappa)
    if seed % 5 == 0:
        semigroup, roots = Semigroup(rate, 0.0, 1.0, 0.0, kappa), np.ones(10)
    for _ in range(5):
        since, tau = 10 ** rng.uniform(-4, 0.5, 2) / roots[0] ** 2 * [rng.integers(2), 10]
        S = scipy.linalg.expm(-since * A)
        assert np.linalg.norm(S, 2) <= semigroup.carried(since) * (1 + 1e-9)
        assert np.linalg.norm(S * roots, 2) <= semigroup.smoothed(since) * (1 + 1e-9)
        # Column block n of the exponential is the response to Legendre's polynomial n of time.
        count = 4
        slopes = upwind_derivative(count) - np.outer(values_at(0.0, count), values_at(0.0, count))
        generator = scipy.linalg.block_diag(-tau * A, np.kron(slopes, np.eye(10)))
        generator[:10, 10:] = math.sqrt(tau) * np.kron(values_at(0.0, count), np.diag(roots))
        response = np.linalg.norm(S @ scipy.linalg.expm(generator)[:10, 10:], 2)
        gain = semigroup.of_residual(0.0, tau, count, tau + since)
        assert response <= gain * (1 + 1e-6) + 1e-250
        assert seed % 2 or since or gain < 30 * response


def test_a_kronecker_sum_with_a_start_of_higher_rank():
    rng = np.random.default_rng(0)
    matrix, d = rng.normal(size=(3, 3)), 8
    F = matrix_factor(matrix)
    A = at.kronsum(dict.fromkeys(range(d - 1), F), [F.basis] * d) + 0.7 * at.identity([F.basis] * d)
    g, h = rng.normal(size=(2, 3))

    def state(t):
        S = scipy.linalg.expm(-t * matrix)
        products = ([S @ v] * (d - 1) + [v] for v in (g, h))
        first, second = (at.outer([at.function(v, F.basis) for v in p]) for p in products)
        return math.exp(-0.7 * t) * (first + second)

    for t, solution in zip([0.2, 1], at.evolve(A, state(0), [0.2, 1], rtol=1e-4), strict=True):
        error = (state(t).approximate(rtol=1e-13) - solution.u).norm()
        assert solution.converged
        assert solution.guaranteed
        assert 0 < error <= solution.error_bound


def test_an_operator_that_offers_only_apply():
    A, matrix = random_sum(np.random.default_rng(3), [3, 3], symmetric=False)
    u0 = np.arange(9.0)
    (solution,) = at.evolve(Opaque(A), at.from_array(u0.reshape(3, 3)), [0.2], rtol=1e-3)
    error = np.linalg.norm(entries(solution.u) - scipy.linalg.expm(-0.2 * matrix) @ u0)
    assert solution.converged
    assert solution.guaranteed
    assert 0 < error <= solution.error_bound
