"""Zero, norms beyond the floats, and data that sampling can miss."""

import math
import pickle

import numpy as np
import pytest
from callables import opaque
from solve_cases import BASES, FORMATS, METHODS, Chain, coupled, quietly
from true_errors import volterra_error

import adaptens as at

POLYNOMIAL = ["alpert", "legendre"]


def power(g, basis, d):
    return at.outer([at.function(g, BASES[basis])] * d)


@pytest.mark.parametrize("format", ["ht", "tt"])
@pytest.mark.parametrize("basis", POLYNOMIAL)
def test_a_norm_above_the_floats(basis, format):
    u = power(lambda x: 8 * x, basis, 500).approximate(format=format)
    total = (u + u).recompress()
    assert max(total.ranks) == 1
    assert total.norm() == math.inf
    assert total.log_norm() / math.log(10) == pytest.approx(332.566, abs=1e-3)
    assert total(np.full(500, 0.125)) == pytest.approx(2)


@pytest.mark.parametrize("format", ["ht", "tt"])
@pytest.mark.parametrize("basis", POLYNOMIAL)
@pytest.mark.parametrize(("slope", "d"), [(1, 1000), (0.25, 1000), (8, 500)])
def test_solving_with_a_norm_at_or_beyond_the_end_of_the_floats(slope, d, basis, format):
    f = power(lambda x: slope * x, basis, d)
    exact = f.approximate(rtol=1e-12, format=format)
    assert exact.log_norm() == pytest.approx(d * math.log(slope / math.sqrt(3)))
    # The Volterra term shrinks f by 0.39^d, which is nothing.
    A = 2 * at.identity(f.bases) - at.kron([at.factor("volterra", BASES[basis])] * d)
    solution = at.solve(A, f, rtol=1e-8, format=format)
    relative = math.exp((2 * solution.u - exact).log_norm() - exact.log_norm())
    assert relative <= solution.relative_error_bound <= 1e-8
    assert solution.error_bound > 0
    assert all(step.error_bound > 0 for step in solution.history)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("left", "right"), [(1, 1e300), (1, 1e-300), (1e200, 1), (1e-200, 1), (1e-250, 1e250)]
)
def test_the_scales_of_both_sides_are_free(left, right, format, method):
    chain = Chain(d=3, size=3)
    solution = at.solve(left * chain.A, right * chain.f, rtol=1e-5, format=format, method=method)
    u = solution.u * left / right
    assert chain.error(u) / u.norm() <= solution.relative_error_bound <= 1e-5


ZEROS = {
    "a number": lambda basis, f: at.outer([at.function(0, basis)] * 3),
    "one function": lambda basis, f: at.outer([at.function(k, basis) for k in (1, 0, 1)]),
    "a callable": lambda basis, f: at.outer([at.function(lambda x: 0 * x, basis)] * 3),
    "a multiple of a function": lambda basis, f: at.outer([0 * at.function(np.cos, basis)] * 3),
    "a multiple": lambda basis, f: 0 * f,
    "a tensor": lambda basis, f: 0 * f.approximate(rtol=0.1),
    "a sum of zeros": lambda basis, f: 0 * f + 0 * f.approximate(rtol=0.1),
    "an image": lambda basis, f: at.identity(f.bases) @ (0 * f),
    "a zero operator's image": lambda basis, f: (0 * at.identity(f.bases)) @ f,
    "a series": lambda basis, f: at.series(lambda k: 0 * f, lambda n: 0),
    "f - f": lambda basis, f: f - f,
    "2 f - f - f": lambda basis, f: 2 * f - f - f,
    "u - u": lambda basis, f: (u := f.approximate(rtol=0.1)) - u,
}


def operator_on(basis, d=3):
    bump = at.factor("multiply", basis, function=0.5)
    return at.identity([basis] * d) + at.kron([bump] * d)


@pytest.mark.parametrize("form", ZEROS)
@pytest.mark.parametrize("name", BASES)
def test_zero_in_all_its_forms(name, form):
    basis = BASES[name]
    f = ZEROS[form](basis, power(lambda x: 2 + np.cos(2 * np.pi * x), name, 3))
    for format, method in zip(FORMATS, ["auto", "richardson", "auto"], strict=True):
        solution = at.solve(operator_on(basis), f, format=format, method=method)
        assert solution.status == "converged"
        assert solution.u.norm() == solution.error_bound == solution.relative_error_bound == 0
        assert f.approximate(format=format).norm() == 0


@pytest.mark.parametrize("problem", ["poisson", "parametric_diffusion"])
def test_zero_in_another_norm(problem):
    A, f = at.problem(problem, **{"d": 3} if problem == "poisson" else {"family": "cosine"})
    solution = at.solve(A, 0 * f)
    assert (solution.status, solution.u.norm(), solution.error_bound) == ("converged", 0, 0)


def test_terms_that_cancel_unnoticed_end_with_a_true_bound():
    basis = BASES["legendre"]
    f = power(np.exp, "legendre", 3) - power(np.exp, "legendre", 3)
    assert at.solve(operator_on(basis), f, atol=1e-9).u.norm() <= 1e-9
    solution = quietly(operator_on(basis), f)
    assert solution.u.norm() <= solution.error_bound < 1e-11


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("name", BASES)
def test_zero_tensors_are_tensors(name, format, tmp_path):
    u = power(lambda x: 2 + np.cos(2 * np.pi * x), name, 3).approximate(rtol=0.1, format=format)
    zero = 0 * u
    zero.save(tmp_path / "zero")
    others = [zero + zero, zero.recompress(), zero.coarsen(), at.load(tmp_path / "zero")]
    for v in [zero, *others, *map(zero.to, FORMATS), pickle.loads(pickle.dumps(zero))]:
        assert v.norm() == v([0, 1, 0]) == v.integral() == v.inner(u) == v.variance() == 0
        assert v.log_norm() == -math.inf
        assert (v + u).recompress().norm() == pytest.approx(u.norm())


@pytest.mark.parametrize("name", ["alpert", "legendre", "fourier"])
def test_a_spike_that_sampling_misses_is_never_guaranteed(name):
    f = power(opaque(lambda x: 1 + np.exp(-1e8 * (x - 0.37) ** 2)), name, 1)
    assert not quietly(at.identity(f.bases), f, rtol=1e-8).guaranteed


def test_a_spike_with_derivative_bounds_is_found():
    g = at.function(
        lambda x: 1 + np.exp(-1e8 * (x - 0.37) ** 2),
        BASES["alpert"],
        derivative_bound=lambda n: 2 * math.sqrt(2e8**n * math.factorial(n)),  # Cramer's inequality
    )
    solution = at.solve(at.identity([g.basis]), at.outer([g]), atol=1e-8)
    assert solution.guaranteed
    assert solution.u.integral() == pytest.approx(1 + math.sqrt(math.pi / 1e8), abs=1e-8)


@pytest.mark.parametrize("name", ["alpert", "legendre", "fourier"])
@pytest.mark.parametrize("exponent", [0.5, 1.0, 3.0])
def test_a_function_that_is_not_square_integrable(name, exponent):
    with pytest.raises(ValueError, match="square-integrable"):
        at.solve(at.identity([BASES[name]]), power(lambda x: x**-exponent, name, 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("tolerance", [{"rtol": 1e-17}, {"atol": 1e-300}], ids=str)
def test_a_tolerance_below_rounding(tolerance, format, method):
    chain = Chain(d=3, size=3, strength=0.3)
    solution = quietly(*chain.problem, format=format, method=method, **tolerance)
    assert solution.status == "rounding_limit"
    assert chain.error(solution.u) <= solution.error_bound < 1e-11
    assert len(solution.history) < {"auto": 50, "sweep": 50, "richardson": 400}[method]


def test_a_tolerance_below_rounding_with_wavelets():
    solution = quietly(*coupled(2), atol=1e-30)
    assert solution.status == "rounding_limit"
    assert volterra_error(solution.u, "coupled") < 1e-11
    assert len(solution.history) < 50


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tolerance", [{"rtol": 1e300}, {"atol": 1e300}, {"rtol": 1}], ids=str)
def test_a_tolerance_that_asks_for_nothing(tolerance, method):
    chain = Chain(d=3, size=3)
    solution = at.solve(*chain.problem, method=method, **tolerance)
    assert chain.error(solution.u) <= solution.error_bound
