"""The problem "affine" with convection, and with Dirichlet rows as assembly leaves them."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
from affine_cases import at_point, blocks, error_by_rules, uniform_rule
from scipy import sparse

import adaptens as at

INTERVALS = [(0.2, 1), (0.2, 1), (5, 15)]


def with_convection(cells):
    matrices, load = blocks(cells, 2)
    central = sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=matrices[0].shape)
    return [*matrices, central], load


@pytest.mark.parametrize("rtol", [1e-2, 1e-6])
def test_convection_is_proved_in_the_norm_of_the_symmetric_part(rtol):
    matrices, load = with_convection(16)
    problem = at.problem("affine", matrices=matrices, load=load, intervals=INTERVALS)
    solution = at.solve(*problem, rtol=rtol)

    def error(u):
        rules, norm = [uniform_rule(*ends, 20) for ends in INTERVALS], at_point(matrices, [0.6] * 2)
        return error_by_rules(
            u, lambda y: np.linalg.solve(at_point(matrices, y), load), norm, rules
        )

    assert solution.guaranteed
    assert "symmetric part" in solution.error_norm
    assert error(solution.u) <= solution.error_bound < error((1 + 3 * rtol) * solution.u)


def test_the_bounds_of_a_convection_hold_at_all_corners_and_on_fine_meshes():
    norms = []
    for cells in (16, 128):
        matrices, load = with_convection(cells)
        bounds = at.problem("affine", matrices=matrices, load=load, intervals=INTERVALS)[0].bounds()
        inverse = np.linalg.inv(scipy.linalg.cholesky(at_point(matrices, [0.6] * 2)))
        corners = [
            inverse.T @ at_point(matrices, y) @ inverse for y in itertools.product(*INTERVALS)
        ]
        assert not bounds.symmetric
        assert 0.3 < bounds.lower <= min(np.linalg.eigvalsh(A + A.T)[0] / 2 for A in corners)
        assert max(np.linalg.norm(A, 2) for A in corners) <= bounds.norm
        norms.append(bounds.norm)
    assert norms[1] < 1.2 * norms[0]


def test_the_transpose_is_the_adjoint():
    matrices, load = with_convection(8)
    A, f = at.problem("affine", matrices=matrices, load=load, intervals=INTERVALS)
    v = at.solve(A, f, rtol=0.1).u
    w = at.solve(A.T, f, rtol=0.1).u
    assert A.apply(v, 1e-12).tensor.inner(w) == pytest.approx(A.T.apply(w, 1e-12).tensor.inner(v))
    assert A.apply(v, 1e-12).tensor.inner(w) != pytest.approx(A.apply(w, 1e-12).tensor.inner(v))


def all_nodes(cells=10):
    """Two blocks with both end nodes, and a load."""
    slope = np.diff(np.eye(cells + 1), axis=0)
    parts = [cells * slope[rows].T @ slope[rows] for rows in np.split(np.arange(cells), 2)]
    return [0 * parts[0], *parts], np.full(cells + 1, 1 / cells)


def left_as(style, matrices, load, ends, values):
    matrices, load = [own.copy() for own in matrices], load.copy()
    if style == "penalty":
        matrices[0][ends, ends], load[ends] = 1e30, 1e30 * values
        return matrices, load
    for own in matrices:
        own[ends] = 0
        if style == "rows and columns":
            own[:, ends] = 0
    for own in matrices if style == "rows of all terms" else matrices[:1]:
        own[ends, ends] = 1
    load[ends] = values
    return matrices, load


@pytest.mark.parametrize(
    ("style", "values"),
    [
        ("rows", [0, 0]),
        ("rows", [1, -3]),
        ("rows and columns", [0, 0]),
        ("rows of all terms", [0, 0]),
        ("penalty", [0, 0]),
        ("penalty", [1, -3]),
    ],
)
def test_dirichlet_rows(style, values):
    (matrices, load), ends, values = all_nodes(), [0, 10], np.array(values, float)
    given, b = left_as(style, matrices, load, ends, values)
    solution = at.solve(
        *at.problem("affine", matrices=given, load=b, intervals=(0.2, 1)), rtol=1e-6
    )

    def exact(y):
        A = at_point(matrices, y)
        inner = np.linalg.solve(A[1:-1, 1:-1], load[1:-1] - A[1:-1, ends] @ values)
        return np.concatenate([values[:1], inner, values[1:]])

    norm = np.pad(at_point(matrices, [0.6, 0.6])[1:-1, 1:-1], 1)
    assert solution.guaranteed
    assert (
        error_by_rules(solution.u, exact, norm, [uniform_rule(0.2, 1)] * 2) <= solution.error_bound
    )
    assert ("Dirichlet rows" in solution.error_norm) == (style != "rows and columns")
    assert solution.u.fields([0.3, 0.9])[ends] == pytest.approx(values, abs=1e-4)


def test_a_weak_penalty_is_kept_and_named():
    matrices, load = all_nodes()
    matrices[0][[0, 10], [0, 10]] = 1e15
    with pytest.warns(UserWarning, match=r"raise it to 1e\+21"):
        at.problem("affine", matrices=matrices, load=load, intervals=(0.2, 1))


@pytest.mark.parametrize(
    ("value", "slope", "interval"),
    [(2e-19, 1e-19, (1, 2)), (1, 1e-21, (1e21, 2e21)), (1, 1, (1, 2))],
)
def test_a_boundary_value_that_varies_is_refused(value, slope, interval):
    K, loads = sum(all_nodes()[0]), np.zeros((2, 11))
    K[0, 0], loads[:, 0] = 1e30, (1e30 * value, 1e30 * slope)
    with pytest.raises(at.AdaptensError, match="node 0 a value that depends"):
        at.problem("affine", matrices=[K, 0 * K], load=list(loads), intervals=interval)


def test_a_penalty_outweighs_the_ordinary_loads_of_its_row():
    (matrices, load), y = all_nodes(), [0.3, 0.9]
    matrices[0][0, 0] = 1e30
    problem = at.problem("affine", matrices=matrices, load=[load] * 3, intervals=(0.2, 1))
    exact = np.linalg.solve(at_point(matrices, y), 2.2 * load)
    assert at.solve(*problem, rtol=1e-6).u.fields(y) == pytest.approx(exact, abs=1e-3)


def test_the_rounding_of_a_lifted_load_is_kept():
    """The second row is 3 u_1 - u_0 = y - c, with u_0 = 0.7 and loads that cancel."""
    c, A0 = 1e10, np.array([[1.0, 0], [-1, 3]])
    loads = [[0.7, -c], [0, 1]]
    problem = at.problem("affine", matrices=[A0, 0 * A0], load=loads, intervals=(c, c + 1))
    solution = at.solve(*problem, rtol=1e-9)
    exact = (Fraction(0.7) + Fraction(1, 2)) / 3
    assert abs(solution.u.restrict({0: 1}).mean() - exact) <= solution.error_bound
