"""The clock of a measuring process."""

from __future__ import annotations

import gc
import json
import resource
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
Figures = dict[str, Any]

_ENOUGH_SECONDS = 0.5
_LONG_SECONDS = 2.0  # after these, fewer than three runs will do


def tell(**figures: Any) -> None:
    """Pass figures to the parent at once, so that it has them even if this process is ended."""
    print("\nfigures", json.dumps(figures), flush=True)


def timed(work: Callable[..., T], prepare: Callable[[], tuple[Any, ...]] = tuple) -> T:
    """Tell the least time of work(*prepare()), and the peak memory. Returns the last result."""
    times: list[float] = []
    tell(started=time.time())
    while sum(times) < (_LONG_SECONDS if len(times) < 3 else _ENOUGH_SECONDS):
        result, arguments = None, prepare()
        if times and times[-1] > 0.05:
            gc.collect()
        start = time.perf_counter()
        result = work(*arguments)
        times.append(time.perf_counter() - start)
    unit = 1 if sys.platform == "darwin" else 1024
    tell(seconds=min(times), bytes=unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return result
