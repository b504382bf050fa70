"""Numba's cache on disk, made so that a damaged file or a full disk only costs a compilation."""

from __future__ import annotations

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any, final

from numba.core.caching import FunctionCache


@final
class KernelCache(FunctionCache):  # type: ignore[misc]
    """The files of one kernel. It raises `RuntimeError` if no folder for them is writable."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception as error:  # a damaged pickle can raise anything
            self._discard("read", error)
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            self._discard("written", error)

    def _discard(self, action: str, error: Exception) -> None:
        """Numba writes the index first, so it may now name a file with code for other types."""
        logging.getLogger("adaptens").info(
            "a kernel's cache in %s could not be %s: %r", self.cache_path, action, error
        )
        stem = self._impl.filename_base + "."
        with suppress(OSError):
            for path in list(Path(self.cache_path).iterdir()):
                if path.name.startswith(stem) and path.suffix in (".nbi", ".nbc"):
                    with suppress(OSError):
                        path.unlink()
