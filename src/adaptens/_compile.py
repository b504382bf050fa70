"""The one decorator that compiles hot loops."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba

F = TypeVar("F", bound=Callable[..., Any])


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: F | None = None, /, **options: Any) -> F | Callable[[F], F]:
    """Compile with Numba on first call: cached on disk where possible, and free of the GIL.

    Options go to `numba.njit`. A kernel may use the kernels and constants of its own folder.
    """

    def compile_lazily(function: F) -> F:
        # Numba names cache files after the function and watches its file alone. The digest
        # makes an edit to a callee or a constant in a neighbouring file miss the cache too.
        folder = Path(function.__code__.co_filename).parent
        function.__qualname__ += f"_{_digest(folder)}"
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            compiled = numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # no writable cache folder
            compiled = numba.njit(**settings)(function)
        return cast(F, compiled)

    return compile_lazily if function is None else compile_lazily(function)


@cache
def _digest(folder: Path) -> str:
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for path in [Path(__file__), *sorted(folder.glob("*.py"))]:
        with suppress(OSError):  # what cannot be read was not imported
            digest.update(path.read_bytes())
    return digest.hexdigest()[:10]
