"""The container: a zip file of one-dimensional `.npy` members, read without trusting it.

The member "adaptens" holds a header in JSON. Each other member is a pool: many arrays of one type,
laid end to end. The size that a member claims is compared with the file's size and the memory limit
before it is allocated, and nothing is unpickled.
"""

from __future__ import annotations

import io
import json
import os
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, final

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._errors import AdaptensError, ArgumentError
from .._resources import reserve
from .errors import FileError, corrupt, entry, too_large

VERSION = 2
REMEDY = "the file is corrupt, or too large for this machine"

_DTYPES = {"adaptens": "u1", "coefficients": "<f8", "options": "u1"}
_CHUNK = 2**18  # bytes read at a time; also the most that the zip directory may take
# The most that a compressed member may hold, in sizes of the whole file. `write` does not compress,
# so this admits a file that was zipped anew, and refuses a zip bomb.
_MAX_EXPANSION = 100
_BYTES_PER_CHARACTER = 32  # of parsed JSON, at worst


def write(stream: BinaryIO, header: dict[str, Any], **pools: Sequence[NDArray[Any]]) -> None:
    """Write the header as JSON, and each pool's arrays end to end. Equal input, equal bytes."""
    try:
        text = json.dumps({"version": VERSION, **header}, separators=(",", ":"), allow_nan=False)
    except ValueError as error:
        raise ArgumentError(f"a label or an option cannot be saved: {error}") from None
    with zipfile.ZipFile(stream, "w") as archive:
        for name, arrays in {"adaptens": [np.frombuffer(text.encode(), "u1")], **pools}.items():
            dtype, size = np.dtype(_DTYPES[name]), sum(array.size for array in arrays)
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                layout = {"descr": dtype.str, "fortran_order": False, "shape": (size,)}
                npy.write_array_header_1_0(member, layout)
                for array in arrays:
                    member.write(np.ascontiguousarray(array, dtype).reshape(-1).data.cast("B"))


@final
class Archive:
    """An open file of a version that we can read, and its parsed header."""

    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        self._archive, self._size = archive, size
        text = self.member("adaptens", _BYTES_PER_CHARACTER)
        try:
            self.header = json.loads(text.tobytes().decode())
        except (ValueError, RecursionError):
            raise corrupt("its header is not JSON") from None
        version = entry(self.header, "version", int)
        if version > VERSION:
            raise FileError(
                f"is of the newer file version {version}, and this adaptens reads versions up "
                f"to {VERSION}: upgrade adaptens"
            )
        if version < 1:
            raise corrupt(f"there is no file version {version}")

    def member(self, name: str, overhead: int = 1) -> NDArray[Any]:
        """One member, whose checksum holds. Using it takes `overhead` times its size."""
        try:
            info = self._archive.getinfo(f"{name}.npy")
            return self._read(info, np.dtype(_DTYPES[name]), overhead)
        except (AdaptensError, MemoryError):
            raise
        except Exception as error:  # zipfile, zlib and NumPy raise many kinds between them
            raise corrupt(f"its member {name!r} cannot be read ({error!s:.200})") from error

    def _read(self, info: zipfile.ZipInfo, dtype: np.dtype[Any], overhead: int) -> NDArray[Any]:
        name = info.filename
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise corrupt(f"{name} is neither stored nor deflated")
        if info.file_size > self._size * (_MAX_EXPANSION if info.compress_type else 1):
            raise too_large(f"{name} claims {info.file_size} bytes, in a file of {self._size}")
        reserve(overhead * info.file_size / 8, f"reading {name}", REMEDY)
        with self._archive.open(info) as member:
            if npy.read_magic(member) != (1, 0):
                raise corrupt(f"{name} is not in version 1.0 of the .npy format")
            shape, _, claimed = npy.read_array_header_1_0(member)
            size = info.file_size - member.tell()
            if claimed != dtype or len(shape) != 1 or shape[0] * dtype.itemsize != size:
                raise corrupt(
                    f"{name} claims the shape {shape} and the type {claimed}, but must be a vector "
                    f"of {dtype} that fills its {size} bytes"
                )
            array = np.empty(shape, dtype)
            target = array.data.cast("B") if size else memoryview(b"")
            for start in range(0, size, _CHUNK):  # zipfile compares the checksum at the end
                target[start : start + _CHUNK] = member.read(_CHUNK)
        return array


@final
class _ShortReads(io.BufferedReader):
    """A reader that refuses long reads.

    zipfile reads its directory in one piece, so this stops a file with a million members.
    """

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > _CHUNK:
            raise too_large(f"its zip directory claims {size} bytes")
        return super().read(size)


@contextmanager
def opened(path: Path) -> Iterator[Archive]:
    """Open a file. Any `FileError` from the block gets the file's name in front."""
    try:
        with _ShortReads(io.FileIO(path)) as stream, _as_zip(stream) as archive:
            yield Archive(archive, os.fstat(stream.fileno()).st_size)
    except FileError as error:
        raise FileError(f"{path} {error}") from error.__cause__


def _as_zip(stream: _ShortReads) -> zipfile.ZipFile:
    """The zip file, or an error that tells a foreign file from a damaged one of ours."""
    start = stream.read(42)  # a zip file opens with a signature and, at 30, its first name
    ours = b"PK\3\4".startswith(start[:4]) and b"adaptens.npy".startswith(start[30:])
    foreign = FileError(
        "is not an adaptens file: load reads what Tensor.save or Solution.save wrote"
    )
    try:
        archive = zipfile.ZipFile(stream)
    except Exception as error:
        if not ours:
            raise foreign from None
        if isinstance(error, FileError):
            raise
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - 22))  # the zip file's closing record
        if stream.read(4) != b"PK\5\6":
            raise FileError("is cut short (truncated): its end is missing") from None
        raise corrupt("its zip directory cannot be read") from error
    if "adaptens.npy" not in archive.namelist():
        raise corrupt("its header is missing") if ours else foreign
    return archive
