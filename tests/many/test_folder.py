"""A stored result comes back only for its own problem, and only if it meets the tolerance."""

import os

import numpy as np
import pytest
from file_cases import bits, packed, unpack
from many_cases import assert_solves_small, small

import adaptens as at
from adaptens._driver.job import Job


@pytest.fixture
def solves(tmp_path):
    """Calls `solve_many`, and tells whether it solved anything."""

    def call(*problems, **options):
        steps = []
        call.found = at.solve_many(problems, folder=tmp_path, callback=steps.append, **options)
        assert all(isinstance(solution, at.Solution) for solution in call.found), call.found
        return bool(steps)

    return call


def volterra(g, weight=0.5):
    basis = at.basis("alpert", order=3)
    operator = at.identity([basis] * 2) - weight * at.kron([at.factor("volterra", basis)] * 2)
    return operator, at.outer([at.function(g, basis, breaks=[0.3])] * 2)


@pytest.mark.parametrize(
    "make",
    [
        lambda: small(1),
        lambda: small(0),
        lambda: small(1e-300),
        lambda: (small(1)[0], 1e300 * small(1e300)[1]),
        lambda: volterra(lambda x: x < 0.3),
        lambda: at.problem("volterra", d=16, rhs="series"),
    ],
)
@pytest.mark.parametrize("format", ["ht", "tt"])
def test_what_is_done_comes_back_as_stored(solves, tmp_path, make, format):
    assert solves(make(), rtol=1e-4, format=format)
    first, status = solves.found[0], (tmp_path / "solution-00000.npz").stat()
    assert not solves(make(), rtol=1e-4, format=format)
    assert (bits(solves.found[0].u), solves.found[0].history) == (bits(first.u), first.history)
    after = (tmp_path / "solution-00000.npz").stat()
    assert (after.st_ino, after.st_mtime_ns) == (status.st_ino, status.st_mtime_ns)


def test_a_list_that_has_changed(solves):
    solves(small(1), small(2), small(3))
    kept = solves.found[2].history
    assert solves(small(2), small(1), small(3), small(4))
    for solution, weight in zip(solves.found, [2, 1, 3, 4], strict=True):
        assert_solves_small(solution, weight)
    assert solves.found[2].history == kept
    assert solves(volterra(np.cos))


def test_one_lambda_that_reads_other_data(solves):
    data = {"slope": 1.0}

    def problem(weight=0.5):
        return volterra(lambda x: np.cos(data["slope"] * x), weight)

    assert solves(problem())
    assert not solves(problem())
    data["slope"] += 1e-9
    assert solves(problem())
    assert solves(problem(0.5 + 1e-9))


def test_an_operator_that_differs_only_where_the_solution_is_zero(solves):
    basis = at.basis("finite", size=40)
    rhs = at.outer([at.function(np.r_[1, np.zeros(38), 1e-5], basis)])

    def problem(last):
        matrix = np.diag(np.r_[1, 2, np.ones(37), last])
        return at.kron([at.factor("matrix", basis, matrix=matrix)]), rhs

    assert problem(1)[0].bounds() == problem(2)[0].bounds()
    solves(problem(2), atol=1e-4)
    assert 39 not in solves.found[0].u.support(0)
    assert solves(problem(1), atol=1e-4)


def test_tolerances_and_options(solves):
    problem = volterra(np.exp)
    solves(problem, rtol=1e-3)
    assert not solves(problem, rtol=1e-2)
    assert not solves(problem, atol=solves.found[0].error_bound, maxiter=50, threads=2)
    assert solves(problem, rtol=1e-5)
    assert solves(problem, atol=1e-7)
    for options in [{"format": "tt"}, {"spectral_bounds": (0.1, 3)}, {"coarsener": "binning"}]:
        solves(problem, rtol=1e-3)
        assert solves(problem, rtol=1e-3, **options)


def test_unconverged_corrupt_and_foreign_files_are_not_done(solves, tmp_path):
    path, problem = tmp_path / "solution-00000.npz", volterra(np.exp)
    with pytest.warns(at.ConvergenceWarning):
        solves(problem, maxiter=1)
    assert not at.load(path).converged
    assert solves(problem)

    header, members = unpack(path)
    header["solution"]["error_bound"] /= 2
    for content in [packed(header, members), path.read_bytes()[:-9], b"hello"]:
        path.write_bytes(content)
        assert solves(problem)
    for saved in [solves.found[0], solves.found[0].u]:
        saved.save(path)
        assert solves(problem)
    assert not solves(problem)


def test_a_worker_recognises_what_the_caller_rounds_differently(solves, monkeypatch):
    solves(small(1))
    is_done, answers = Job.is_done, [False]
    monkeypatch.setattr(Job, "is_done", lambda job: answers.pop() if answers else is_done(job))
    assert not solves(small(1))
    assert_solves_small(solves.found[0], 1)


def test_a_failed_save_loses_no_result(solves, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(UserWarning, match="problem 0 was not saved"):
        solves(small(1))
    assert_solves_small(solves.found[0], 1)


def test_late_terms_of_a_load_that_an_indefinite_operator_magnifies(solves):
    basis = at.basis("finite", size=3)
    A = at.kron([at.factor("matrix", basis, matrix=np.diag([1, 1e-4, -1]))])

    def load(late):
        return at.series(
            lambda k: 2.0**-k * at.outer([at.function([1, late * (k >= 23), 0], basis)]),
            lambda n: 3 * 2.0**-n,
        )

    assert [solves((A, load(late)), atol=1e-3) for late in (1, 1, -1)] == [True, False, True]


def test_an_operator_whose_sigma_falls_far_from_the_solution(solves):
    basis = at.basis("finite", size=60)

    def problem(far):
        diagonal = np.r_[np.ones(20), np.full(14, far), np.ones(24), -3, 3]
        matrix = np.diag(diagonal) - np.diag(np.r_[np.full(57, 0.6), 0, 0], -1)
        A = at.kron([at.factor("matrix", basis, matrix=matrix)])
        return A, at.outer([at.function(np.eye(60)[0], basis)])

    assert [solves(problem(far), atol=1e-2) for far in (1, 1, 0.3)] == [True, False, True]


def test_late_terms_of_a_load_that_lacks_a_mode_of_large_mass(solves):
    x = at.basis("legendre")
    A, one = at.identity([x, x, at.basis("finite", size=100_000)]), at.function(1, x)

    def load(late):
        return at.series(
            lambda k: (late if k >= 12 else 1) * 2.0**-k * at.outer([one, one][: k + 1]),
            lambda n: 2 * 2.0**-n,
        )

    assert [solves((A, load(late)), rtol=1e-3) for late in (1, 1, -1)] == [True, False, True]
