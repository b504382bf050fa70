"""Sixteen solves on one worker and on two."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import adaptens as at


def family(count=16):
    """New objects each time, so that no solve gains from what another has cached."""
    return [at.problem("volterra", d=120 + k, rhs="coupled") for k in range(count)]


def warm_pool(kind, workers):
    if kind == "threads":
        pool = ThreadPoolExecutor(workers)
    else:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    seconds(pool, 2 * workers)
    return pool


def seconds(pool, count=16):
    start = time.perf_counter()
    results = at.solve_many(family(count), executor=pool, atol=1e-6)
    assert all(isinstance(result, at.Solution) and result.converged for result in results), results
    return time.perf_counter() - start


class SixteenSolves:
    params = (["threads", "processes"], [1, 2])
    param_names = ("executor", "workers")
    number, repeat, rounds, warmup_time, timeout = 1, 3, 1, 0, 300

    def setup(self, kind, workers):
        self.pool = warm_pool(kind, workers)

    def teardown(self, kind, workers):
        self.pool.shutdown()

    def time_solve_many(self, kind, workers):
        seconds(self.pool)


class SpeedUp:
    params = (["threads", "processes"],)
    param_names = ("executor",)
    unit = "times as fast"
    timeout = 300

    def track_two_workers_over_one(self, kind):
        with warm_pool(kind, 1) as one, warm_pool(kind, 2) as two:
            pairs = [(seconds(one), seconds(two)) for _ in range(2)]
        return min(pair[0] for pair in pairs) / min(pair[1] for pair in pairs)
