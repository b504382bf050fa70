"""The arguments of `evolve`, its limits, and what it says where its bound is of no use."""

import math
import re

import numpy as np
import pytest
import scipy
from spectral_cases import Opaque, entries, laplacian, matrix_factor

import adaptens as at
from adaptens.toolkit import Bounds

# Its eigenvalues are 1 and 2, but its symmetric part has the eigenvalue -8.5.
SHEAR = np.array([[1.0, 20.0], [0.0, 2.0]])
A = at.kron([matrix_factor(SHEAR)])
START = at.from_array(np.array([1.0, 1.0]))


def error_at(t, solution):
    return np.linalg.norm(entries(solution.u) - scipy.linalg.expm(-t * SHEAR) @ np.ones(2))


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: at.evolve(SHEAR, START, [1]), "A must be an Operator"),
        (lambda: at.evolve(A, np.ones(2), [1]), "u0 must be a RightHandSide"),
        (
            lambda: at.evolve(A, START, [1], f=lambda t: t),
            "f is a callable, but cannot depend on time",
        ),
        (lambda: at.evolve(A, at.from_array(np.ones(3)), [1]), "A and u0 have different bases"),
        (lambda: at.evolve(A, START, []), "times must be a list of at least one"),
        (lambda: at.evolve(A, START, [[1, 2]]), "times must be a list"),
        (lambda: at.evolve(A, START, [1, -1]), "times holds -1.*pass -A"),
        (lambda: at.evolve(A, START, [math.inf]), "times holds NaN or inf"),
        (lambda: at.evolve(A, START, [1], mass=SHEAR), "mass must be bounded, symmetric"),
        (lambda: at.evolve(A, START, [1], spectral_bounds=1), "must be a pair"),
        (lambda: at.evolve(A, START, [1], rtol=-1), "rtol must be positive"),
        (lambda: at.evolve(-laplacian(1), at.problem("poisson", d=1)[1], [1]), "pass -A"),
    ],
)
def test_bad_input_names_the_remedy(call, text):
    with pytest.raises(at.AdaptensError, match=text):
        call()


def test_times_come_back_in_the_order_given():
    times = [0.5, 0.0, 0.1, 0.5]
    solutions = at.evolve(A, START, times)
    for t, solution in zip(times, solutions, strict=True):
        assert solution.converged
        assert error_at(t, solution) <= solution.error_bound
        assert solution.history[-1].error_bound == solution.error_bound
    assert at.evolve(A, START, 0)[0].converged


def test_zero_stays_zero():
    (solution,) = at.evolve(A, 0, [1])
    assert solution.converged
    assert solution.u.norm() == solution.error_bound == 0


def test_a_bound_that_grows_beyond_use_says_so():
    with pytest.warns(at.ConvergenceWarning, match="earlier times.*mass"):
        early, late = at.evolve(A, START, [0.5, 6.0], rtol=1e-5)
    assert early.converged
    assert late.status == "error_growth"
    assert late.guaranteed
    assert error_at(6, late) < 1e-3 * late.u.norm() < late.error_bound


def test_a_mass_in_which_a_is_coercive_is_a_remedy():
    M = scipy.linalg.solve_continuous_lyapunov(SHEAR.T, np.eye(2))
    M = (M + M.T) / 2
    (solution,) = at.evolve(at.kron([matrix_factor(M @ SHEAR)]), START, [6.0], mass=M, rtol=1e-5)
    assert solution.converged
    assert error_at(6, solution) < 1e-4 * solution.u.norm()


def test_a_rate_that_is_not_proved_is_estimated():
    loose = Opaque(A, Bounds(norm=1e3))
    loose.transpose = lambda: Opaque(A.T, Bounds(norm=1e3))
    (solution,) = at.evolve(loose, START, [0.5], rtol=1e-3)
    assert solution.converged
    assert not solution.guaranteed
    assert 8.5 < float(re.search(r"estimated, as ([\d.]+)\. ", solution.caveats[0])[1]) < 10
    assert error_at(0.5, solution) <= solution.error_bound


def test_a_given_rate_is_trusted_but_tested():
    loose = Opaque(A, Bounds(norm=1e3))
    (solution,) = at.evolve(loose, START, [0.2], rtol=1e-3, spectral_bounds=(-9, math.inf))
    assert solution.guaranteed
    assert error_at(0.2, solution) <= solution.error_bound
    with pytest.warns(at.ConvergenceWarning, match="contradicts the spectral bounds"):
        (solution,) = at.evolve(A, START, [1], spectral_bounds=(1, math.inf))
    assert solution.error_bound == math.inf
    assert not solution.guaranteed


def test_sampled_data_give_a_caveat():
    x = at.basis("legendre")
    sampled, one = at.outer([at.function(np.vectorize(math.cos), x)]), at.outer([at.function(1, x)])
    for u0, f in [(sampled, None), (one, sampled)]:
        (solution,) = at.evolve(at.identity([x]), u0, [1], f=f)
        assert solution.converged
        assert solution.caveats == sampled.caveats() != ()


def test_a_tolerance_below_rounding_ends_soon():
    with pytest.warns(at.ConvergenceWarning):
        (solution,) = at.evolve(A, START, [0.1], rtol=1e-15)
    assert solution.status == "rounding_limit"
    assert error_at(0.1, solution) <= solution.error_bound < 1e-9


@pytest.mark.parametrize("limit", [{"maxiter": 1}, {"max_seconds": 1e-6}])
def test_a_time_that_is_not_reached_has_no_bound(limit):
    with pytest.warns(at.ConvergenceWarning, match="evolve ended"):
        early, late = at.evolve(A, START, [0.001, 2.0], **limit)
    assert late.status == next(iter(limit))
    assert error_at(0.001, early) <= early.error_bound < 0.1
    assert late.error_bound == math.inf
    assert not late.guaranteed


def test_ctrl_c_keeps_one_result_for_each_time():
    def interrupt(step):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        at.evolve(A, START, [2.0, 0.001, 2.0], callback=interrupt)
    late, early, again = caught.value.solution
    assert late is again
    assert late.status == "interrupted"
    assert error_at(0.001, early) <= early.error_bound < late.error_bound


def test_a_result_is_a_solution_like_any_other(tmp_path):
    (solution,) = at.evolve(A, START, [0.3], mass=np.eye(2))
    value, bound = solution.functional(START)
    assert abs(value - (scipy.linalg.expm(-0.3 * SHEAR) @ np.ones(2)).sum()) <= bound < 1e-4
    solution.save(tmp_path / "state.npz")
    (later,) = at.evolve(A, at.load(tmp_path / "state.npz"), [0.2])
    assert error_at(0.5, later) < 1e-4


@pytest.mark.parametrize(
    ("weight", "heavy"), [(1e200, 1), (1e-200, 1), (1, 1e-300), (1, 1e300), (1e200, 1e200)]
)
def test_the_units_of_the_operator_and_the_mass_do_not_matter(weight, heavy):
    masses, root = np.array([1.0, 3.0]), math.sqrt(heavy)
    (solution,) = at.evolve(
        weight * A,
        START,
        [0.1 * heavy / weight],
        f=weight * START,
        mass=heavy * np.diag(masses),
        atol=1e-6 * root,
    )
    steady = np.linalg.solve(SHEAR, np.ones(2))
    exact = steady + scipy.linalg.expm(-0.1 * SHEAR / masses[:, None]) @ (1 - steady)
    error = entries(solution.u) - exact
    assert solution.converged
    assert math.sqrt(masses @ error**2) <= solution.error_bound / root <= 1e-6
    assert abs(error.sum()) <= solution.functional(START)[1] < 1e-5


def test_a_time_whose_square_is_no_float():
    (solution,) = at.evolve(A, 0 * START, [1e-200], f=START)
    assert solution.converged
    assert np.linalg.norm(1e200 * entries(solution.u) - 1) <= 1e200 * solution.error_bound


def test_a_time_beyond_the_floats_in_the_unit_of_the_operator_is_refused():
    with pytest.raises(ValueError, match="ask for times nearer"):
        at.evolve(1e200 * A, START, [1e200])


def test_a_start_that_underflows_beside_the_source_is_not_called_exact():
    with pytest.warns(at.ConvergenceWarning):
        start, _ = at.evolve(A, 1e-200 * START, [0, 0.01], f=1e200 * START)
    assert start.error_bound > 0
    assert start.status == "rounding_limit"


def test_max_seconds_ends_a_first_step_that_spans_all_times():
    """Equal modes evolve by themselves. These would have to turn a hundred thousand times."""
    turns = at.kronsum([matrix_factor(np.eye(2, k=1) - np.eye(2, k=-1))] * 4)
    start = at.outer([at.function(np.ones(2), turns.bases[0])] * 4)
    with pytest.warns(at.ConvergenceWarning):
        (solution,) = at.evolve(turns, start, [1e6], max_seconds=0.01)
    assert (solution.status, solution.error_bound) == ("max_seconds", math.inf)


@pytest.mark.parametrize("d", [1, 4])
def test_a_time_at_which_the_solution_overflows_costs_no_earlier_one(d, monkeypatch):
    monkeypatch.setattr("adaptens._methods.evolution.march.LARGEST_NORM", 1e12)  # to be quick
    growth = at.kronsum([matrix_factor(-np.diag([1.0, 2.0]))] * d)
    with pytest.warns(at.ConvergenceWarning, match="beyond the floats"):
        early, late = at.evolve(
            growth, at.outer([at.function(np.ones(2), growth.bases[0])] * d), [3, 100]
        )
    assert early.converged
    assert abs(early.u.norm() - math.hypot(math.exp(3), math.exp(6)) ** d) <= early.error_bound
    assert (late.status, late.error_bound, late.guaranteed) == ("error_growth", math.inf, False)


def test_max_rank_truncates_the_start_and_not_the_frames_of_equal_modes():
    F = matrix_factor(SHEAR / 10)
    first, second = (at.outer([at.function(v, F.basis)] * 4) for v in ([1.0, 1.0], [0.1, -0.1]))
    with pytest.warns(at.ConvergenceWarning):
        (late,) = at.evolve(at.kronsum([F] * 4), first + second, [0.5], max_rank=1)
    assert late.history[-1].max_rank == 1
    assert late.error_bound < 1e3  # with truncated frames it is 7e8


def test_an_early_time_is_not_swamped_by_the_source():
    times = [1e-30, 1e-12, 0.1]
    solutions = at.evolve(A, 0 * START, times, f=START)
    for t, solution in zip(times, solutions, strict=True):
        generator = np.block([[-SHEAR, np.ones((2, 1))], [np.zeros((1, 3))]])
        exact = scipy.linalg.expm(t * generator)[:2, 2]
        assert solution.converged
        assert np.linalg.norm(entries(solution.u) - exact) <= solution.error_bound


def test_a_wanted_time_0_does_not_bind_the_first_step():
    def work(times):
        return at.evolve(A, 0 * START, times, f=START)[-1].history[-1].operations

    assert work([0, 0.5]) < 1.5 * work([0.5])
