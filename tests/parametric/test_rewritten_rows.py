"""An operator whose Dirichlet columns went into its load, with other loads and in sums."""

import pickle

import numpy as np
import pytest

import adaptens as at

K = 25 * (2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1))
K[[0, -1]] = np.eye(6)[[0, -1]]
ONES, INNER = np.ones(6), np.array([0.0, 1, 2, 3, 4, 0])


def problem(load):
    return at.problem("affine", matrices=[K, 0 * K], load=load)


def load_on(A, values):
    return at.outer([at.function(values, A.bases[0]), at.function(1, A.bases[1])])


def assert_solves(A, f, matrix, load):
    solution = at.solve(A, f, rtol=1e-9)
    assert solution.guaranteed
    assert solution.u.fields([[0.0]])[0] == pytest.approx(np.linalg.solve(matrix, load), abs=1e-7)


@pytest.mark.parametrize("own", [ONES, INNER])
def test_another_load_with_boundary_values_has_a_caveat(own):
    A, f = problem(own)
    for other in load_on(A, ONES), f + 1e-9 * load_on(A, ONES):
        assert "pass the load to problem()" in at.solve(2 * A, other).caveats[0]


def test_loads_that_keep_the_meaning():
    A, f = problem(ONES)
    assert_solves(A + A, 3 * f - load_on(A, INNER), 2 * K, 3 * ONES - INNER)
    assert_solves(A, pickle.loads(pickle.dumps(problem(2 - INNER)[1])), K, 2 - INNER)
    assert at.solve(A, A @ at.solve(A, f).u).guaranteed


def test_a_shift_keeps_boundary_values_of_zero():
    A, f = problem(INNER)
    assert_solves(at.identity(A.bases) + A, f, np.eye(6) + K, INNER)


@pytest.mark.parametrize(("load", "other"), [(ONES, np.eye(6)), (INNER, np.ones((6, 6)))])
def test_a_sum_that_would_change_the_boundary_values_is_refused(load, other):
    A = problem(load)[0]
    B = at.kron({0: at.factor("matrix", A.bases[0], matrix=other)}, A.bases)
    with pytest.raises(ValueError, match="cannot stand in this sum"):
        B + 0.01 * A
