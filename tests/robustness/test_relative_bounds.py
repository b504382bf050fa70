"""The relative bound, where the norm of the solution is hard to get."""

import numpy as np
import pytest
from solve_cases import quietly

import adaptens as at


@pytest.mark.parametrize("length", [100, 0.01])
def test_an_integral_beyond_the_floats_keeps_its_relative_bound(length, tmp_path):
    basis = at.basis("legendre", domain=(0, length))
    solution = at.solve(2 * at.identity([basis] * 200), at.outer([at.function(1, basis)] * 200))
    integral = solution.integrate(range(199))
    assert integral.relative_error_bound < 1e-6
    integral.save(tmp_path / "integral.npz")
    assert at.load(tmp_path / "integral.npz").relative_error_bound == integral.relative_error_bound


def test_the_energy_of_a_nearly_singular_matrix_is_not_overstated():
    K = np.array([[1, -1 + 1e-12], [-1 + 1e-12, 1]])
    solution = quietly(*at.problem("affine", matrices=[K, K / 2], load=[1.0, -1.0]), rtol=1e-4)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    u = solution.u.fields(nodes[:, None])
    norm = np.sqrt(weights / 2 @ np.sum(u @ K * u, axis=1))
    assert solution.relative_error_bound >= solution.error_bound / norm
