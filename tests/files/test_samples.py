"""Files that each version wrote. They must load for ever, so never write them anew."""

import math
from pathlib import Path

import numpy as np
import pytest

import adaptens as at

HERE = Path(__file__).parent


def test_a_solution_of_version_1():
    """u - (1/2) (integral of u from 0 to x) = 1, to 1e-6."""
    solution = at.load(HERE / "solution-v1.npz")
    x = (np.arange(1000) + 0.5) / 1000
    error = np.sqrt(np.mean((solution.u(x[:, None]) - np.exp(x / 2)) ** 2))
    assert error <= solution.error_bound == solution.history[-1].error_bound <= 1e-6
    assert (solution.status, solution.converged, solution.guaranteed) == ("converged", True, True)
    assert solution.u.bases == (at.basis("alpert", order=4),)


def test_a_tensor_of_version_1():
    """2^2000 times a product of three functions, whose norms are 5, 3 and 5."""
    u = at.load(HERE / "tensor-v1.npz")
    assert u.format == at.format("ht", tree=((2, 0), 1))
    assert u.log_norm() == pytest.approx(math.log(75) + 2000 * math.log(2), rel=1e-15)
    assert set(u.bases[0].labels(u.support(0))) == {(-1, 0, 0), (250, 2**249 + 1, 1)}
    x, y = 0.25, 1.5
    expected = 3 / math.sqrt(2) * (-2 / 3) * (3 - 4 * math.sqrt(3) * (2 * x - 1) * y)
    assert (u * 2.0**-1000 * 2.0**-1000)([0.3, 2, x, y]) == pytest.approx(expected, rel=1e-13)


def test_an_estimate_of_version_1_gets_a_general_caveat():
    solution = at.load(HERE / "estimate-v1.npz")
    assert not solution.guaranteed
    assert "has not been recorded" in solution.caveats[0]
    assert at.load(HERE / "solution-v1.npz").caveats == ()


def test_a_solution_of_version_2():
    """2 u = exp(x), where the function was only sampled."""
    solution = at.load(HERE / "solution-v2.npz")
    assert abs(solution.u.integral() - (math.e - 1) / 2) <= solution.error_bound <= 1e-6
    assert not solution.guaranteed
    assert "derivative_bound" in solution.caveats[0]
