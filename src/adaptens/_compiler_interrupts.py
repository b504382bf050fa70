"""Holds Ctrl-C back while Numba compiles, until a point where it is heard.

LLVM calls Python through ctypes, and its objects have finalisers. Python prints and drops what is
raised in either, and a dropped callback also leaves the kernel without its object code.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, final

from numba.core import event


@final
class _HeldInterrupt(event.Listener):  # type: ignore[misc]
    """A handler of SIGINT that calls the program's own between two passes of the compiler."""

    def __init__(self, handler: Callable[[int, FrameType | None], Any]) -> None:
        self._handler = handler
        self._pending: list[FrameType | None] = []

    def __call__(self, _: int, frame: FrameType | None) -> None:
        self._pending[:] = [frame]

    def deliver(self) -> None:
        if self._pending:
            self._handler(signal.SIGINT, self._pending.pop())

    def on_start(self, _: object) -> None:
        if threading.current_thread() is threading.main_thread():
            self.deliver()

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def interrupts_between_passes() -> Iterator[None]:
    """Ctrl-C in this block acts before the compiler's next pass, or else at the block's end."""
    handler = signal.getsignal(signal.SIGINT)
    in_main = threading.current_thread() is threading.main_thread()  # no other gets signals
    if not in_main or not callable(handler) or isinstance(handler, _HeldInterrupt):
        yield
        return
    held = _HeldInterrupt(handler)
    try:
        signal.signal(signal.SIGINT, held)
        with event.install_listener("numba:run_pass", held):
            yield
    finally:
        if signal.getsignal(signal.SIGINT) is held:  # the program's handler may have set another
            signal.signal(signal.SIGINT, handler)
        held.deliver()
