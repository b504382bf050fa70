"""What the running solve may use, and has used: operations, time, memory and threads.

A solve puts its `Budget` into a context variable, so that code at any depth can report its work and
ask for memory, and concurrent solves stay apart. The deadline is checked whenever work is reported.
Outside a solve nothing is counted, and only the machine's memory is a limit.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ._blas_threads import single_threaded_blas
from ._errors import ArgumentError, DeadlineError, MemoryLimitError
from ._machine import largest_request, resident_bytes

S = TypeVar("S")
T = TypeVar("T")

# Windows hears Ctrl-C only between waits. A tenth of a second is too short for a user to notice.
WAIT_SECONDS = 0.1
LONG_CALL = 5e9  # operations: about half a second
_OVERHEAD = 1e4  # operations: the least that a report costs in time, however small its arrays
LIVE_COPIES = 4  # of the largest array in a step: operands, result and work space
_WITH_WORK_SPACE = 1.5  # a request's factor where the operands have been measured
_SMALL_REQUEST = 2**20  # floats, for which asking the system would cost more than filling them


@dataclass
class Budget:
    """The limits of one solve, and its count of operations.

    Attributes:
        grace: So many further operations are done even after the deadline.
        ceiling: A request above `memory` is granted if the process stays below this many bytes.
    """

    deadline: float = math.inf  # on the clock of time.perf_counter
    memory: float = math.inf  # bytes for one request
    threads: int = 1
    grace: float = 0.0
    ceiling: float = 0.0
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


@contextmanager
def public_call() -> Iterator[None]:
    """For each way into the library, as a block or a decorator.

    NumPy's error state is its default, as what underflows here is meant to. An allocation that
    fails though `reserve` was not asked, or allowed it, gets a remedy. So does deep recursion.
    """
    try:
        with np.errstate(all="warn", under="ignore"):
            yield
    except MemoryError as error:
        if isinstance(error, MemoryLimitError):
            raise
        raise MemoryLimitError(
            f"the memory has run out ({error or 'in an allocation'}): use smaller finite bases or "
            "fewer terms, loosen the tolerance, or give the process more memory"
        ) from error
    except RecursionError as error:
        raise ArgumentError(
            "Python's limit of recursion was reached. If sums and products are nested a hundred "
            "deep, multiply them out, or call approximate() on a right-hand side on the way"
        ) from error


def count_operations(flops: float) -> None:
    """Add work to the running solve's count. A solve that is out of time ends here."""
    budget = _budget.get()
    if budget is not None:
        budget.counts.append(flops)
        budget.grace -= flops + _OVERHEAD
        if time.perf_counter() > budget.deadline and budget.grace <= 0:
            raise DeadlineError


def interruptibly(call: Callable[[], T], flops: float) -> T:
    """The result of one call of a library, such as a factorisation, that may take long.

    Such a call hears neither Ctrl-C nor the deadline. So a long one runs on a thread of its own,
    which is left to end by itself if the wait is given up. It is no daemon, since SuperLU
    fails if Python shuts down under it.
    """
    if flops < LONG_CALL:
        return call()
    task, budget = Future[T](), _budget.get()

    def run() -> None:
        try:
            with single_threaded_blas() if budget else nullcontext():
                task.set_result(call())
        except BaseException as error:
            task.set_exception(error)

    threading.Thread(target=run, name="adaptens-long-call").start()
    return _result(task, budget)


def operations_so_far() -> float:
    """The running solve's count. Call it between parallel sections only."""
    budget = _budget.get()
    return 0.0 if budget is None else budget.operations()


def reserve(floats: float, purpose: str, remedy: str = "loosen the tolerance") -> None:
    """Call before allocating this many float64: raises if they must not be allocated."""
    budget = _budget.get()
    limit = math.inf if budget is None else budget.memory
    if budget is not None and budget.ceiling and floats > limit / 8:
        limit = max(limit, (budget.ceiling - resident_bytes()) / _WITH_WORK_SPACE)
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


def _result(task: Future[T], budget: Budget | None = None) -> T:
    """Wait for the task, and hear Ctrl-C meanwhile. With a budget, give up at its deadline."""
    while not (task.done() or wait([task], WAIT_SECONDS).done):
        if budget is not None and time.perf_counter() > budget.deadline:
            raise DeadlineError
    return task.result()
