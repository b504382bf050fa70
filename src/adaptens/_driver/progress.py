"""Reports each step to the log, the progress bar and the callback."""

from __future__ import annotations

import logging
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache
from typing import Any, final

from numba.core import event

from .._errors import ConvergenceWarning
from .._interfaces.eigenpairs import Eigenpairs
from .._interfaces.solution import Solution, Step

logger = logging.getLogger("adaptens")

_COMPILING = "compiling kernels; later runs load them from a cache"


@final
@dataclass(frozen=True)
class Standing:
    """Where a run stands after a step.

    Attributes:
        target: The bound that would meet the tolerance. It is 0 while that is not known.
        is_done: Whether the run may end.
        share: How much of the work is done, if the bounds do not tell.
    """

    target: float
    is_done: bool
    share: float | None = None


@final
class Progress:
    """Shows how much of the way from the first finite bound to the tolerance is done, in digits."""

    def __init__(self, bar: Any, callback: Callable[[Step], object] | None) -> None:
        self._bar, self._callback = bar, callback
        self._context = copy_context()  # the caller's: their NumPy error state, and no budget
        self._first = math.inf
        self._announced = False

    def compiling(self) -> None:
        """Say once that the wait is the compiler's."""
        if not self._announced:
            self._announced = True
            logger.info(_COMPILING)
            if self._bar is not None:
                self._bar.write(f"adaptens: {_COMPILING}", file=sys.stderr)

    def show(self, number: int, step: Step, standing: Standing) -> None:
        """Report one step."""
        target = f" -> {standing.target:.1e}" if standing.target else ""
        text = f"bound {step.error_bound:.1e}{target}, rank {step.max_rank}, support {step.support}"
        logger.debug(
            "step %d: %s, residual %.2e, %.3g s", number, text, step.residual, step.seconds
        )
        if self._bar is not None:
            if self._first == math.inf:
                self._first = step.error_bound
            share = standing.share
            self._bar.n = 100 * (self._digits_done(step, standing) if share is None else share)
            self._bar.set_description_str(text)
        if self._callback is not None:
            self._context.run(self._callback, step)

    def _digits_done(self, step: Step, standing: Standing) -> float:
        target = standing.target
        if 0 < target < step.error_bound < self._first < math.inf:
            return math.log(self._first / step.error_bound) / math.log(self._first / target)
        return float(step.error_bound <= target)


def announce(call: str, result: Solution | Eigenpairs, bound: float) -> None:
    """Log how a public function has ended, and warn its caller if that was short of the goal."""
    logger.info("%s after %d steps", result.status, len(result.history))
    if not result.converged:
        text = f"{call} ended at the bound {bound:.3g}: {result.message}"
        warnings.warn(text, ConvergenceWarning, stacklevel=3)


def progress_bar(**options: Any) -> Any:
    """tqdm's bar for a terminal or a notebook. Its import loads IPython's widgets, if it can."""
    return _bar_class()(**options)


@cache
def _bar_class() -> Any:
    """tqdm's default lock includes one of multiprocessing, and making it fixes the start method."""
    import tqdm.auto

    class Bar(tqdm.auto.tqdm):  # type: ignore[type-arg]
        """A subclass, so that the program's own bars keep their lock."""

    if not hasattr(Bar, "_lock"):  # else the program has made or chosen one already
        lock: Any = tqdm.std.TqdmDefaultWriteLock.th_lock  # type: ignore[attr-defined]
        Bar.set_lock(lock)  # the part of the default that keeps the threads of all bars apart
        if hasattr(os, "register_at_fork"):  # another thread may be drawing
            os.register_at_fork(after_in_child=lock._at_fork_reinit)
    return Bar


@contextmanager
def reporting(wanted: bool | None, callback: Callable[[Step], object] | None) -> Iterator[Progress]:
    """With None, there is a bar at a terminal or in a notebook."""
    bar = None
    if wanted or (wanted is None and _is_interactive()):
        bar = progress_bar(total=100, bar_format="{percentage:3.0f}%|{bar}| {elapsed} {desc}")
    progress = Progress(bar, callback)

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            progress.compiling()

        def on_end(self, _: object) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Listener()):
            yield progress
    finally:
        if bar is not None:
            bar.close()


def _is_interactive() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    try:
        return hasattr(shell, "kernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # stderr is missing, closed, or someone's stand-in
        return False
