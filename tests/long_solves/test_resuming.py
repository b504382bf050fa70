"""Checkpoints and x0: a solve goes on where an earlier one ended."""

import errno
import signal

import numpy as np
import pytest
from solve_cases import FORMATS, METHODS, Chain, coupled, quietly, start_script
from true_errors import volterra_error

import adaptens as at
from adaptens._driver import checkpoint as checkpoints


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solve.npz"


@pytest.fixture
def after_every_step(monkeypatch):
    monkeypatch.setattr(checkpoints, "_SHARE_OF_TIME", float("inf"))


@pytest.mark.parametrize(("method", "atol"), [("auto", 1e-8), ("richardson", 1e-4)])
def test_a_killed_solve_resumes_in_fewer_steps(method, atol, path):
    script = """
        import os, signal, sys
        import adaptens as at
        from adaptens._driver import checkpoint
        from solve_cases import coupled

        checkpoint._SHARE_OF_TIME = float("inf")  # a write after every step, on any machine
        path, method, atol = sys.argv[1], sys.argv[2], float(sys.argv[3])

        def die(step):
            if at.load(path).error_bound < 100 * atol:
                os.kill(os.getpid(), signal.SIGKILL)

        at.solve(*coupled(), atol=atol, method=method, checkpoint=path, callback=die)
    """
    process = start_script(script, path, method, atol)
    _, err = process.communicate(timeout=600)
    assert process.returncode == -signal.SIGKILL, err
    left = at.load(path)
    assert (left.status, left.converged) == ("running", False)
    assert volterra_error(left.u, "coupled") <= left.error_bound

    resumed = at.solve(*coupled(), atol=atol, method=method, checkpoint=path)
    fresh = at.solve(*coupled(), atol=atol, method=method)
    assert volterra_error(resumed.u, "coupled") <= resumed.error_bound <= atol
    assert len(resumed.history) < 0.7 * len(fresh.history)
    assert at.load(path).status == "converged"


@pytest.mark.usefixtures("after_every_step")
def test_the_checkpoint_is_written_before_the_callback(path):
    seen = []
    solution = at.solve(
        *coupled(), checkpoint=path, callback=lambda step: seen.append(at.load(path).history[-1])
    )
    assert tuple(seen) == solution.history


def test_writing_keeps_to_its_share_of_the_time(path, monkeypatch):
    clock, writes = iter(range(100)), []
    monkeypatch.setattr(checkpoints, "perf_counter", lambda: next(clock))  # a write takes 1 s
    monkeypatch.setattr(at.Solution, "save", lambda self, path: writes.append(second))
    checkpoint, solution = checkpoints.Checkpoint(path), at.solve(*Chain(2, 2).problem)
    for second in range(1, 35):
        checkpoint.offer(lambda: solution, second)
    assert writes == [1, 10, 20, 30]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weight", [1.0, 1e-200, 1e200])
def test_a_checkpoint_of_another_problem_gives_a_true_bound(weight, method, path):
    other, chain = Chain(3, seed=1), Chain(3, seed=2)
    at.solve(other.A, weight * other.f, rtol=1e-12, checkpoint=path)
    for limit in ({"maxiter": 1}, {}):
        solution = quietly(*chain.problem, method=method, checkpoint=path, rtol=1e-3, **limit)
        assert solution.converged == (not limit)
        assert chain.error(solution.u) <= solution.error_bound


def test_a_file_that_does_not_fit_is_refused_and_kept(path):
    at.solve(*Chain(3).problem, checkpoint=path)
    whole = path.read_bytes()
    for content, problem in [
        (whole, Chain(4).problem),
        (whole, coupled(3)),
        (whole[:-40], Chain(3).problem),
        (b"my thesis", Chain(3).problem),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="checkpoint"):
            at.solve(*problem, checkpoint=path)
        assert path.read_bytes() == content


@pytest.mark.usefixtures("after_every_step")
def test_a_full_disk_does_not_end_the_solve(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.warns(UserWarning, match="checkpoint was not written") as caught:
        assert at.solve(*coupled(), checkpoint=path).converged
    assert len(caught) == 1
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize(
    ("method", "loose", "tight"), [("auto", 1e-7, 1e-8), ("richardson", 1e-5, 5e-6)]
)
def test_tightening_a_tolerance_does_not_start_again(method, loose, tight):
    first = at.solve(*coupled(), atol=loose, method=method)
    second = at.solve(*coupled(), atol=tight, method=method, x0=first.u)
    assert second.history[0].error_bound < 3 * loose
    assert len(second.history) < 0.6 * len(first.history)
    assert volterra_error(second.u, "coupled") <= second.error_bound <= tight
    assert len(at.solve(*coupled(), atol=loose * 2, method=method, x0=second).history) == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("source", [*FORMATS, at.format("ht", tree=((3, 0), (1, 2)))])
@pytest.mark.parametrize("target", FORMATS)
def test_x0_in_any_format(source, target, method):
    chain = Chain(4, 3, strength=0.3)
    x0 = at.solve(*chain.problem, rtol=1e-4, format=source).u
    solution = at.solve(*chain.problem, rtol=2e-5, format=target, method=method, x0=x0)
    assert solution.u.format == at.format(target)
    assert chain.error(solution.u) <= solution.error_bound
    assert solution.history[0].error_bound < 1e-3 * x0.norm()


@pytest.mark.parametrize("format", ["ht", "tt"])
@pytest.mark.parametrize(("before", "after"), [(1e-2, 1e-3), (1e-3, 1e-2)])
def test_x0_with_fewer_or_more_modes(before, after, format):
    problem = at.problem("parametric_diffusion", family="cosine")
    first, fresh = (at.solve(*problem, rtol=rtol) for rtol in (before, after))
    assert len(first.u.bases) != len(fresh.u.bases)
    solution = at.solve(*problem, rtol=after, format=format, x0=first.u)
    assert len(solution.history) <= len(fresh.history)
    assert solution.history[0].error_bound < fresh.history[0].error_bound / 30
    point = np.array([0.3, *[0.5] * 1000])
    values = [s.u(point[: len(s.u.bases)]) for s in (solution, fresh)]
    assert values[0] == pytest.approx(values[1], rel=0.05)


@pytest.mark.parametrize("d", [2, 4])
def test_x0_with_other_modes_than_a_finite_problem_is_refused(d):
    with pytest.raises(ValueError, match=r"x0 .* numbers of modes"):
        at.solve(*Chain(3).problem, x0=Chain(d).f.approximate())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weight", [0, -1, 1e-300, 1e300])
def test_a_useless_x0_does_no_harm(weight, method):
    chain = Chain(3)
    solution = at.solve(*chain.problem, rtol=1e-3, method=method, x0=weight * chain.f.approximate())
    assert chain.error(solution.u) <= solution.error_bound
