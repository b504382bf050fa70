"""The peak memory of one call. asv's own `peakmem` is that of the process, `setup` included."""

from __future__ import annotations

import ctypes
import math
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any


def peak_memory(call: Callable[[], object]) -> float:
    """The most bytes that `call` adds to the process. It is NaN except on Linux with glibc."""
    try:
        # Memory that the process has freed but kept would hide what the call needs.
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # sets the peak back to the present size
    except OSError:
        return math.nan
    before = _peak()
    call()
    return _peak() - before


def _peak() -> float:
    found = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return 1024.0 * int(found[1]) if found else math.nan


def tracks_memory(method: Callable[..., object]) -> Callable[..., float]:
    """Makes a benchmark of the method's peak memory. Its name must start with `track_`."""

    @wraps(method)
    def benchmark(*arguments: Any) -> float:
        return peak_memory(lambda: method(*arguments))

    benchmark.__dict__["unit"] = "bytes"
    return benchmark
