"""Cutting a sweep into calls, so that deadlines and interrupts act and threads share the work.

A compiled call cannot be interrupted, so a long sweep is cut into spans of slots of limited work.
Slots of one height in the tree do not depend on each other, and their spans may run on several
threads. The result does not depend on how the sweep is cut.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from adaptens.toolkit import Array, Integers, count_operations, parallel_map, reserve, thread_count

from .kernels.slots import HEIGHT

CALL_FLOPS = 1e9  # a fraction of a second
THREAD_FLOPS = 3e6  # less work than this is not worth waking a thread


def sweep(
    task: Callable[[int, int], float | None], table: Integers, work: Array, start: int, stop: int
) -> None:
    """Run task(first, last) over the slots from start to stop, children before parents.

    `work` estimates each slot's flops. A task may return what it really took.
    """

    def run(span: tuple[int, int]) -> None:
        flops = task(*span)
        count_operations(work[span[0] : span[1]].sum() if flops is None else flops)

    total, threads = float(work[start:stop].sum()), thread_count()
    if total < (CALL_FLOPS if threads == 1 else THREAD_FLOPS):
        run((start, stop))
        return
    if threads > 1:
        # Slots of one height are independent.
        edges = np.array(_edges(table[start:stop, HEIGHT], start))
        levels = np.add.reduceat(work[:stop], edges[:-1])
        for level in ((levels >= THREAD_FLOPS) & (np.diff(edges) > 1)).nonzero()[0].tolist():
            first, last = edges[level : level + 2].tolist()
            for span in _spans(work, start, first, CALL_FLOPS):
                run(span)
            # Work is only estimated, so large levels are cut finer, for an idle thread to pick up.
            share = levels[level] / threads
            size = min(share, max(share / 4, THREAD_FLOPS), CALL_FLOPS)
            parallel_map(run, _spans(work, first, last, size))
            start = last
    for span in _spans(work, start, stop, CALL_FLOPS):
        run(span)


def _spans(work: Array, start: int, stop: int, flops: float) -> list[tuple[int, int]]:
    """Consecutive runs of slots, each of about that much work."""
    if start == stop:
        return []
    slot_work = work[start:stop]
    return list(pairwise(_edges((slot_work.cumsum() - slot_work / 2) // flops, start)))


def _edges(keys: Array | Integers, start: int) -> list[int]:
    """Where the runs of equal keys begin, and where the last ends, counted from `start`."""
    changes = (keys[1:] != keys[:-1]).nonzero()[0] + start + 1
    return [start, *changes.tolist(), start + len(keys)]


def grown(values: Array, used: int, needed: float, purpose: str) -> Array:
    """An array with room for `needed` entries that starts with values[:used]."""
    if needed <= len(values):
        return values
    reserve(needed + used, purpose)
    larger = np.empty(max(int(needed), 2 * used))
    larger[:used] = values[:used]
    return larger
