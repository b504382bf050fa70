"""Everything that ends in a sweep from the leaves up: sums, new frames and operator cores.

Each operation writes down the frames of its result, which are not orthonormal yet, and says from
which cores the result's own are made. One sweep, in `kernels.ascent`, then orthogonalises it. A
tensor or a column is called raw before that sweep.

Each function returns (data, exponent): the result is 2^exponent times `data`, whose norm is near 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from adaptens.toolkit import (
    Array,
    Integers,
    PerMode,
    Placement,
    Scale,
    Tree,
    count_operations,
    reserve,
    thread_count,
)

from .kernels.ascent import ascend
from .kernels.layout import lay_out_frames, place, schedule
from .kernels.slots import AT, FACTOR, N1, N2, NODE, RANK, WIDTH, close_gaps, match
from .pacing import grown, sweep
from .packed import Packed, aligned, nodes_by_height, store_frames

_ONE, _NOTHING, _NO_ROWS = np.ones(1), np.empty(0), np.empty(0, dtype=np.int64)
_MOST_CANCELLATION = 2.0**52  # beyond this, a sum is all rounding
_MOST_SET_ASIDE = 2.0**27  # floats, or 1 GiB
_UNIT_ROW = np.zeros((1, WIDTH), dtype=np.int64)  # of the core [[[1]]]
_UNIT_ROW[0, [N1, N2, RANK]] = 1


def normalised(raw: Packed, *, orthonormal_frames: bool = False) -> tuple[Packed, int]:
    """Orthogonalise a tensor that nobody else holds: its frames and table are overwritten."""
    return _ascend(raw, raw.table[None].copy(), orthonormal_frames=orthonormal_frames)


def outer(tree: Tree, columns: PerMode[Array]) -> tuple[Packed, int]:
    """The product of one vector a mode."""
    no_keys, kind = np.empty((0, tree.root + 1), np.int64), np.array(columns.kind, dtype=np.int64)
    slots, table, leaves = match(no_keys, kind, nodes_by_height(tree))
    vectors = [columns[mode].ravel() for mode in table[:leaves, NODE].tolist()]
    raw = Packed(tree, slots, table, leaves, store_frames(table, vectors), _ONE)
    return _ascend(raw, _UNIT_ROW.repeat(len(table), axis=0)[None])


def combine(
    terms: Sequence[Packed], weights: Sequence[float], placements: PerMode[Placement]
) -> tuple[Packed, int]:
    """The sum of weights[k] * terms[k]."""
    slots, table, leaves, parts = aligned(terms, placements.kind)
    kinds = placements.kind.take(table[:leaves, NODE])
    sizes = np.array([size for size, _ in placements.distinct], dtype=np.int64).take(kinds)
    size = lay_out_frames(table, leaves, parts, sizes)
    reserve(size, "the frames of a sum")
    frames, offset = np.empty(size), 0
    for k, term in enumerate(terms):
        rows, starts = _joined([term_rows[k] for _, term_rows in placements.distinct])
        place(table, parts, k, term.frames, rows, starts.take(kinds), frames)
        if offset:
            parts[k, leaves:, AT] += offset
        offset += len(term.cores)
    cores = np.concatenate([term.cores for term in terms])
    raw = Packed(terms[0].tree, slots, table, leaves, frames, cores)
    total, exponent = _ascend(raw, parts, np.array(weights, dtype=np.float64).reshape(len(terms)))
    largest = max(abs(w) * x.cancellation for w, x in zip(weights, terms, strict=True))
    cancellation = min(float(Scale.of(largest, -exponent)), _MOST_CANCELLATION)
    return replace(total, cancellation=max(cancellation, 1.0)), exponent


def _joined(rows: Sequence[Integers | None]) -> tuple[Integers, Integers]:
    """All the rows in one array, and where each set starts: -1 for None."""
    starts, end = [], 0
    for term_rows in rows:
        starts.append(-1 if term_rows is None else end)
        end += 0 if term_rows is None else len(term_rows)
    given = [term_rows for term_rows in rows if term_rows is not None]
    return np.concatenate(given, dtype=np.int64) if given else _NO_ROWS, np.array(starts, np.int64)


def replace_frames(data: Packed, frames: PerMode[Array]) -> tuple[Packed, int]:
    """The same cores over other frames, (m, r)."""
    slots, table, leaves, parts = aligned([data], frames.kind)
    leaf_frames = [frames[mode].T for mode in table[:leaves, NODE].tolist()]
    reserve(sum(frame.size for frame in leaf_frames), "the frames of a tensor")
    raw = Packed(
        data.tree,
        slots,
        table,
        leaves,
        store_frames(table, leaf_frames),
        data.cores,
        data.cancellation,
    )
    return _ascend(raw, parts)


def apply_core(core: Packed, data: Packed, images: PerMode[Array]) -> tuple[Packed, int]:
    """The sum over n of core[n] * (data, with the frame images[i][:, n_i, :] in mode i)."""
    slots, table, leaves, parts = aligned([data, core], images.kind)
    leaf_images = [images[mode] for mode in table[:leaves, NODE].tolist()]
    shapes = parts[1, :leaves, N1 : AT + 1].tolist()
    size = sum(len(x) * x.shape[2] * shape[2] for x, shape in zip(leaf_images, shapes, strict=True))
    reserve(2 * size, "the frames of an operator's image")
    mixed, flops = [], 0
    for image, (n, _, rank, at) in zip(leaf_images, shapes, strict=True):
        frame = core.frames[at : at + rank * n].reshape(rank, n)
        columns = frame @ image.transpose(1, 2, 0).reshape(image.shape[1], -1)
        mixed.append(columns.reshape(-1, len(image)))
        flops += 2 * rank * image.size
    count_operations(flops)
    raw = Packed(
        data.tree, slots, table, leaves, store_frames(table, mixed), data.cores, data.cancellation
    )
    return _ascend(raw, parts[:1], operator=(parts[1], core.cores))


def _ascend(
    raw: Packed,
    parts: Integers,
    weights: Array = _ONE,
    operator: tuple[Integers, Array] = (_UNIT_ROW, _ONE),
    orthonormal_frames: bool = False,
) -> tuple[Packed, int]:
    """Orthogonalise a tensor, in batches of slots, and close the gaps that lower ranks leave.

    `raw` has the result's slots, its raw frames, and the cores that `parts` point to. `operator` is
    the table and the cores of an operator; by default it is the identity.
    """
    table, leaves, threads = raw.table, raw.leaves, thread_count()
    given = (table, parts, raw.cores, weights, *operator, orthonormal_frames, raw.frames)
    cores = factors = _NOTHING
    work, start, core_end, factor_end = np.empty(len(table)), 0, 0, 0
    while start < len(table):
        stop, core_size, factor_size, scratch = schedule(
            table, parts, operator[0], start, (core_end, factor_end), threads, work
        )
        reserve(core_size + factor_size + threads * scratch, "the cores of a tensor")
        if start == 0 and stop < len(table):
            cores = _set_aside_cores(parts, operator[0], leaves)
        cores = grown(cores, core_end, core_size, "the cores of a tensor")
        factors = grown(factors, factor_end, factor_size, "the cores of a tensor")
        sweep(partial(ascend, *given, cores, factors), table, work, start, stop)
        core_end = close_gaps(table, max(start, leaves), stop, AT, cores, core_end)
        if stop < len(table):
            factor_end = close_gaps(table, start, stop, FACTOR, factors, factor_end)
        start = stop
    frames = _trimmed(raw.frames, close_gaps(table, 0, leaves, AT, raw.frames, 0))
    exponent = factors[table[-1, FACTOR]]
    cores.resize(core_end, refcheck=False)  # in place: nobody else has seen this array
    result = Packed(raw.tree, raw.slots, table, leaves, frames, cores, raw.cancellation)
    return result, int(exponent) if exponent > -np.inf else 0


def _set_aside_cores(parts: Integers, operator: Integers, leaves: int) -> Array:
    """Room for the cores if no rank falls, where there is memory to spare.

    Pages that are never written cost nothing, while an array that grows is written over and over.
    """
    shapes = parts[:, :, N1 : RANK + 1].sum(axis=0, dtype=np.float64) * operator[:, N1 : RANK + 1]
    size = min(shapes[leaves:].prod(axis=1).sum(), _MOST_SET_ASIDE)
    with suppress(MemoryError):
        reserve(4 * size, "the cores of a tensor")
        return np.empty(int(size))
    return _NOTHING


def _trimmed(values: Array, used: int) -> Array:
    """values[:used], without keeping much more than that alive."""
    return values[:used].copy() if 3 * used < 2 * len(values) else values[:used]
