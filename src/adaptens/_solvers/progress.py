"""The progress bar, and the log."""

from __future__ import annotations

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .solution import Step

logger = logging.getLogger("adaptens")

_COMPILING = "compiling kernels; later runs load them from a cache"


class Progress:
    """Shows how much of the way from the first bound to the tolerance is done, in digits."""

    def __init__(self, bar: Any) -> None:
        self._bar = bar
        self._first = math.nan
        self._announced = False

    def compiling(self) -> None:
        """Say once that the wait is the compiler's."""
        if not self._announced:
            self._announced = True
            logger.info(_COMPILING)
            if self._bar is not None:
                self._bar.write(f"adaptens: {_COMPILING}", file=sys.stderr)

    def show(self, number: int, step: Step, target: float) -> None:
        """Report one step."""
        text = (
            f"step {number}: bound {step.error_bound:.2e}, tolerance {target:.2e}, "
            f"rank {step.max_rank}, support {step.support}"
        )
        logger.debug("%s, residual %.2e, %.3g s", text, step.residual, step.seconds)
        if self._bar is None:
            return
        self._first = step.error_bound if number == 1 else self._first
        done = float(step.error_bound <= target)
        if 0 < target < step.error_bound < self._first < math.inf:
            done = math.log(self._first / step.error_bound) / math.log(self._first / target)
        self._bar.n = 100 * done
        self._bar.set_description_str(text)


@contextmanager
def reporting(wanted: bool | None) -> Iterator[Progress]:
    """With None, there is a bar at a terminal or in a notebook."""
    from numba.core import event

    bar = None
    if wanted or (wanted is None and _is_interactive()):
        from tqdm.auto import tqdm

        bar = tqdm(total=100, bar_format="{percentage:3.0f}%|{bar}| {elapsed} {desc}")
    progress = Progress(bar)

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            progress.compiling()

        def on_end(self, _: object) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Listener()):
            yield progress
    finally:
        if bar is not None:
            bar.close()


def _is_interactive() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
