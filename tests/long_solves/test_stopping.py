"""Limits and Ctrl-C end a solve with its best iterate, and a bound that holds."""

import json
import signal
import sys
import time

import pytest
from many_cases import Sabotaged
from solve_cases import FORMATS, METHODS, Chain, coupled, output_of, quietly, start_script
from true_errors import volterra_error

import adaptens as at

every_way = pytest.mark.parametrize(
    ("format", "method"), [(format, method) for format in FORMATS for method in METHODS]
)


def assert_best_and_true(solution, status):
    assert (solution.status, solution.converged, solution.guaranteed) == (status, False, True)
    assert solution.error_bound == min(step.error_bound for step in solution.history)
    assert volterra_error(solution.u, "coupled") <= solution.error_bound


@every_way
@pytest.mark.parametrize("steps", [1, 4])
def test_maxiter(steps, format, method):
    solution = quietly(*coupled(4), format=format, method=method, maxiter=steps, rtol=1e-11)
    assert len(solution.history) == steps
    assert_best_and_true(solution, "maxiter")


@every_way
@pytest.mark.parametrize("rank", [1, 2])
def test_max_rank(rank, format, method):
    solution = quietly(*coupled(4), format=format, method=method, max_rank=rank)
    assert max(step.max_rank for step in solution.history) == rank
    assert len(solution.history) < 100
    assert_best_and_true(solution, "max_rank")


@pytest.mark.parametrize("method", METHODS)
def test_max_rank_cuts_x0_too(method):
    x0 = at.solve(*coupled(4)).u
    solution = quietly(*coupled(4), method=method, max_rank=2, x0=x0)
    assert max(solution.u.ranks) == 2
    assert_best_and_true(solution, "max_rank")


@every_way
@pytest.mark.parametrize("large", [False, True])
def test_max_memory(large, format, method):
    size = 1 if not large else 1e7 if method == "sweep" else 1.5e6  # sweeps hold Galerkin matrices
    solution = quietly(*coupled(4), format=format, method=method, max_memory=size, atol=1e-10)
    assert "MiB" in solution.message
    assert (len(solution.history) > 1) == large
    assert_best_and_true(solution, "max_memory")


@every_way
def test_max_seconds_acts_within_a_step(format, method, monkeypatch):
    now, steps = [time.perf_counter()], []

    def pass_an_hour_in_step_four():
        now[0] += 3600 * (len(steps) == 3)

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    A, f = coupled(4)
    slow = Sabotaged(A, pass_an_hour_in_step_four)
    solution = quietly(
        slow, f, format=format, method=method, max_seconds=60, callback=steps.append, rtol=1e-11
    )
    assert len(solution.history) == 3
    assert_best_and_true(solution, "max_seconds")


@pytest.mark.parametrize("method", METHODS)
def test_the_first_step_is_always_completed(method):
    solution = quietly(*coupled(4), method=method, max_seconds=1e-9)
    assert len(solution.history) == 1
    assert_best_and_true(solution, "max_seconds")


@pytest.mark.parametrize("method", METHODS)
def test_an_interrupt_carries_and_saves_the_best_iterate(method, tmp_path):
    steps, (A, f) = [], coupled(4)
    operator = Sabotaged(A, lambda: len(steps) == 3 and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt) as caught:
        at.solve(
            operator,
            f,
            method=method,
            rtol=1e-11,
            callback=steps.append,
            checkpoint=tmp_path / "file",
        )
    assert_best_and_true(caught.value.solution, "interrupted")
    assert_best_and_true(at.load(tmp_path / "file"), "interrupted")


def test_an_interrupt_before_the_first_step_carries_none():
    A, f = coupled(4)
    operator = Sabotaged(A, print)
    operator.bounds = lambda: signal.raise_signal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt) as caught:
        at.solve(operator, f)
    assert caught.value.solution is None


def test_an_error_in_the_callback_is_not_taken_for_a_limit():
    def callback(step):
        raise MemoryError("mine")

    with pytest.raises(MemoryError, match="mine"):
        at.solve(*Chain(2).problem, callback=callback)


@pytest.mark.parametrize("threads", [1, 2])
def test_sigint_during_heavy_work(threads):
    script = """
        import signal, sys
        import adaptens as at
        from solve_cases import Chain

        signal.signal(signal.SIGINT, signal.default_int_handler)

        def report(step):
            print(step.max_rank, flush=True)

        try:
            at.solve(*Chain(12, 6).problem, rtol=1e-12, callback=report, threads=int(sys.argv[1]))
        except KeyboardInterrupt as interrupt:
            print(interrupt.solution.status, interrupt.solution.error_bound)
    """
    process = start_script(script, threads)
    next(line for line in process.stdout if int(line) > 20)
    process.send_signal(signal.SIGINT)
    status, bound = output_of(process)[0].split()[-2:]
    assert status == "interrupted"
    assert 0 < float(bound) < float("inf")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_exploding_ranks_end_with_a_status_under_a_cap_on_memory():
    script = """
        import json, resource
        from pathlib import Path
        import adaptens as at
        from solve_cases import FORMATS, Chain, quietly

        for format in FORMATS:
            at.solve(*Chain(3).problem, format=format)  # loads every library
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**25, used + 2**25))
        for format in FORMATS:
            solution = quietly(*Chain(9, 8).problem, rtol=1e-12, format=format)
            print(json.dumps([solution.message, solution.status, solution.error_bound]))
    """
    lines = output_of(start_script(script, env={"OPENBLAS_NUM_THREADS": "1"}))[0].splitlines()
    assert len(lines) == len(FORMATS)
    for message, status, bound in map(json.loads, lines):
        assert status == "max_memory"
        assert "the limit is" in message  # refused beforehand, and not by the system
        assert 0 < bound < float("inf")
