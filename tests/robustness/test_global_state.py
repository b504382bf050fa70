"""Solves in threads and after a fork, and the state that all code in a process shares."""

import logging
import os
import random
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from solve_cases import BASES, FORMATS, Chain, bits, coupled, output_of, start_script

import adaptens as at


def spectral():
    basis = BASES["legendre"]
    K = at.factor("kernel", basis, kernel=lambda x, y: np.exp(-((x - y) ** 2)))
    M = at.factor("multiply", basis, function=lambda x: 2 + np.cos(x))
    return at.kronsum([M] * 3) + at.kron([K] * 3), at.outer([at.function(np.exp, basis)] * 3)


PROBLEMS = {
    "wavelets": lambda: at.problem("volterra", d=5, rhs="series"),
    "spectral": spectral,
    "finite": lambda: Chain(4, 3).problem,
    "poisson": lambda: at.problem("poisson", d=3),
    "parametric": lambda: at.problem("parametric_diffusion", family="cosine"),
}


TWO_THREADS = {"OPENBLAS_NUM_THREADS": "2"}


def outcome(problem, **options):
    solution = at.solve(*problem, rtol=1e-2 if problem[0].open_ended else 1e-4, **options)
    return bits(solution.u), [(step.error_bound, step.support) for step in solution.history]


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_same_input_gives_the_same_output(name):
    alone, used = outcome(PROBLEMS[name]()), PROBLEMS[name]()
    at.solve(*used, rtol=3e-3 if used[0].open_ended else 1e-6)  # fills whatever is cached
    assert outcome(used) == alone
    assert outcome(PROBLEMS[name](), threads=3) == alone
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(outcome, [PROBLEMS[name]()] * 3)) == [alone] * 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_solve_after_a_fork_in_the_middle_of_another():
    script = """
        import os, signal, threading, warnings
        import scipy.linalg, threadpoolctl
        import adaptens as at
        from solve_cases import Chain, bits

        def blas():
            return [own["num_threads"] for own in threadpoolctl.threadpool_info()]

        def solved(**options):
            return bits(at.solve(*Chain(3, 4).problem, threads=2, **options).u)

        before = blas()
        alone = solved()
        inside, forked = threading.Event(), threading.Event()
        pause = {"callback": lambda step: (inside.set(), forked.wait())}
        threading.Thread(target=solved, kwargs=pause).start()
        inside.wait()
        if os.fork() == 0:
            signal.alarm(300)
            print(solved() == alone, blas() == before, flush=True)
            os._exit(0)
        forked.set()
        os.wait()
    """
    assert output_of(start_script(script, env=TWO_THREADS))[0] == "True True\n"


def test_blas_is_set_back_when_another_thread_ends_the_last_solve():
    script = """
        import threading
        from concurrent.futures import ThreadPoolExecutor
        import scipy.linalg, threadpoolctl
        import adaptens as at
        from solve_cases import Chain

        def blas():
            return [own["num_threads"] for own in threadpoolctl.threadpool_info()]

        def paused(inside, go):
            at.solve(*Chain(2, 2).problem, callback=lambda step: (inside.set(), go.wait()))

        before, solves = blas(), []
        at.solve(*Chain(2, 2).problem)
        with ThreadPoolExecutor(2) as pool:
            for _ in range(2):
                inside, go = threading.Event(), threading.Event()
                solves.append((pool.submit(paused, inside, go), go))
                inside.wait()
            for future, go in solves:
                print(max(blas()))
                go.set()
                future.result()
            print(blas() == before)
    """
    assert output_of(start_script(script, env=TWO_THREADS))[0].split() == ["1", "1", "True"]


def shared_state():
    return (
        repr(np.random.get_state()),  # noqa: NPY002
        random.getstate(),
        np.geterr(),
        np.get_printoptions(),
        [own["num_threads"] for own in threadpoolctl.threadpool_info()],
        dict(os.environ),
        list(warnings.filters),
        list(logging.getLogger().handlers),
        signal.getsignal(signal.SIGINT),
        [own.name for own in threading.enumerate() if own.name.startswith("adaptens")],
    )


def test_shared_state_is_left_as_it_was():
    at.solve(*spectral(), rtol=0.1)  # loads every library
    with threadpoolctl.threadpool_limits(2):
        before = shared_state()
        at.solve(*spectral(), threads=2).u.sobol()
        at.solve_many([coupled(3), Chain(3).problem, coupled(2)], rtol=1e-3)
        with pytest.raises(ZeroDivisionError):
            at.solve(*coupled(), threads=2, callback=lambda step: 1 / 0)
        assert shared_state() == before


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_solve_under_a_strict_error_state(name):
    usual, seen = outcome(PROBLEMS[name]()), []
    with np.errstate(all="raise"):
        strict = outcome(PROBLEMS[name](), threads=2, callback=lambda _: seen.append(np.geterr()))
        assert seen[0] == np.geterr() == dict.fromkeys(np.geterr(), "raise")
    assert strict == usual


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("name", BASES)
def test_numbers_that_underflow_under_a_strict_error_state(name, format, tmp_path):
    def results():
        basis = BASES[name]
        g = at.function(lambda x: 1e-200 * x + np.cos(x), basis)
        h = at.function(lambda x: 1e-170 * (1 + x), basis)
        bell = at.function(lambda x: np.exp(-x * x / 4), basis)
        f = at.outer([g] * 3) + at.outer([g, h, g]) + at.outer([g, g, bell])
        u = f.approximate(rtol=0.1, format=format)
        v = u + at.outer([h, g, g]).approximate(rtol=0.1, format=format)
        v.save(tmp_path / "v")
        tensors = [v.recompress(), v.coarsen(), v.to("tt"), at.load(tmp_path / "v")]
        tensors += [v.restrict({0: 1}), v.mean([1]), v.variance([0]), v.integrate([0], [h])]
        numbers = [h.norm(), v.inner(u), v([0, 1, 1]), v.integral(), v.variance(), v.ranks]
        arrays = [v.on_grid([[0, 1]] * 3), v.sobol().total_order, *v.tt_cores()]
        return [*map(bits, tensors), numbers, [array.tobytes() for array in arrays]]

    with np.errstate(all="raise"):
        strict = results()
    assert strict == results()
