"""The inner product of two packed tensors. `kernels.overlaps` explains the sweep."""

from __future__ import annotations

from functools import partial

import numpy as np

from adaptens.toolkit import Integers, PerMode, Scale, reserve

from .kernels.overlaps import lay_out_overlaps, overlap
from .kernels.slots import NODE
from .pacing import sweep
from .packed import Packed, aligned

_NO_ROWS = np.empty((2, 0), dtype=np.int64)


def inner(x: Packed, y: Packed, rows: PerMode[tuple[Integers, Integers] | None]) -> Scale:
    """The inner product. In each mode, `rows` pairs rows of x with rows of y (None: all)."""
    _, table, leaves, parts = aligned([x, y], rows.kind)
    pairs, spans, end = [_NO_ROWS], [], 0
    for pair in rows.distinct:
        spans.append((-1, -1) if pair is None else (end, end + len(pair[0])))
        if pair is not None:
            pairs.append(np.array(pair, dtype=np.int64))
            end += len(pair[0])
    bounds = np.array(spans, dtype=np.int64).take(rows.kind.take(table[:leaves, NODE]), axis=0)
    size, work = lay_out_overlaps(table, parts)
    reserve(size, "an inner product")
    factors, values = np.empty(size), (x.frames, x.cores, y.frames, y.cores)
    task = partial(overlap, table, parts, values, np.concatenate(pairs, axis=1), bounds, factors)
    sweep(task, table, work, 0, len(table))
    return Scale.of(float(factors[-1]), int(factors[-2]))
