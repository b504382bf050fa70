"""Times at which the solution, or its change, lies beyond the floats."""

import numpy as np
import pytest

import adaptens as at

pytestmark = pytest.mark.filterwarnings("ignore::adaptens.ConvergenceWarning")


def test_an_insulated_rod_after_a_very_long_time():
    basis = at.basis("legendre", boundary="neumann")
    start = at.outer([at.function(lambda x: x, basis)])
    (late,) = at.evolve(at.kron([at.factor("stiffness", basis)]), start, [1e8], rtol=1e-2)
    assert (late.u - at.outer([at.function(0.5, basis)]).approximate()).norm() <= late.error_bound


@pytest.mark.parametrize("with_source", [False, True])
def test_a_state_that_decays_below_the_floats(with_source):
    basis = at.basis("finite", size=2)
    A = at.kron([at.factor("matrix", basis, matrix=[[1.0, 2], [0, 1]])])
    start = at.outer([at.function(1, basis)])
    early, late = at.evolve(A, start, [1, 1000], f=0 * start if with_source else None, atol=1e-8)
    assert np.linalg.norm(early.u([0, 1]) - np.array([-1, 1]) / np.e) <= early.error_bound <= 1e-8
    assert late.converged
    assert late.u.norm() == 0 < late.error_bound


@pytest.mark.parametrize("d", [1, 8])
def test_a_time_that_stands_for_infinity(d):
    basis = at.basis("legendre", boundary="dirichlet")
    A, start = at.kronsum([at.factor("stiffness", basis)] * d), [at.function(1, basis)] * d
    early, late = at.evolve(A, at.outer(start), [1, 1e30], atol=1e-6, maxiter=200)
    assert early.converged
    assert late.converged
    assert late.u.norm() == 0 < late.error_bound


def test_an_early_state_that_underflows_beside_the_last():
    basis = at.basis("finite", size=1)
    A, one = 0 * at.identity([basis]), at.outer([at.function(1, basis)])
    start, early, _ = at.evolve(A, 0, [0, 1e-200, 1e200], f=one)
    assert start.error_bound == 0
    assert abs(early.u([0]) - 1e-200) <= early.error_bound
    with pytest.raises(ValueError, match="later time"):
        at.evolve(A, 0, [1e-310], f=one)
