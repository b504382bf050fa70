"""What the running solve may use, and has used: operations, time, memory and threads.

A solve puts its `Budget` into a context variable, so that code at any depth can report its work and
ask for memory, and concurrent solves stay apart. The deadline is checked whenever work is reported.
Outside a solve nothing is counted, and only the machine's memory is a limit.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ._blas_threads import single_threaded_blas
from ._errors import DeadlineError, MemoryLimitError
from ._machine import largest_request

S = TypeVar("S")
T = TypeVar("T")

# Windows hears Ctrl-C only between waits. A tenth of a second is too short for a user to notice.
WAIT_SECONDS = 0.1
_SMALL_REQUEST = 2**20  # floats, for which asking the system would cost more than filling them


@dataclass
class Budget:
    """The limits of one solve, and its count of operations."""

    deadline: float = math.inf  # on the clock of time.perf_counter
    memory: float = math.inf  # bytes
    threads: int = 1
    counts: list[float] = field(default_factory=list)  # appending is safe from any thread
    pool: ThreadPoolExecutor | None = None

    def operations(self) -> float:
        """The flops so far. Call it between parallel sections only."""
        self.counts[:] = [math.fsum(self.counts)]
        return self.counts[0]


_budget: ContextVar[Budget | None] = ContextVar("adaptens_budget", default=None)


@contextmanager
def spending(budget: Budget) -> Iterator[None]:
    """Charge all work in this block to `budget`, with BLAS held to one thread."""
    token = _budget.set(budget)
    try:
        with single_threaded_blas():
            yield
    finally:
        _budget.reset(token)
        if budget.pool is not None:
            budget.pool.shutdown(cancel_futures=True)
            budget.pool = None


def usual_error_state() -> np.errstate:
    """NumPy's defaults, for a block or as a decorator: what underflows here is meant to."""
    return np.errstate(all="warn", under="ignore")


def count_operations(flops: float) -> None:
    """Add work to the running solve's count. A solve that is out of time ends here."""
    budget = _budget.get()
    if budget is not None:
        budget.counts.append(flops)
        if time.perf_counter() > budget.deadline:
            raise DeadlineError


def operations_so_far() -> float:
    """The running solve's count. Call it between parallel sections only."""
    budget = _budget.get()
    return 0.0 if budget is None else budget.operations()


def reserve(floats: float, purpose: str, remedy: str = "loosen the tolerance") -> None:
    """Call before allocating this many float64: raises if they must not be allocated."""
    budget = _budget.get()
    limit = math.inf if budget is None else budget.memory
    if floats > _SMALL_REQUEST:
        limit = min(limit, largest_request())
    if floats > limit / 8:
        size = f"{8 * floats / 2**20:.3g} MiB" if floats < 1e300 else "more than 1e300 bytes"
        raise MemoryLimitError(
            f"{purpose} would take {size}, and the limit is {limit / 2**20:.3g} MiB: {remedy}"
        )


def thread_count() -> int:
    """How many threads `parallel_map` would use here."""
    budget = _budget.get()
    return 1 if budget is None else budget.threads


def parallel_map(function: Callable[[S], T], items: Sequence[S]) -> list[T]:
    """`function` of each item, in order, on the running solve's threads."""
    budget = _budget.get()
    if budget is None or budget.threads == 1 or len(items) < 2:
        return [function(item) for item in items]
    if budget.pool is None:
        budget.pool = ThreadPoolExecutor(budget.threads, thread_name_prefix="adaptens")
    serial = replace(budget, threads=1, pool=None)  # a task that waited on the pool could block it

    def run(chunk: Sequence[S]) -> list[T]:
        _budget.set(serial)
        with single_threaded_blas():  # some libraries keep a limit for each thread
            return [function(item) for item in chunk]

    # Four chunks a thread: more would even out unequal items better, but each task has a cost.
    size = math.ceil(len(items) / (4 * budget.threads))
    tasks = [
        budget.pool.submit(copy_context().run, run, items[start : start + size])
        for start in range(0, len(items), size)
    ]
    try:
        return [result for task in tasks for result in _result(task)]
    finally:
        serial.deadline = -math.inf  # after Ctrl-C or a failure, the other tasks end soon


def _result(task: Future[T]) -> T:
    while not task.done():
        wait([task], WAIT_SECONDS)
    return task.result()
