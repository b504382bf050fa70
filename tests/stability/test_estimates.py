"""Equations for which no proof is found: solved with an estimate, or found to be singular."""

import math

import numpy as np
import pytest
from chains import assembled, banded, cascade, from_terms, matrix, oscillators
from scipy import fft, sparse
from scipy.sparse.linalg import spsolve
from solve_cases import quietly
from true_errors import full

import adaptens as at
from adaptens.toolkit import Bounds


def ones(A, g=1.0):
    return at.outer([at.function(g, basis) for basis in A.bases])


def helmholtz(d, n, shift):
    A = at.kronsum([matrix((n + 1) ** 2 * banded(n, -1, 2, -1))] * d)
    return A - shift * at.identity(A.bases), ones(A)


def test_an_indefinite_kronecker_sum():
    solution = at.solve(*helmholtz(3, 30, 70))
    values = 4 * 31**2 * np.sin(np.pi * np.arange(1, 31) / 62) ** 2
    spectrum = sum(np.ix_(values, values, values)) - 70
    exact = fft.dstn(fft.dstn(np.ones((30,) * 3), 1, norm="ortho") / spectrum, 1, norm="ortho")
    assert np.linalg.norm(full(solution.u) - exact.ravel()) <= solution.error_bound
    assert not solution.guaranteed
    assert solution.history[0].error_bound == math.inf
    assert len(solution.caveats) == 1
    assert "Markov" not in solution.caveats[0] + solution.message


def test_the_estimate_is_near_half_the_least_singular_value():
    solution = at.solve(*helmholtz(3, 30, 70))
    values = 4 * 31**2 * np.sin(np.pi * np.arange(1, 31) / 62) ** 2
    least = np.abs(sum(np.ix_(values, values, values)) - 70).min()
    step = next(step for step in solution.history if step.error_bound < math.inf)
    assert least / 2.1 <= step.residual / step.error_bound <= least


def test_dense_cores_after_rounding():
    system = oscillators(4, 8)
    flat = at.from_tt_cores([core.reshape(len(core), 64, -1) for core in system.cores])
    cores = [core.reshape(len(core), 8, 8, -1) for core in flat.recompress(rtol=1e-14).tt_cores()]
    solution = at.solve(at.operator_from_tt_cores(cores), system.f)
    assert system.error(solution.u) <= solution.error_bound


def test_a_long_step_of_a_master_equation():
    system = cascade(4, 8, step=40)
    solution = at.solve(*system.problem)
    assert system.error(solution.u) <= solution.error_bound


class Opaque(at.Operator):
    """Shows nothing of its structure, and knows only its norm."""

    def __init__(self, operator):
        self.operator, self.bases = operator, operator.bases

    def bounds(self):
        return Bounds(self.operator.bounds().norm)

    def apply(self, v, tol):
        return self.operator.apply(v, tol)

    def transpose(self):
        return Opaque(self.operator.T)


@pytest.mark.parametrize("site", [np.diag([1.0, -2.0, 1.5]), np.eye(3, k=1) + np.eye(3, k=-2)])
def test_an_operator_without_a_form(site):
    terms = [{0: site, 1: site}, {1: 0.2 * banded(3, 1, 0, 1)}]
    A = from_terms(terms, [3, 3])
    solution = at.solve(Opaque(A), ones(A, [1, 0, 0]))
    exact = spsolve(assembled(terms, [3, 3]).tocsc(), np.eye(9)[0])
    assert np.linalg.norm(full(solution.u) - exact) <= solution.error_bound
    assert not solution.guaranteed


def test_a_negative_definite_operator_is_proved():
    A, f = at.problem("volterra", d=4)
    solution, negated = at.solve(A, f), at.solve(-A, f)
    assert negated.guaranteed
    assert negated.error_bound == pytest.approx(solution.error_bound)
    assert (negated.u + solution.u).norm() <= 1e-12


def neumann(d, n=12):
    site = banded(n, -1, 2, -1)
    site[0, 0] = site[-1, -1] = 1
    return at.kronsum([matrix(site)] * d)


def on(name, d, factor, **options):
    return at.kron([at.factor(factor, at.basis(name), **options)] * d)


SINGULAR = {
    "zero": lambda: (0 * at.identity([at.basis("legendre")] * 2), 1.0),
    "small": lambda: (at.kron([matrix(np.ones((2, 2)))]), [1, 0]),
    "neumann": lambda: (neumann(5), lambda x: 1 + x),
    # f has a part of only 2^-30 outside the range.
    "generator": lambda: (at.kronsum([matrix([[-1, 2], [1, -2]])] * 60), [1, 0]),
    "sparse": lambda: (at.kron([matrix(sparse.diags_array(np.arange(3000.0)))]), 1.0),
    "first kind": lambda: (on("legendre", 2, "volterra"), 1.0),
    "first kind on wavelets": lambda: (on("alpert", 1, "volterra"), 1.0),
    "compact": lambda: (on("legendre", 3, "kernel", kernel=lambda x, y: np.exp(x * y)), np.sqrt),
    "vanishing coefficient": lambda: (
        on("legendre", 1, "multiply", function=lambda x: x - 0.3),
        1.0,
    ),
    "without a form": lambda: (Opaque(neumann(2, 4)), lambda x: 1 + x),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_no_solution(name):
    A, g = SINGULAR[name]()
    solution = quietly(A, ones(A, g))
    assert (solution.status, solution.converged, solution.guaranteed) == ("singular", False, False)
    assert "singular" in solution.message
    assert {step.error_bound for step in solution.history} == {solution.error_bound} == {math.inf}


def test_many_solutions_give_one_of_them_without_a_bound():
    A = neumann(4)
    f = ones(A, lambda x: x - 5.5).approximate()
    solution = quietly(A, f)
    assert (solution.status, solution.error_bound) == ("singular", math.inf)
    assert ((A @ solution.u).approximate(rtol=1e-10) - f).norm() <= 1e-4 * f.norm()


def test_an_estimate_that_is_too_large_is_lowered(monkeypatch):
    """The first inverse iteration is made to report a thousand times the truth."""
    from adaptens._methods import estimation

    honest, calls = estimation.inverse_iteration, []

    def boastful(method, equation, start, least, work):
        settled = honest(method, equation, start, least, work)
        least.value *= 1 if calls else 1000
        calls.append(least.value)
        return settled

    monkeypatch.setattr(estimation, "inverse_iteration", boastful)
    solution, honest_solution = (
        at.solve(*helmholtz(3, 30, 70)),
        at.solve(*helmholtz(3, 30, 70), rtol=1e-10),
    )
    assert calls[1] < calls[0] / 100
    assert (solution.u - honest_solution.u).norm() <= solution.error_bound


def test_advice_at_a_limit_fits_the_error():
    far = quietly(*at.problem("volterra", d=4), maxiter=1)
    near = quietly(*at.problem("volterra", d=4), maxiter=4)
    assert "raise" not in far.message
    assert "raise" in near.message


def test_a_large_error_of_the_operator_does_not_raise_the_estimate():
    basis = at.basis("legendre")
    a = at.factor(
        "multiply",
        basis,
        function=lambda x: 2 + math.sin(x),
        derivative_bound=lambda n: 1e8 if n < 2 else math.inf,
    )
    solution = quietly(at.kron([a]), at.outer([at.function(1, basis)]), rtol=1e-3)
    assert not solution.guaranteed
    assert solution.u.norm() + solution.error_bound >= 1 / 3  # u = 1 / (2 + sin x) is larger
