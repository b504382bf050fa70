"""Whole solves of the paper's equation, against its Neumann series."""

import math

import numpy as np
import pytest
from callables import opaque
from true_errors import cut_cosine_powers, l2_distance, volterra_error, wavelet_rule

import adaptens as at


def solved(rhs, d, **options):
    return at.solve(*at.problem("volterra", d=d, rhs=rhs), **options)


@pytest.mark.parametrize("rhs", ["rank1", "series", "coupled"])
@pytest.mark.parametrize("d", [1, 2, 3, 25])
def test_the_bound_holds_and_is_sharp(rhs, d):
    solution = solved(rhs, d, atol=1e-5)
    error = volterra_error(solution.u, rhs)
    assert solution.converged
    assert solution.guaranteed
    assert error <= solution.error_bound <= min(1e-5, 5 * error)


@pytest.mark.parametrize("rhs", ["rank1", "series", "coupled"])
def test_sweeps_find_the_wavelets(rhs):
    solution = solved(rhs, 32, atol=1e-5, method="sweep")
    error = volterra_error(solution.u, rhs)
    assert solution.guaranteed
    assert error <= solution.error_bound <= min(1e-5, 5 * error)
    assert solution.history[-1].support <= 1.5 * solved(rhs, 32, atol=1e-5).history[-1].support


def test_the_reference_tells_a_solver_from_returning_f():
    _, f = at.problem("volterra", d=16, rhs="coupled")
    assert volterra_error(f.approximate(atol=1e-5), "coupled") == pytest.approx(0.5, abs=0.01)


def test_the_reference_sees_an_error_just_above_the_bound():
    solution = solved("coupled", 16, atol=1e-5)
    assert volterra_error((1 + 3e-5) * solution.u, "coupled") > solution.error_bound


@pytest.mark.parametrize("format", ["ht", "tt", "tucker", at.format("ht", tree=((3, 0), (1, 2)))])
@pytest.mark.parametrize("method", ["auto", "sweep", "richardson"])
@pytest.mark.parametrize("coarsener", ["sort", "binning"])
def test_every_method_and_coarsener_in_every_format(format, method, coarsener):
    solution = solved("coupled", 4, atol=1e-3, format=format, method=method, coarsener=coarsener)
    assert volterra_error(solution.u, "coupled") <= solution.error_bound <= 1e-3


@pytest.mark.parametrize(("method", "stride"), [("auto", 1), ("sweep", 1), ("richardson", 3)])
def test_each_step_bounds_its_own_iterate(method, stride):
    iterates = []

    class Recording(at.Method):
        name = "recording"

        def iterate(self, equation, start):
            for iterate in at.method(method).iterate(equation, start):
                iterates.append(iterate.u)
                yield iterate

    A, f = at.problem("volterra", d=6, rhs="coupled")
    solution = at.solve(A, f, atol=1e-3, method=Recording())
    unit = 2.0 ** round(math.log2(solution.u.norm() / iterates[-1].norm()))
    assert len(iterates) == len(solution.history) > (2 if method == "sweep" else 3)
    for u, step in list(zip(iterates, solution.history, strict=True))[::stride]:
        assert volterra_error(unit * u, "coupled") <= step.error_bound
        assert step.max_rank == max(u.ranks)
        assert step.support == sum(len(u.support(mode)) for mode in range(6))
    for name in ("operations", "seconds"):
        assert np.all(np.diff([getattr(step, name) for step in solution.history]) > 0)


def test_richardson_shows_the_complexity_of_the_paper():
    def history(d, atol):
        return solved("rank1", d, atol=atol, method="richardson").history

    loose, tight, wider = history(32, 1e-3)[-1], history(32, 1e-7), history(64, 1e-7)
    assert max(step.max_rank for step in tight + wider) == 1
    assert max(step.intermediate_rank for step in tight + wider) <= 4
    gain = loose.error_bound / tight[-1].error_bound
    assert gain**0.1 < tight[-1].operations / loose.operations <= gain**0.3
    assert wider[-1].operations <= 2.5 * tight[-1].operations


@pytest.mark.parametrize("format", ["ht", "tt"])
def test_data_that_differ_in_every_variable(format):
    d, basis = 12, at.basis("alpert", order=4)
    ends = np.linspace(0.8, 0.97, d)
    functions = [
        at.function(
            lambda x, end=end: np.where(x < end, 1.4 * np.cos(np.pi * x / 2), 0),
            basis,
            breaks=[end],
            derivative_bound=lambda n: 1.4 * (np.pi / 2) ** n,
        )
        for end in ends
    ]
    A, _ = at.problem("volterra", d=d)
    solution = at.solve(A, at.outer(functions), atol=1e-5, format=format)
    exact = [cut_cosine_powers(1.4, np.pi / 2, end, 6) for end in ends]
    rule = wavelet_rule(solution.u, ends)
    error = l2_distance(solution.u, 0.5 ** np.arange(6), lambda i, x: exact[i](x), rule)
    assert solution.guaranteed
    assert error <= solution.error_bound <= 1e-5
    assert not np.array_equal(solution.u.support(0), solution.u.support(1))


def test_one_variable_gives_the_exponential():
    basis = at.basis("alpert", order=4)
    A = at.identity([basis]) - 0.5 * at.kron([at.factor("volterra", basis)])
    solution = at.solve(A, at.outer([at.function(1, basis)]), rtol=1e-11)
    x, w = wavelet_rule(solution.u)
    assert math.sqrt(w @ (solution.u(x) - np.exp(x / 2)) ** 2) <= solution.error_bound < 2e-11


@pytest.mark.parametrize("format", ["ht", "tt"])
def test_thousands_of_variables(format):
    d = 2000
    solution = solved("coupled", d, atol=1e-4, format=format)
    x, w = wavelet_rule(solved("coupled", 1, atol=1e-2).u, [3 / math.pi])
    amplitude = math.sqrt(2 * math.pi / (3 + math.sin(3)))
    columns = cut_cosine_powers(amplitude, math.pi / 2, 3 / math.pi, 4)(x)
    weights = 0.5 ** np.arange(4)
    norm = math.sqrt(weights @ ((columns.T * w) @ columns) ** d @ weights)
    assert abs(solution.u.norm() - norm) <= solution.error_bound <= 1e-4


def test_a_singularity_at_zero():
    basis, d = at.basis("alpert", order=4), 3
    A = at.identity([basis] * d) - at.kron([at.factor("volterra", basis)] * d)
    f = at.outer([at.function(opaque(lambda x: x ** (-1 / 3)), basis)] * d)
    solution = at.solve(A, f, rtol=1e-5)
    n = np.arange(10)
    factors = np.array([math.gamma(2 / 3) / math.gamma(2 / 3 + k) for k in n])
    rule = wavelet_rule(solution.u, 0.5 ** np.arange(300))
    error = l2_distance(solution.u, factors**d, lambda i, x: x[:, None] ** (n - 1 / 3), rule)
    assert not solution.guaranteed
    assert error <= solution.error_bound <= 1e-5 * solution.u.norm()


def test_a_singularity_elsewhere_meets_the_spacing_of_floats():
    basis = at.basis("alpert", order=4)
    f = at.outer([at.function(opaque(lambda x: np.abs(x - 0.5) ** (-1 / 3)), basis, breaks=[0.5])])
    with pytest.warns(at.ConvergenceWarning, match="spacing of floats"):
        solution = at.solve(at.identity([basis]), f, rtol=1e-8)
    assert solution.status == "float_resolution_limit"
    missing = math.sqrt(max(6 * 0.5 ** (1 / 3) - solution.u.norm() ** 2, 0))
    assert missing <= solution.error_bound < 0.2
