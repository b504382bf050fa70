"""The decorators that compile hot loops."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
import scipy
from numba.core.compiler_lock import global_compiler_lock

from ._compiler_interrupts import interrupts_between_passes
from ._compiler_locks import make_forks_wait
from ._compiler_parts import register_part
from ._compiler_passes import KernelCompiler
from ._compiler_shortcuts import garbage_collection_paused, operators_remembered
from ._errors import AdaptensError
from ._kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

_SCIPY_BLAS = scipy.__config__.CONFIG.get("Build Dependencies", {}).get("blas", {})
_SCIPY_BITS = 64 if _SCIPY_BLAS.get("cython blas ilp64") else 32
_NUMBA_BITS = 64 if getattr(numba._helperlib, "LAPACK_BUILD_ILP64", False) else 32

_KERNEL_OPTIONS = {"error_model": "numpy", "nogil": True, "pipeline_class": KernelCompiler}
# A part is compiled once for all its callers, so it must inherit no option from the first.
_PART_OPTIONS = {"error_model": "numpy", "fastmath": False, "forceinline": False, "_nrt": True}

make_forks_wait()


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: F | None = None, /, **options: Any) -> F | Callable[[F], F]:
    """Compile with Numba on first call: cached on disk where possible, and free of the GIL.

    Options go to `numba.njit`. A kernel may use the kernels, parts and constants of its own
    folder.
    """

    def compile_lazily(function: F) -> F:
        if numba.config.DISABLE_JIT:  # compiled code overflows and divides by zero in silence
            return np.errstate(all="ignore")(function)
        # Numba names cache files after the function and watches its file alone. The digest
        # makes an edit to a callee or a constant in a neighbouring file miss the cache too.
        folder = Path(function.__code__.co_filename).parent
        function.__qualname__ += f"_{_digest(folder)}"
        compiled = numba.njit(**{**_KERNEL_OPTIONS, **options})(function)
        with suppress(RuntimeError, OSError):  # no writable cache folder
            compiled._cache = KernelCache(function)
        compiled.compile = _guarded(compiled.compile)
        return cast(F, compiled)

    return compile_lazily if function is None else compile_lazily(function)


@overload
def kernel_part(function: F, /) -> F: ...
@overload
def kernel_part(**options: Any) -> Callable[[F], F]: ...
def kernel_part(function: F | None = None, /, **options: Any) -> F | Callable[[F], F]:
    """A function that kernels call. It is compiled into them, far sooner than a `kernel` would be.

    Options are those of `numba.njit`. With `_nrt=False` it counts no references, and may not
    allocate. It must have no default arguments, and must not call itself. Called from Python, it
    is interpreted.
    """

    def register(function: F) -> F:
        register_part(function, {**_PART_OPTIONS, **options})
        return function

    return register if function is None else register(function)


def _guarded(compile_or_load: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def guarded(sig: Any) -> Any:
        _check_integer_width()
        # The lock comes first, so that Ctrl-C ends a wait for another thread at once.
        with (
            global_compiler_lock,
            interrupts_between_passes(),
            garbage_collection_paused(),
            operators_remembered(),
        ):
            return compile_or_load(sig)

    return guarded


def _check_integer_width() -> None:
    """`np.dot` in a kernel calls SciPy's BLAS. Numba does not check a cached kernel for this."""
    if _SCIPY_BITS != _NUMBA_BITS:
        raise AdaptensError(
            f"this SciPy's BLAS takes {_SCIPY_BITS}-bit integers, and this Numba passes "
            f"{_NUMBA_BITS}-bit ones: install builds that agree, such as those from PyPI"
        )


@cache
def _digest(folder: Path) -> str:
    digest = hashlib.sha256(f"{os.environ.get('NUMBA_BOUNDSCHECK', '')} {_SCIPY_BITS}".encode())
    for path in [*sorted(Path(__file__).parent.glob("_compile*.py")), *sorted(folder.glob("*.py"))]:
        with suppress(OSError):  # what cannot be read was not imported
            digest.update(path.read_bytes())
    return digest.hexdigest()[:10]
