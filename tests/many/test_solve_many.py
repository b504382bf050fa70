import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import many_cases
import numpy as np
import pytest
from file_cases import bits
from many_cases import assert_solves_small, sabotaged, small

import adaptens as at


def processes(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def with_lambda(weight):
    basis = at.basis("legendre")
    return 2 * at.identity([basis]), at.outer([at.function(lambda x: weight * x, basis)])


def test_threads_give_the_results_of_lone_solves_in_order(capsys):
    problems = [at.problem("volterra", d=d, rhs="coupled") for d in (6, 2, 4, 3)]
    found = at.solve_many(iter(problems), atol=1e-4, format="tt")
    for solution, problem in zip(found, problems, strict=True):
        assert bits(solution.u) == bits(at.solve(*problem, atol=1e-4, format="tt").u)
    assert capsys.readouterr() == ("", "")
    assert at.solve_many([]) == []


def test_progress_is_one_bar_of_finished_solves(capsys):
    at.solve_many([small(1), small(2)], progress=True)
    shown = capsys.readouterr().err
    assert "2/2" in shown
    assert "bound" not in shown


def test_each_failure_is_in_its_place_and_the_executor_lives_on():
    operator, rhs = small(1)
    problems = [
        small(1),
        None,
        (rhs, operator),
        (at.identity(operator.bases * 2), rhs),
        sabotaged(1, divmod, 1, 0),
    ]
    with ThreadPoolExecutor(2) as executor:
        found = at.solve_many([*problems, small(2)], executor=executor)
        assert executor.submit(abs, -1).result() == 1
    assert_solves_small(found[0], 1)
    assert_solves_small(found[5], 2)
    kinds = [TypeError, TypeError, ValueError, ZeroDivisionError]
    assert all(map(isinstance, found[1:5], kinds))
    assert isinstance(at.solve_many([small(1)], executor=executor)[0], RuntimeError)


@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": 1e-3},
        {"rtol": -1},
        {"format": "cp"},
        {"method": "newton"},
        {"maxiter": 0},
        {"max_seconds": "long"},
        {"spectral_bounds": (2, 1)},
        {"callback": 3},
        {"x0": 0},
        {"checkpoint": "file"},
        {"executor": ThreadPoolExecutor},
        {"folder": __file__},
    ],
    ids=lambda options: next(iter(options)),
)
def test_bad_options_fail_at_once(options):
    with pytest.raises(at.AdaptensError, match=next(iter(options))):
        at.solve_many([small(1)], **options)


def test_one_pair_in_place_of_a_list():
    with pytest.raises(TypeError, match="list of pairs"):
        at.solve_many(small(1))


def test_ctrl_c_keeps_what_has_finished_and_cancels_the_rest(tmp_path):
    released, started = threading.Event(), []

    def interrupt():
        if not released.is_set():
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            released.wait(60)

    problems = [small(1), sabotaged(2, interrupt), sabotaged(3, started.append, True)]
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as executor:
        with pytest.raises(KeyboardInterrupt) as caught:
            at.solve_many(problems, executor=executor, folder=tmp_path)
        released.set()
    signal.signal(signal.SIGINT, previous)
    assert caught.value.results[1:] == [None, None]
    assert_solves_small(caught.value.results[0], 1)
    assert [path.name for path in tmp_path.iterdir()] == ["solution-00000.npz"]
    assert not started


def test_problems_tensors_and_solutions_pickle():
    problem = at.problem("volterra", d=3, rhs="series")
    before = pickle.dumps(problem)
    solution = at.solve(*problem, atol=1e-3)
    for pickled in (before, pickle.dumps(problem)):
        assert bits(at.solve(*pickle.loads(pickled), atol=1e-3).u) == bits(solution.u)
    solution = at.solve(*with_lambda(4))
    copy = pickle.loads(pickle.dumps(solution))
    assert (bits(copy.u), copy.history) == (bits(solution.u), solution.history)
    assert copy.u.integral() == pytest.approx(1, rel=1e-6)


def test_worker_processes(tmp_path):
    volterra = at.problem("volterra", d=3, rhs="coupled")
    unpicklable = sabotaged(1, lambda: None)
    problems = [small(1), unpicklable, sabotaged(1, many_cases.fail_awkwardly), volterra]
    with processes(1) as executor:
        found = at.solve_many(problems, executor=executor, folder=tmp_path / "results")
        assert_solves_small(found[0], 1)
        assert "pickle" in str(found[1])
        assert "awkward" in str(found[2])
        assert bits(found[3].u) == bits(at.solve(*volterra).u)

        with pytest.warns(at.ConvergenceWarning, match="problem 0"):
            assert not at.solve_many([volterra], executor=executor, maxiter=1)[0].converged

        fatal = sabotaged(2, many_cases.die_once, tmp_path / "died", os.getpid())
        broken = at.solve_many([small(1), fatal], executor=executor)
        assert_solves_small(broken[0], 1)
        assert isinstance(broken[1], BrokenProcessPool)

    # The executor takes no more work, so these come from the other process's files.
    again = at.solve_many(problems, executor=executor, folder=tmp_path / "results")
    assert np.array_equal(again[3].u.network().core, found[3].u.network().core)
    assert again[0].history == found[0].history
