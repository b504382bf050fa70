"""How much memory and how many processors this process may use."""

from __future__ import annotations

import math
import os
import sys
from contextlib import suppress
from functools import cache
from typing import Any

from . import _cgroups

if os.name == "posix":
    import resource

# One request is live beside its operands and their copies, so it gets only a share.
_SHARE_OF_MACHINE = 0.2
_SHARE_OF_FREE = 0.4
_ASSUMED_BYTES = 64.0 * 2**30  # a large workstation's, for a sandbox that hides the figure


def processors() -> int:
    """Those that the process may run on, or its control groups' quota, rounded up."""
    count = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    else:
        with suppress(AttributeError, OSError, _psutil().Error):  # macOS has no affinity
            count = len(_psutil().Process().cpu_affinity()) or count
    return math.ceil(min(count, _cgroups.processor_limit()))


def resident_bytes() -> float:
    """The memory that the process holds, or inf if the system does not tell."""
    with suppress(OSError, _psutil().Error):
        return float(_psutil().Process().memory_info().rss)
    return math.inf


def largest_request() -> float:
    """The most bytes for one request, by physical memory and by the cap on the address space."""
    cap, mapped, resident = math.inf, 0, 0
    if os.name == "posix":
        allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
        cap = allowed if allowed > 0 else math.inf
    with suppress(OSError, _psutil().Error):
        used = _psutil().Process().memory_info()
        resident = used.rss
        mapped = used.vms if sys.platform == "linux" else 0  # macOS counts vast shared regions
    free = max(min(_installed_bytes() - resident, cap - mapped), 0)
    return min(_SHARE_OF_MACHINE * min(_installed_bytes(), cap), _SHARE_OF_FREE * free)


@cache
def _installed_bytes() -> float:
    """The physical memory, or the control groups' limit if that is lower."""
    physical = _ASSUMED_BYTES
    with suppress(OSError, _psutil().Error):
        physical = float(_psutil().virtual_memory().total)
    return min(physical, _cgroups.memory_limit())


@cache
def _psutil() -> Any:
    """It loads on first use, as small solves never ask the system."""
    import psutil

    return psutil
