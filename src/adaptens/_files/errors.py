"""What can be wrong with a file, and the checks on the values that it holds."""

from __future__ import annotations

from typing import Any, TypeVar

from .._errors import AdaptensError

T = TypeVar("T")


class FileError(AdaptensError, ValueError):
    """A file cannot be read. The message goes on from the file's name: "is cut short ..."."""


class MissingPathError(AdaptensError, FileNotFoundError):
    """A file, or the folder to write one in, does not exist."""


def corrupt(reason: str) -> FileError:
    """The error for a file of ours that breaks the format."""
    return FileError(f"is corrupt: {reason}")


def too_large(reason: str) -> FileError:
    """The error for a file that claims more than the limits allow."""
    return FileError(f"is corrupt or too large: {reason}")


def typed(what: str, value: Any, kind: type[T]) -> T:
    """A JSON value of exactly this type, so that true is no integer."""
    if type(value) is not kind:
        raise corrupt(f"{what} must be of type {kind.__name__}, not {type(value).__name__}")
    return value


def entry(record: Any, key: str, kind: type[T]) -> T:
    """One entry of a JSON object."""
    if type(record) is not dict or key not in record:
        raise corrupt(f"the entry {key!r} is missing")
    return record[key] if kind is object else typed(repr(key), record[key], kind)


def integers(what: str, values: Any, low: int, end: int) -> list[int]:
    """A JSON list of integers in range(low, end)."""
    if not all(type(value) is int and low <= value < end for value in typed(what, values, list)):
        raise corrupt(f"{what} must hold integers from {low} to {end - 1}")
    return values  # type: ignore[no-any-return]
