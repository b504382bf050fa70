"""Checks on paths, and writing that either succeeds in full or changes nothing."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from .._errors import ArgumentError, ArgumentTypeError
from .errors import MissingPathError


def as_path(name: str, path: Any) -> Path:
    """The path that the argument `name` gives, as a string or a path object."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise ArgumentTypeError(f"{name} must be a string or a Path, not {type(path).__name__}")
    text = os.fsdecode(path)
    if not text or "\0" in text:
        raise ArgumentError(f"{name} must name a file or folder, but is {text!r}")
    return Path(text)


def readable(name: str, path: Any) -> Path:
    """A regular file: opening a pipe could wait for ever."""
    source = as_path(name, path)
    if not source.exists():
        raise MissingPathError(f"{source} does not exist")
    if not source.is_file():
        raise ArgumentError(f"{source} is a folder or a device: {name} must name a file")
    return source


def writable(name: str, path: Any) -> Path:
    """Where a file of this name would go. Links are followed, so that they survive a save."""
    given = as_path(name, path)
    target = Path(os.path.realpath(given))
    if not target.parent.is_dir():
        raise MissingPathError(
            f"cannot write {given}: the folder {target.parent} does not exist; create it first"
        )
    if target.exists() and not target.is_file():
        raise ArgumentError(f"{given} is a folder or a device: {name} must name a file")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(errno.EACCES, "Cannot write in the folder", str(target.parent))
    return target


@contextmanager
def replacing(target: Path) -> Iterator[BinaryIO]:
    """A new file, which takes the place of `target` once it is complete and on the disk."""
    draft = target.with_name(f".adaptens-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as stream:
            with suppress(OSError):  # there may be no old file, or no permissions on this disk
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except BaseException as error:
        with suppress(OSError):
            draft.unlink()
        if isinstance(error, OSError) and error.errno:  # the draft's name means nothing to users
            raise OSError(error.errno, error.strerror, str(target)) from error
        raise
    with suppress(OSError):  # not every system can sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
