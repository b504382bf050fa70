"""The hierarchical SVD of a packed tensor, and its truncation."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from adaptens.toolkit import (
    Array,
    Integers,
    PerMode,
    count_operations,
    parallel_map,
    reserve,
    thread_count,
)

from .kernels.descent import begin, conclude, descend
from .kernels.projection import candidates, choose_ranks, project, resized
from .kernels.slots import FACTOR, MODES, RANK
from .orthogonal import normalised
from .pacing import CALL_FLOPS, THREAD_FLOPS, grown, sweep
from .packed import Packed, nodes_by_height

_PURPOSE = "the singular vectors of a tensor"
_HARMLESS_FOR_FRAMES = 1e-4
_SHARE_FOR_SHORTCUTS = 0.2  # of a tolerance. Errors add in squares, so 98% of it is left


def singular_frames(data: Packed) -> tuple[Packed, PerMode[tuple[Array, Array]]]:
    """The same tensor with singular vectors as its frames, and each mode's (U, s)."""
    slots, table, _, spectra, _ = _spectra(data, _HARMLESS_FOR_FRAMES, 0.0, mixtures=True)
    turned = _projected(data, slots, table, spectra, table[:, RANK].copy())
    frames = turned.mode_frames()
    starts = table[: turned.leaves, FACTOR].tolist()
    pairs = [
        (u, spectra[at : at + u.shape[1]].copy())
        for u, at in zip(frames.distinct, starts, strict=True)
    ]
    return turned, PerMode(pairs, frames.kind)


def truncate(data: Packed, tol: float, max_rank: int | None) -> tuple[Packed, int, float]:
    """Drop the smallest singular values of all edges: (data, exponent, a bound of the error)."""
    harmless = float(tol) / (8 * math.sqrt(data.ranks.sum()))
    allowance = _allowance(data, float(tol))
    slots, table, counts, spectra, lost = _spectra(data, harmless, allowance, mixtures=False)
    values, owners = candidates(table, spectra, float(tol))
    limit = max(int(min(max_rank or 2**62, 2**62)), 1)
    ascending = owners.take(values.argsort(kind="stable"))
    ranks, error, fell = choose_ranks(table, spectra, counts, ascending, lost, float(tol), limit)
    if not fell:
        return data, 0, 0.0
    lower = _projected(data, slots, table, spectra, ranks)
    return *normalised(lower, orthonormal_frames=True), error


def _allowance(data: Packed, tol: float) -> float:
    """What each core may lose by shortcuts. A loss counts once for each node below its core."""
    if len(data.table) < len(data.slots):
        return 0.0  # rough spectra would part equal subtrees, which costs more than it saves
    below = 2 * (int(data.table[:, MODES].sum()) - len(data.table))
    return (_SHARE_FOR_SHORTCUTS * min(tol, 1.0)) ** 2 / below


def _spectra(
    data: Packed, harmless: float, allowance: float, *, mixtures: bool
) -> tuple[Integers, Integers, Integers, Array, float]:
    """Slots that are split until each has one spectrum: (slots, table, occurrences, spectra, loss).

    Occurrences may differ by the rounding of the tensor's own size, and, as far as `harmless`,
    by that of the terms it came from. The singular values are raised to cover the difference:
    each in its own direction, and in all `mixtures` of directions if asked.
    """
    ordinary = 2.0**-52 * (32 + data.tree.modes)
    rounding = max(ordinary, min(ordinary * data.cancellation, harmless))
    nodes, threads = len(data.slots), thread_count()
    queue, latest, end, room, mean_work = begin(data.table, nodes)
    reserve(room, _PURPOSE)
    spectra, drift, losses = np.empty(room), np.empty((nodes, 2)), np.zeros(nodes)
    spectra[:2] = 1.0  # the root's one singular value and vector
    head, tail, ready = 0, 1, 0  # roles before `ready` have been factorised

    def advance(first: int, stop: int, factorise: bool, enqueue: bool) -> tuple[int, int, int]:
        arrays = (
            data.table,
            data.cores,
            queue,
            latest,
            drift,
            spectra,
            losses,
            rounding,
            allowance,
        )
        *state, flops = descend(*arrays, (first, tail, end), stop, CALL_FLOPS, factorise, enqueue)
        count_operations(flops)
        return int(state[0]), int(state[1]), int(state[2])

    def factorise(span: range) -> None:
        first = span.start
        while first < span.stop:
            first = advance(first, span.stop, True, False)[0]

    shared = threads > 1 and mean_work > THREAD_FLOPS / 16
    while head < tail:
        if shared and head >= ready and (tail - head) * mean_work > THREAD_FLOPS:
            size, ready = math.ceil((tail - head) / (2 * threads)), tail
            parallel_map(
                factorise, [range(i, min(i + size, tail)) for i in range(head, tail, size)]
            )
        stop, before = (ready if head < ready else tail if shared else nodes), head
        head, tail, end = advance(head, stop, head >= ready, True)
        if head == before:
            spectra = grown(spectra, end, 2 * len(spectra), _PURPOSE)
    order, limit = nodes_by_height(data.tree), ordinary if mixtures else math.inf
    found = conclude(data.table, queue[:tail], latest, drift, spectra, order, limit)
    return *found, spectra, float(losses.sum())


def _projected(
    data: Packed, slots: Integers, table: Integers, spectra: Array, ranks: Integers
) -> Packed:
    """The tensor in terms of the first ranks[slot] singular vectors at each slot."""
    new, leaves, frame_size, core_size, work = resized(table, ranks)
    reserve(frame_size + core_size, _PURPOSE)
    frames, cores = np.empty(frame_size), np.empty(core_size)
    task = partial(project, table, data.frames, data.cores, spectra, new, frames, cores)
    sweep(task, table, work, 0, len(table))
    return Packed(data.tree, slots, new, leaves, frames, cores, data.cancellation)
