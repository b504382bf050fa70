"""Equations without a solution, and spectral bounds that are not true."""

import math

import numpy as np
import pytest
from solve_cases import BASES, FORMATS, METHODS, Chain, coupled, quietly
from true_errors import full, volterra_error

import adaptens as at


def singular(name, d, g=1.0):
    """u minus its integral is g, whose integral is not 0."""
    basis = BASES[name]
    if name == "finite":
        mean = at.factor("matrix", basis, matrix=np.full((5, 5), 0.2))
    else:
        mean = at.factor("kernel", basis, kernel=lambda x, y: 1.0 + 0 * x * y)
    return at.identity([basis] * d) - at.kron([mean] * d), at.outer([at.function(g, basis)] * d)


def assert_contradicted(solution):
    assert solution.status == "spectral_bounds_contradicted"
    assert "spectral_bounds" in solution.message
    assert not solution.converged
    assert not solution.guaranteed
    assert solution.error_bound == math.inf
    assert all(step.error_bound == math.inf for step in solution.history)


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("name", ["alpert", "legendre", "fourier", "finite"])
def test_an_equation_without_a_solution_ends_as_singular(name, d):
    solution = quietly(*singular(name, d))
    assert (solution.status, solution.error_bound) == ("singular", math.inf)
    assert not solution.guaranteed
    assert len(solution.history) < 40
    with pytest.raises(ValueError, match="not known to be coercive"):
        at.solve(*singular(name, d), method="richardson")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bounds", [(0.5, 1), (1, 1), (0.1, 2)], ids=str)
@pytest.mark.parametrize(("d", "g"), [(1, 1.0), (3, 1.0), (2, lambda x: x - 0.45)])
@pytest.mark.parametrize("name", ["alpert", "legendre", "finite"])
def test_an_equation_without_a_solution_under_false_bounds(name, d, g, bounds, method):
    solution = quietly(*singular(name, d, g), spectral_bounds=bounds, method=method)
    assert_contradicted(solution)
    assert len(solution.history) < 300


@pytest.mark.parametrize("name", ["alpert", "legendre", "finite"])
@pytest.mark.parametrize("bounds", [(1e-14, 1), (1e-30, math.inf)], ids=str)
def test_a_false_bound_too_small_to_contradict_never_converges(name, bounds):
    solution = quietly(*singular(name, 2), spectral_bounds=bounds)
    assert not solution.converged
    assert len(solution.history) < 1000


def spread(d=2):
    """The spectrum fills [1, 10]."""
    basis = at.basis("finite", size=6)
    values = np.linspace(1, 10, 6)
    A = at.kron({0: at.factor("matrix", basis, matrix=np.diag(values))}, [basis] * d)
    return A, at.outer([at.function(1, basis)] * d), np.repeat(1 / values, 6 ** (d - 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    "bounds", [(5, 10), (2, 10), (1, 2), (1, 7), (20, 30), (0.1, 0.2)], ids=str
)
def test_bounds_that_are_false_in_either_direction(bounds, format, method):
    A, f, exact = spread()
    solution = quietly(A, f, spectral_bounds=bounds, format=format, method=method)
    if bounds[0] <= 1 and solution.converged:  # the bound may rest on lambda alone
        assert np.linalg.norm(full(solution.u) - exact) <= solution.error_bound
    else:
        assert_contradicted(solution)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bounds", [(2, 3), (0.1, 0.3)], ids=str)
def test_false_bounds_on_wavelets(bounds, method):
    assert_contradicted(quietly(*coupled(4), spectral_bounds=bounds, method=method, atol=1e-3))


@pytest.mark.parametrize("method", METHODS)
def test_true_bounds_are_not_contradicted(method):
    A, f, exact = spread()
    solution = at.solve(A, f, spectral_bounds=(1, 10), method=method, rtol=1e-9)
    assert solution.guaranteed
    assert np.linalg.norm(full(solution.u) - exact) <= solution.error_bound
    chain = Chain(d=3, size=3, strength=0.3)
    solution = at.solve(*chain.problem, spectral_bounds=np.array([0.7, 1.3]), method=method)
    assert chain.error(solution.u) <= solution.error_bound
    solution = at.solve(*coupled(4), spectral_bounds=[0.5, 1.5], method=method, atol=1e-3)
    assert volterra_error(solution.u, "coupled") <= solution.error_bound


def test_a_false_norm_bound_of_a_factor():
    basis = BASES["legendre"]
    with pytest.raises(ValueError, match="norm_bound"):
        at.factor("kernel", basis, kernel=lambda x, y: 1.0 + 0 * x * y, norm_bound=0.5).bounds()
