"""Holds BLAS to one thread while solves run.

The usual OpenBLAS has one limit for the process: the first holder lowers it, and the last sets it
back. MKL and builds on OpenMP have a limit for each thread, which each holder sets for itself.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, final

import scipy
from threadpoolctl import ThreadpoolController


@final
class _BlasThreads:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: list[int] = []  # the thread of each hold
        self._controller: Any = None
        self._is_shared: dict[Any, bool] = {}  # whether a library's limit is the whole process's
        self._shared_counts: dict[Any, int] = {}  # what the last holder sets back

    def after_fork(self) -> None:
        """In a child process only the forking thread lives on, so drop the others' holds."""
        self._lock = threading.Lock()
        self._holders = [thread for thread in self._holders if thread == threading.get_ident()]

    @contextmanager
    def single_threaded(self) -> Iterator[None]:
        """In this block, BLAS runs on one thread when this thread calls it."""
        thread_counts: dict[Any, int] = {}
        with self._lock:
            if self._controller is None:
                scipy.linalg  # noqa: B018  (loads SciPy's own BLAS, so that it is found)
                self._controller = ThreadpoolController().select(user_api="blas")
            self._holders.append(threading.get_ident())
        try:
            with self._lock:
                self._lower(thread_counts)
            yield
        finally:
            with self._lock:
                self._holders.remove(threading.get_ident())
                self._set_back(thread_counts)
                if not self._holders:
                    self._set_back(self._shared_counts)

    def _lower(self, thread_counts: dict[Any, int]) -> None:
        # All are read first, as two libraries may rest on one OpenMP.
        counts = {library: library.num_threads for library in self._controller.lib_controllers}
        for library, count in counts.items():
            if count not in (1, None):
                if library not in self._is_shared:
                    self._is_shared[library] = self._follows_another_thread(library)
                (self._shared_counts if self._is_shared[library] else thread_counts)[library] = (
                    count
                )
                self._set(library, 1)

    def _set_back(self, counts: dict[Any, int]) -> None:
        for library, count in counts.items():
            if library.num_threads == 1:  # else the program has chosen a limit since
                self._set(library, count)
        counts.clear()

    def _follows_another_thread(self, library: Any) -> bool:
        """Whether a limit that another thread lowers is lowered for this one too."""
        if library.internal_api == "openblas" and library.threading_layer != "openmp":
            return True  # the usual case needs no experiment
        other = threading.Thread(target=self._set, args=(library, 1))
        other.start()
        other.join()
        return bool(library.num_threads == 1)

    def _set(self, library: Any, count: int) -> None:
        # threadpoolctl heeds only the thread that first set OpenBLAS's limit, until that thread
        # leaves a with block. This empty block gives up our claim, and below we lift another's.
        with self._controller.select(user_api=[]).limit():
            library.set_num_threads(count)
            if library.num_threads != count and hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread(force=True)
                library.set_num_threads(count)


_BLAS = _BlasThreads()
single_threaded_blas = _BLAS.single_threaded
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BLAS.after_fork)
