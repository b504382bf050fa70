"""Checkpoints. One is only ever a starting point, so a wrong one cannot give a wrong bound."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import AdaptensError, ArgumentError, ArgumentTypeError
from .._tensors.tensor import Tensor
from .solution import Solution

_SHARE_OF_TIME = 0.1


class Checkpoint:
    """A solution file that a solve keeps up to date."""

    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ArgumentTypeError(f"checkpoint must be a path, not {type(path).__name__}")
        self._path = Path(path)
        if self._path.is_dir() or not self._path.parent.is_dir():
            raise ArgumentError(f"checkpoint must name a file in an existing folder, not {path}")
        self._seconds_writing = 0.0

    def resume(self) -> Tensor | None:
        """The saved iterate, if there is one."""
        from .._files import load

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
        """Write now."""
        start = time.perf_counter()
        solution.save(self._path)
        self._seconds_writing += time.perf_counter() - start
