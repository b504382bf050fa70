"""`A @ u` for an affine operator, whose own norm is not that of the image."""

import numpy as np
import pytest
from solve_cases import quietly

import adaptens as at


@pytest.mark.parametrize("stiff", [1e8, 1e12])
def test_the_image_beside_a_stiff_node(stiff):
    M = np.array([[2 * stiff, -0.5, 0], [-0.5, 2, -0.5], [0, -0.5, 2]])
    A, _ = at.problem("affine", matrices=[M], load=np.ones(3))
    u = at.from_array(np.array([0, 0.9, 0.6]))
    solution = quietly(at.identity(A.bases), A @ u, rtol=1e-12)
    assert np.linalg.norm(solution.u([0, 1, 2]) - M @ u([0, 1, 2])) <= solution.error_bound


@pytest.mark.parametrize("theta", [None, np.sin])
def test_the_image_of_a_solution_is_near_its_load(theta):
    K = 2 * np.eye(12) - np.eye(12, k=1) - np.eye(12, k=-1)
    matrices = [K, 0.3 * K, 0.01 * np.eye(12)]
    A, f = at.problem("affine", matrices=matrices, load=np.ones(12), coefficients=theta)
    image = (A @ at.solve(A, f, rtol=1e-10).u).approximate(rtol=1e-9)
    assert image([3, 0.2, -0.7]) == pytest.approx(1, rel=1e-7)


def with_square_roots(parameters):
    K = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
    matrices = [K, *[np.diag(np.arange(6.0))] * parameters]
    options = {"intervals": (0, 1), "coefficients": np.sqrt}
    return matrices, *at.problem("affine", matrices=matrices, load=np.ones(6), **options)


def test_a_shift_is_not_inverted_exactly_by_the_midpoint():
    (K, D, _), A, f = with_square_roots(2)
    step = at.identity(A.bases) + 0.5 * A
    assert not step.preconditioner().exact
    solution = at.solve(step, f, rtol=1e-3)
    expected = np.linalg.solve(np.eye(6) + 0.5 * (K + 1.3 * D), np.ones(6))
    assert solution.u.fields([[0.25, 0.64]])[0] == pytest.approx(expected, rel=5e-3)


def test_the_image_under_a_rough_coefficient():
    (K, D), A, f = with_square_roots(1)
    u = quietly(A, f, rtol=1e-2).u
    image = A.apply(u, 1e-7).tensor
    assert len(image.support(1)) > 1000
    expected = (K + 0.5 * D) @ u.fields([[0.25]])[0]
    assert image.fields([[0.25]])[0] == pytest.approx(expected, abs=1e-4)
