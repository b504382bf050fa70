"""Keeps a fork from falling into the middle of another thread's compilation.

The child would inherit the compiler's locks without the thread that holds them. New locks would
not help, as the compiler's tables would be half written. So the fork waits.
"""

from __future__ import annotations

import _thread
import os
import threading
from contextlib import ExitStack, suppress

from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock

_AFTER_THE_HOOKS = 0.1  # seconds, by which a fork has returned to the program

_fork = threading.local()


def _wait_for_the_compiler() -> None:
    _fork.held, _fork.interrupted = ExitStack(), False
    # In the compiler's own order. Finalisers and `add_symbol` take llvmlite's lock alone.
    for lock in (global_compiler_lock, ffi.lib._lock):
        while True:
            with suppress(KeyboardInterrupt):  # Python would drop it, and fork all the same
                _fork.held.enter_context(lock)
                break
            _fork.interrupted = True


def _release() -> None:
    _fork.held.close()


def _release_and_pass_on_ctrl_c() -> None:
    _release()
    if _fork.interrupted:
        threading.Timer(_AFTER_THE_HOOKS, _thread.interrupt_main).start()


def make_forks_wait() -> None:
    """From now on, a fork waits until no other thread compiles or loads a kernel."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_wait_for_the_compiler,
            after_in_parent=_release_and_pass_on_ctrl_c,
            after_in_child=_release,
        )
