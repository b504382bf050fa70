"""What "affine" changes in its input must be in the bound."""

from fractions import Fraction

import numpy as np
import pytest

import adaptens as at


def test_the_asymmetry_that_is_forgiven_is_counted():
    symmetric = 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)
    matrix = symmetric + 9e-14 * (np.eye(3, k=1) - np.eye(3, k=-1))
    solution = at.solve(*at.problem("affine", matrices=[matrix], load=np.ones(3)), rtol=1e-11)
    error = solution.u(np.arange(3)[:, None]) - np.linalg.solve(matrix, np.ones(3))
    assert 1e-13 < np.sqrt(error @ symmetric @ error) <= solution.error_bound


@pytest.mark.parametrize("low", [1e4 + 0.1, 1e9 + 0.1])
def test_a_load_that_cancels_on_an_interval_far_from_zero(low):
    high, offset, slope = low + 0.7, -3.3 * low, 3.3
    problem = at.problem(
        "affine", matrices=[[[1]], [[0]]], load=[[offset], [slope]], intervals=(low, high)
    )
    solution = at.solve(*problem, rtol=1e-13)
    mean = Fraction(offset) + Fraction(slope) * (Fraction(low) + Fraction(high)) / 2
    assert abs(solution.u.integral() - float(mean)) <= solution.error_bound
