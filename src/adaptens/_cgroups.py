"""The limits of this process's control groups on Linux, in versions 1 and 2.

A limit may stand at any ancestor of the group, as under Slurm and systemd. psutil reads no control
groups, and Dask no ancestors.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_USUAL_MOUNT = Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """In bytes, or inf."""
    limits = [math.inf]
    for folder in _folders("memory"):
        words = _text(folder / "memory.max").split()
        words += _text(folder / "memory.limit_in_bytes").split()
        # Version 1 also tells the limit of ancestors that a container hides.
        words += re.findall(r"hierarchical_memory_limit (\d+)", _text(folder / "memory.stat"))
        limits += [float(word) for word in words if word.isdecimal() and int(word)]
    return min(limits)


def processor_limit() -> float:
    """The quota of time, in processors, or inf."""
    limits = [math.inf]
    for folder in _folders("cpu"):
        version_1 = " ".join(_text(folder / f"cpu.cfs_{part}_us") for part in ("quota", "period"))
        for text in (_text(folder / "cpu.max"), version_1):
            with suppress(ValueError):  # a missing file, or "max"
                quota, period = map(int, text.split())
                if quota > 0 and period > 0:
                    limits.append(quota / period)
    return min(limits)


def _folders(controller: str) -> Iterator[Path]:
    """The folders of our group and of its ancestors, in each hierarchy with this controller."""
    yield from (_USUAL_MOUNT, _USUAL_MOUNT / controller)  # a container's own group, as a rule
    groups = {}  # by the type of the file system
    for names, group in re.findall(r"^\d+:([^:\n]*):(.*)$", _text(_PROCESS / "cgroup"), re.M):
        if not names or controller in names.split(","):
            groups["cgroup" if names else "cgroup2"] = PurePosixPath(group)
    for kind, root, mount in _mounts(controller):
        if kind in groups and groups[kind].is_relative_to(root):
            below = groups[kind].relative_to(root)
            if ".." not in below.parts:  # else the group lies outside what is mounted
                yield from (Path(mount, part) for part in (below, *below.parents))


def _mounts(controller: str) -> Iterator[tuple[str, str, str]]:
    """The type of each file system of groups, the group at its top, and where it is mounted."""
    pattern = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, mount, kind, options in re.findall(pattern, _text(_PROCESS / "mountinfo"), re.M):
        if kind == "cgroup2" or controller in options.split(","):
            yield kind, _unescaped(root), _unescaped(mount)


def _unescaped(field: str) -> str:
    """The table of mounts writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except (OSError, ValueError):
        return ""
