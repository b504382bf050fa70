"""Checkpoints. One is only ever a starting point, so a wrong one cannot give a wrong bound."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from time import perf_counter
from typing import Any, final

from .._errors import AdaptensError, ArgumentError
from .._files import load
from .._files.paths import writable
from .._interfaces.solution import Solution
from .._interfaces.tensors.tensor import Tensor

# The most of a solve's time that goes to writing. With less, a crash would lose more steps.
_SHARE_OF_TIME = 0.1


@final
class Checkpoint:
    """A solution file that a solve keeps up to date."""

    def __init__(self, path: Any) -> None:
        self._path = writable("checkpoint", path)
        self._seconds_writing = 0.0
        self._failed = False

    def resume(self) -> Tensor | None:
        """The saved iterate, if there is one."""
        if not self._path.exists() or self._path.stat().st_size == 0:
            return None
        try:
            saved = load(self._path)
        except AdaptensError as error:
            message = f"checkpoint cannot be resumed; delete it, or name another file: {error}"
            raise ArgumentError(message) from error
        return saved.u if isinstance(saved, Solution) else saved

    def offer(self, solution: Callable[[], Solution], seconds_so_far: float) -> None:
        """Write, unless writing has had its share of the time."""
        if self._seconds_writing <= _SHARE_OF_TIME * seconds_so_far:
            self.write(solution())

    def write(self, solution: Solution) -> None:
        """Write now. A full disk must not cost the user the solve, so it only warns."""
        start = perf_counter()
        try:
            solution.save(self._path)
        except OSError as error:
            if not self._failed:
                self._failed = True
                warnings.warn(f"checkpoint was not written: {error}", stacklevel=2)
        self._seconds_writing += perf_counter() - start
