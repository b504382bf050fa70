"""What the running solve may use, and has used: operations, time, memory and threads.

A solve puts its `Budget` into a context variable, so that code at any depth can report its work and
ask for memory, and concurrent solves stay apart. The deadline is checked whenever work is reported.
Outside a solve nothing is counted, and only the machine's memory is a limit.
"""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy
from threadpoolctl import ThreadpoolController

from ._errors import DeadlineError, MemoryLimitError

if os.name == "posix":
    import resource

S = TypeVar("S")
T = TypeVar("T")

# One request is live beside its operands and their copies, so it gets only a share.
_SHARE_OF_MACHINE = 0.2
_SHARE_OF_FREE = 0.4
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
        with _BLAS.single_threaded():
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
        limit = min(limit, _machine_limit())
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
        return [function(item) for item in chunk]

    # Four chunks a thread: more would even out unequal items better, but each task has a cost.
    size = math.ceil(len(items) / (4 * budget.threads))
    tasks = [
        budget.pool.submit(copy_context().run, run, items[start : start + size])
        for start in range(0, len(items), size)
    ]
    try:
        return [result for task in tasks for result in task.result()]
    finally:
        serial.deadline = -math.inf  # after Ctrl-C or a failure, the other tasks end soon


@cache
def _installed_bytes() -> float:
    """The physical memory, or the container's limit if that is lower."""
    limits = [64.0 * 2**30]  # assumed where the system does not tell
    with suppress(AttributeError, ValueError, OSError):
        limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(float(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def _machine_limit() -> float:
    """The most bytes for one request, by physical memory and by the cap on the address space."""
    cap, mapped, resident = math.inf, 0, 0
    if os.name == "posix":
        allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
        cap = allowed if allowed > 0 else math.inf
        with suppress(OSError, ValueError):
            pages = Path("/proc/self/statm").read_bytes().split()
            mapped, resident = (int(count) * resource.getpagesize() for count in pages[:2])
    free = max(min(_installed_bytes() - resident, cap - mapped), 0)
    return min(_SHARE_OF_MACHINE * min(_installed_bytes(), cap), _SHARE_OF_FREE * free)


class _BlasThreads:
    """BLAS's thread count is global, so concurrent solves share one hold on it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: list[int] = []  # the thread of each running solve
        self._controller: Any = None
        self._limiter: Any = None

    def after_fork(self) -> None:
        """In a child process only the forking thread lives on, so drop the others' holds."""
        self._lock = threading.Lock()
        self._holders = [thread for thread in self._holders if thread == threading.get_ident()]

    def _briefly(self) -> Any:
        """threadpoolctl heeds only the thread that set a limit, until that leaves a with block."""
        return self._controller.select(user_api=[]).limit()

    @contextmanager
    def single_threaded(self) -> Iterator[None]:
        with self._lock:
            if self._controller is None:
                scipy.linalg  # noqa: B018  (loads SciPy's own BLAS, so that it is found)
                self._controller = ThreadpoolController()
            if self._limiter is None:
                with self._briefly():
                    self._limiter = self._controller.limit(limits=1, user_api="blas")
            self._holders.append(threading.get_ident())
        try:
            yield
        finally:
            with self._lock:
                self._holders.remove(threading.get_ident())
                if not self._holders:
                    with self._briefly():
                        self._limiter.restore_original_limits()
                    self._limiter = None


_BLAS = _BlasThreads()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BLAS.after_fork)
