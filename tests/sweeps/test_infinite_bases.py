"""Sweeps that must find their own indices, and the choice that "auto" makes."""

import numpy as np
import pytest
from adaptens_sweeps.alternation import Alternation
from adaptens_sweeps.rounds import Rounds
from chains import cascade, convection
from true_errors import gauss_rule, kron, tensor_grid

import adaptens as at


def first_kind(name, d, shift):
    basis = at.basis(name)
    K = at.factor("kernel", basis, kernel=lambda x, y: np.exp(-((x - y) ** 2) / 2))
    return shift * at.identity([basis] * d) + at.kron([K] * d), at.outer(
        [at.function(np.cos, basis)] * d
    )


@pytest.mark.parametrize("name", ["legendre", "alpert"])
def test_a_regularised_equation_of_the_first_kind(name):
    solution = at.solve(*first_kind(name, 3, 1e-6), rtol=1e-4, method="sweep")
    x, w = gauss_rule(np.linspace(0, 1, 9), 6)
    values, vectors = np.linalg.eigh(np.sqrt(np.outer(w, w)) * np.exp(-((x[:, None] - x) ** 2) / 2))
    exact = kron([vectors.T @ (np.sqrt(w) * np.cos(x))] * 3) / (1e-6 + kron([values] * 3))
    computed = solution.u.on_grid([x] * 3)
    for _ in range(3):
        computed = np.tensordot(computed, np.sqrt(w)[:, None] * vectors, (0, 0))
    assert np.linalg.norm(computed.ravel() - exact) <= solution.error_bound


def test_the_same_in_twenty_variables_keeps_low_ranks():
    solution = at.solve(*first_kind("legendre", 20, 1e-6), rtol=1e-4, max_memory=3e8)
    assert solution.converged
    assert max(step.max_rank for step in solution.history) <= 20


@pytest.mark.parametrize("name", ["legendre", "alpert"])
def test_a_volterra_equation_on_a_long_interval(name):
    basis = at.basis(name, domain=(0, 10))
    A = at.identity([basis]) - at.kron([at.factor("volterra", basis)])
    solution = at.solve(A, at.outer([at.function(1, basis)]))
    x, w = gauss_rule(np.linspace(0, 10, 257))
    assert np.sqrt(w @ (solution.u(x[:, None]) - np.exp(x)) ** 2) <= solution.error_bound
    assert not solution.guaranteed
    assert "least singular value" in solution.caveats[0]


def test_a_finite_mode_beside_parameters():
    rng, d = np.random.default_rng(0), 3
    y = at.basis("legendre", domain=(-1, 1), measure="probability")
    bases = [at.basis("finite", size=30), *[y] * d]
    times_y = at.factor(
        "multiply", y, function=lambda x: x, derivative_bound=lambda n: 1.0 * (n < 2)
    )
    roots = rng.normal(size=(d, 30, 30))
    parts = roots @ roots.swapaxes(1, 2)
    A = sum(
        at.kron({0: M}, bases) + 0.6 * at.kron({0: M, j + 1: times_y}, bases)
        for j, M in enumerate(at.factor("matrix", bases[0], matrix=part) for part in parts)
    )
    solution = at.solve(
        A, at.outer([at.function(1, basis) for basis in bases]), rtol=1e-4, method="sweep"
    )
    points, weights = tensor_grid(gauss_rule([-1, 1], 14), d)
    exact = np.linalg.solve(np.tensordot(1 + 0.6 * points, parts, 1), np.ones(30))
    nodes = gauss_rule([-1, 1], 14)[0]
    computed = solution.u.on_grid([np.arange(30), *[nodes] * d]).reshape(30, -1).T
    assert np.sqrt(weights / 2**d @ np.square(computed - exact).sum(axis=1)) <= solution.error_bound


@pytest.fixture
def rounds(monkeypatch):
    calls, advance = [], Rounds.advance
    monkeypatch.setattr(Rounds, "advance", lambda *given: calls.append(1) or advance(*given))
    return calls


@pytest.mark.parametrize(
    ("problem", "share"),
    [
        (lambda: at.problem("volterra", d=64), "none"),
        (lambda: at.problem("poisson", d=4), "none"),
        (lambda: cascade(14, 8).problem, "all"),
        (lambda: convection(4, 60).problem, "all"),
        (lambda: first_kind("legendre", 4, 1e-3), "some"),
    ],
)
def test_what_auto_chooses(problem, share, rounds):
    steps = len(at.solve(*problem()).history) - 1
    assert {0: "none", steps: "all"}.get(len(rounds), "some") == share


def test_auto_changes_over_when_sweeps_stall(monkeypatch):
    monkeypatch.setattr(Alternation, "step", lambda self, tolerance: 1.0)
    system = cascade(3, 4, step=0.5)
    solution = at.solve(*system.problem, spectral_bounds=(0.005, 5), rtol=1e-3)
    assert system.error(solution.u) <= solution.error_bound
