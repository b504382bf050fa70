"""Each piece in a solve, with the bound compared against a known answer."""

import adaptens as at
import numpy as np
import pytest

NODES, WEIGHTS = np.polynomial.legendre.leggauss(300)
X, W = (NODES + 1) / 2, WEIGHTS / 2


def assert_bound_holds(solution, exact):
    """`exact` holds the values of the solution on the grid X by X."""
    error = np.sqrt(W @ (solution.u.on_grid([X, X]) - exact) ** 2 @ W)
    assert solution.converged
    assert solution.guaranteed
    assert solution.error_bound / 100 < error <= solution.error_bound


def smoothed():
    """The solution of "smoothing" in two variables, from its sine series."""
    n = np.arange(1.0, 3000, 2)
    g = np.sqrt(960) / (np.pi * n) ** 3
    sines = np.sqrt(2) * np.sin(np.pi * np.outer(X, n))
    return sines @ (np.outer(g, g) / (1 + np.outer(n, n) ** -2)) @ sines.T


@pytest.mark.parametrize("method", ["auto", "richardson"])
@pytest.mark.parametrize(
    ("format", "coarsener"), [("ht", "sort"), ("tt", "threshold"), ("dense", "threshold")]
)
def test_problem_on_our_basis(format, coarsener, method):
    problem = at.problem("smoothing", d=2)
    solution = at.solve(*problem, rtol=1e-4, format=format, coarsener=coarsener, method=method)
    assert solution.u.format.name == format
    assert_bound_holds(solution, smoothed())


@pytest.mark.parametrize("format", ["ht", "dense"])
def test_factor_on_a_built_in_basis(format):
    basis = at.basis("legendre")
    A = at.identity([basis] * 2) + at.kron([at.factor("coordinate", basis)] * 2)
    solution = at.solve(A, at.outer([at.function(1, basis)] * 2), rtol=1e-9, format=format)
    assert_bound_holds(solution, 1 / (1 + np.outer(X, X)))


def test_many_variables():
    """The coefficient of the lowest product of sines is that of f, halved."""
    d = 32
    solution = at.solve(*at.problem("smoothing", d=d), rtol=1e-4)
    lowest = at.function(lambda x: np.sqrt(2) * np.sin(np.pi * x), at.basis("sine"))
    value, bound = solution.functional(at.outer([lowest] * d))
    assert abs(value - (np.sqrt(960) / np.pi**3) ** d / 2) <= bound < 1e-4


def test_save_and_load(tmp_path):
    solution = at.solve(*at.problem("smoothing", d=2), rtol=1e-4, format="dense")
    solution.save(tmp_path / "solution.npz")
    loaded = at.load(tmp_path / "solution.npz")
    assert loaded.u.bases == (at.basis("sine"),) * 2
    assert loaded.u.format == at.format("dense")
    assert_bound_holds(loaded, smoothed())


def test_the_entry_point_is_discovered():
    (plugin,) = (info for info in at.plugins() if info.package == "adaptens-example")
    assert plugin.provides["factor"] == ("coordinate", "green")
