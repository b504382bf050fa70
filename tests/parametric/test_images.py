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
