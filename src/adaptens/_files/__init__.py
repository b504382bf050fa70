"""Saving and loading. docs/file-format.md describes the format."""

from __future__ import annotations

from os import PathLike
from typing import Any

from .._errors import ArgumentTypeError
from .._interfaces.solution import Solution
from .._interfaces.tensors.tensor import Tensor
from .._resources import public_call
from . import archive, paths
from .errors import corrupt, entry
from .objects import ObjectReader, ObjectWriter
from .solutions import read_solution, write_solution
from .tensors import read_tensor, write_tensor


def save(saved: Tensor | Solution, path: str | PathLike[str], *, tag: str = "") -> None:
    """Write to `path`, atomically. `tag` is a short note that `read_tag` returns."""
    if not isinstance(saved, Tensor | Solution):
        raise ArgumentTypeError(f"a file holds a Tensor or a Solution, not {type(saved).__name__}")
    target = paths.writable("path", path)
    objects = ObjectWriter()
    tensor, arrays = write_tensor(saved if isinstance(saved, Tensor) else saved.u, objects)
    header: dict[str, Any] = {
        "kind": "tensor",
        "tag": tag,
        "objects": objects.records,
        "tensor": tensor,
    }
    if isinstance(saved, Solution):
        header |= {"kind": "solution", "solution": write_solution(saved)}
    with paths.replacing(target) as stream:
        archive.write(stream, header, coefficients=arrays, options=objects.pool)


@public_call()
def load(path: str | PathLike[str]) -> Tensor | Solution:
    """The tensor or solution that `save` wrote, with its coefficients bit for bit.

    The file holds no pickle, and loading runs no code from it. A file that is cut short, corrupt,
    of a newer version or in need of a missing plugin raises an `AdaptensError` that says which.
    """
    with archive.opened(paths.readable("path", path)) as file:
        kind = entry(file.header, "kind", str)
        if kind not in ("tensor", "solution"):
            raise corrupt("it holds neither a tensor nor a solution")
        coefficients = file.member("coefficients").astype(float, copy=False)
        objects = ObjectReader(entry(file.header, "objects", list), file.member("options"))
        u = read_tensor(entry(file.header, "tensor", dict), objects, coefficients)
        if kind == "tensor":
            return u
        return read_solution(entry(file.header, "solution", dict), u, file.header["version"])


def read_tag(path: str | PathLike[str]) -> str:
    """The note that was given to `save`. It reads the header alone."""
    with archive.opened(paths.readable("path", path)) as file:
        return entry(file.header, "tag", str)
