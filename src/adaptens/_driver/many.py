"""`solve_many`: a family of problems on any executor.

Each problem becomes a `Job`. With a folder, each solution is saved under its position in the list,
tagged with a fingerprint of its problem. A later call computes the fingerprint again, and skips the
solve if the two agree and the saved bound meets the tolerance.
"""

from __future__ import annotations

import inspect
import os
import threading
import warnings
from collections.abc import Iterable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, final

from .. import _files
from .._errors import AdaptensError, ArgumentError, ArgumentTypeError, ConvergenceWarning
from .._files import paths
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from .._interfaces.solution import Solution
from .._machine import processors
from .._resources import WAIT_SECONDS
from .job import Job, Outcome
from .options import Options, checked_options
from .progress import progress_bar
from .solve import solve


def solve_many(
    problems: Iterable[tuple[Operator, RightHandSide]],
    *,
    executor: Executor | None = None,
    folder: str | os.PathLike[str] | None = None,
    **options: Any,
) -> list[Solution | Exception]:
    """Solve each (operator, rhs). The list keeps their order; a failure's place has its exception.

    Ctrl-C cancels what is pending, and raises a `KeyboardInterrupt` whose attribute `results` is
    that list, with None for what has not finished.

    Args:
        problems: The pairs.
        executor: Any `concurrent.futures.Executor`; it is left running. By default, one thread
            for each processor that this process may use. Threads gain little on small solves: pass
            `ProcessPoolExecutor()` for those.
        folder: Each solution is saved here as it finishes. A later call returns those that still
            fit their problem and meet the tolerance, and solves the rest.
        **options: Those of `solve`, except `checkpoint`. `progress=True` counts finished solves.
    """
    checked = _checked(options)
    if not isinstance(problems, Iterable) or isinstance(problems, str):
        raise ArgumentTypeError("problems must be a list of pairs (operator, rhs)")
    entries = list(problems)
    if entries and isinstance(entries[0], Operator):
        raise ArgumentTypeError("problems must be a list of pairs: write [(A, f)], or use solve")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ArgumentTypeError("executor must be an Executor, such as ProcessPoolExecutor()")
    if executor is not None and hasattr(executor, "get_executor"):
        raise ArgumentTypeError("executor is a Dask client: pass client.get_executor(pure=False)")

    batch = _Batch(entries, options, checked, None if folder is None else _prepared(folder))
    pool = executor or ThreadPoolExecutor(processors(), thread_name_prefix="adaptens-many")
    try:
        batch.submit_all(pool)
        batch.collect_all()
    except BaseException as interrupt:
        batch.abandon()
        interrupt.results = batch.results  # type: ignore[attr-defined]
        raise
    finally:
        if executor is None:  # an interrupted thread ends after its current step
            pool.shutdown(wait=not batch.stop.is_set())
    for text, category in batch.warnings:
        warnings.warn(text, category, stacklevel=2)
    return batch.results


@final
class _Batch:
    """The state of one call. The caller reads and writes the files: workers need no shared disk."""

    def __init__(
        self, entries: list[Any], options: dict[str, Any], checked: Options, folder: Path | None
    ) -> None:
        self.results: list[Any] = [None] * len(entries)
        self.warnings: list[tuple[str, type[Warning]]] = []
        self.stop = threading.Event()
        self._entries, self._options, self._folder = entries, options, folder
        self._checked = checked
        self._running: dict[int, tuple[Job, Future[Outcome | None]]] = {}
        self._finished: SimpleQueue[int] = SimpleQueue()

    def submit_all(self, executor: Executor) -> None:
        # Problems without a file go first, so that workers are busy while the files are checked.
        for position in sorted(range(len(self._entries)), key=self._has_file):
            try:
                self._submit(executor, position)
            except Exception as error:
                self.results[position] = error
            while not self._finished.empty():
                self._collect(self._finished.get())

    def collect_all(self) -> None:
        total, quiet = len(self.results), not self._checked.progress
        bar = (
            None
            if quiet
            else progress_bar(total=total, initial=total - len(self._running), unit="solve")
        )
        try:
            while self._running:
                self._collect(self._next_finished())
                if bar is not None:
                    bar.update()
        finally:
            if bar is not None:
                bar.close()

    def abandon(self) -> None:
        """Cancel what is pending, and keep what has finished."""
        finished = [position for position, (_, future) in self._running.items() if future.done()]
        self.stop.set()
        for _, future in reversed(self._running.values()):
            future.cancel()
        for position in finished:
            with suppress(KeyboardInterrupt):  # workers get the terminal's Ctrl-C too
                self._collect(position)

    def _next_finished(self) -> int:
        while True:
            with suppress(Empty):
                return self._finished.get(timeout=WAIT_SECONDS)

    def _submit(self, executor: Executor, position: int) -> None:
        job = Job(self._entries[position], self._options, self.stop, tagged=bool(self._folder))
        job.stored = self._stored(position)
        if job.stored is not None and job.is_done():
            self.results[position] = job.stored.solution
            return
        future = executor.submit(Job.run, job)
        self._running[position] = job, future
        future.add_done_callback(lambda _: self._finished.put(position))

    def _collect(self, position: int) -> None:
        job, future = self._running[position]
        error = CancelledError() if future.cancelled() else future.exception()
        if isinstance(error, KeyboardInterrupt):
            raise error
        if error is not None:
            self.results[position] = error
        elif (outcome := future.result()) is None:
            assert job.stored is not None
            self.results[position] = job.stored.solution
        else:
            self._keep(position, outcome)
        del self._running[position]  # last, so that `abandon` repeats an interrupted save

    def _keep(self, position: int, outcome: Outcome) -> None:
        self.results[position] = solution = outcome.solution
        if not (solution.converged or outcome.local):  # its own warning stayed with the worker
            self.warnings.append((f"problem {position}: {solution.message}", ConvergenceWarning))
        if self._folder is not None:
            try:
                _files.save(solution, self._path(position), tag=outcome.tag)
            except (AdaptensError, OSError) as error:
                self.warnings.append((f"problem {position} was not saved: {error}", UserWarning))

    def _path(self, position: int) -> Path:
        assert self._folder is not None
        return self._folder / f"solution-{position:05d}.npz"

    def _has_file(self, position: int) -> bool:
        return self._folder is not None and self._path(position).exists()

    def _stored(self, position: int) -> Outcome | None:
        """The saved solution, if it meets the tolerance. It may belong to another problem."""
        if self._folder is None:
            return None
        try:
            solution, tag = _files.load(self._path(position)), _files.read_tag(self._path(position))
        except (AdaptensError, OSError):
            return None
        if not (tag and isinstance(solution, Solution) and solution.converged):
            return None
        rtol, atol = self._checked.rtol, self._checked.atol
        met = solution.error_bound <= atol or solution.relative_error_bound <= rtol / (1 + rtol)
        return Outcome(solution, tag) if met else None


def _checked(options: dict[str, Any]) -> Options:
    """Refuse once, and now, what every solve would refuse."""
    known = [name for name in list(inspect.signature(solve).parameters)[2:] if name != "checkpoint"]
    if options.get("checkpoint") is not None:
        raise ArgumentError("checkpoint names one file, for one solve: give solve_many a folder=")
    if unknown := sorted(options.keys() - {*known, "checkpoint"}):
        accepted = ", ".join(["executor", "folder", *known])
        raise ArgumentTypeError(f"solve_many has no option {unknown[0]}; it has: {accepted}")
    return checked_options(options)


def _prepared(folder: Any) -> Path:
    """The folder, created and writable."""
    path = paths.as_path("folder", folder).absolute()
    if path.exists() and not path.is_dir():
        raise ArgumentError(f"folder must name a folder, but {path} is a file")
    path.mkdir(parents=True, exist_ok=True)
    if not os.access(path, os.W_OK):
        raise ArgumentError(f"folder must be writable, and {path} is not")
    return path
