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
    assert_solves(A, pickle.loads(pickle.dumps(f)), K, ONES)
    assert_solves(A, problem(INNER)[1], K, INNER)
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


def test_a_small_boundary_value_beside_large_forces():
    stiff = K * np.array([1, *[1e11] * 4, 1])[:, None]
    A = at.problem("affine", matrices=[stiff, 0 * K], load=1e9 * INNER)[0]
    assert at.solve(A, load_on(A, 1e9 * INNER)).guaranteed
    assert not at.solve(A, load_on(A, 1e9 * INNER + 1e-6 * np.eye(6)[-1])).guaranteed


def test_the_load_of_another_call_has_a_caveat():
    A = problem(INNER)[0]
    assert not at.solve(A + 5 * at.identity(A.bases), problem(ONES)[1]).guaranteed


def test_terms_that_are_zero_keep_the_proof():
    options = {"matrices": [K, 0 * K], "load": [0 * INNER, INNER], "coefficients": np.sin}
    A, f = at.problem("affine", **options)
    assert at.solve(A, f + 0 * load_on(A, ONES)).guaranteed


@pytest.mark.filterwarnings("ignore:matrices seem to have a penalty")
def test_a_huge_diagonal_whose_column_is_huge_too_is_no_penalty():
    D = np.diag([1e19, 1, 1])
    matrix = D @ (2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)) @ D
    with pytest.raises(ValueError, match="diagonal that spans a factor"):
        at.problem("affine", matrices=[matrix, 0 * matrix], load=[0, 1, 1])


@pytest.mark.parametrize(("size", "value"), [(1e-150, 1e-180), (1e150, 1e170)])
def test_values_whose_lift_leaves_the_floats_are_refused(size, value):
    scaled = K * np.array([1, *[size] * 4, 1])[:, None]
    with pytest.raises(ValueError, match="leave the range of floats"):
        at.problem("affine", matrices=[scaled, 0 * K], load=value * np.eye(6)[-1])


@pytest.mark.parametrize(
    ("first", "interval", "value"),
    [(1e-150, (-1e-151, 1e-151), 1e-180), (0, (1e150, 2e150), 1e170)],
)
def test_a_lift_that_the_parameters_take_out_of_the_floats(first, interval, value):
    inner = K * (INNER > 0)[:, None]
    matrices, load = [K - inner + first * inner, inner], value * np.eye(6)[-1]
    with pytest.raises(ValueError, match="leave the range of floats"):
        at.problem("affine", matrices=matrices, intervals=interval, load=load)


def test_an_image_under_the_unshifted_operator_has_a_caveat():
    A = problem(INNER)[0]
    B, v = A + 5 * at.identity(A.bases), load_on(A, ONES).approximate()
    assert at.solve(B, B @ v).guaranteed
    assert not at.solve(B, A @ v).guaranteed
