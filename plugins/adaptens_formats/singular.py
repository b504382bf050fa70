"""The hierarchical SVD of a packed tensor, and its truncation.

Each node of the tree splits the modes in two, and so unfolds the tensor into a matrix. The singular
values and left singular vectors of that matrix are the node's spectrum. One sweep from the root
down finds all spectra (`kernels.descent`). Truncation drops the smallest singular values of all
nodes, and errs by at most the l2 norm of those dropped (`kernels.projection`).

Equal subtrees share a slot, but their spectra depend on the rest of the tensor too. So the sweep
splits a slot where its occurrences have different spectra, and keeps those together that agree.
"""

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
from adaptens.toolkit.provisional import EPS

from .kernels.descent import begin, conclude, descend
from .kernels.projection import candidates, choose_ranks, project, resized
from .kernels.slots import FACTOR, MODES, RANK
from .orthogonal import normalised
from .pacing import CALL_FLOPS, THREAD_FLOPS, grown, sweep
from .packed import Packed, nodes_by_height

_PURPOSE = "the singular vectors of a tensor"
# How far the spectra of one slot's occurrences may deviate through cancellation, relative to the
# norm. More keeps more modes shared, but raises the singular values that weigh a factor's errors.
_MAX_DEVIATION_FOR_FRAMES = 1e-4
_SHARE_FOR_SHORTCUTS = 0.2  # of a tolerance. Errors add in squares, so 98% of it is left


def singular_frames(data: Packed) -> tuple[Packed, PerMode[tuple[Array, Array]]]:
    """The same tensor with singular vectors as its frames, and each mode's (U, s)."""
    slots, table, _, spectra, _ = _spectra(data, _MAX_DEVIATION_FOR_FRAMES, 0.0, mixtures=True)
    rotated = _projected(data, slots, table, spectra, table[:, RANK].copy())
    frames = rotated.mode_frames()
    starts = table[: rotated.leaves, FACTOR].tolist()
    pairs = [
        (u, spectra[at : at + u.shape[1]].copy())
        for u, at in zip(frames.distinct, starts, strict=True)
    ]
    return rotated, PerMode(pairs, frames.kind)


def truncate(data: Packed, tol: float, max_rank: int | None) -> tuple[Packed, int, float]:
    """Drop the smallest singular values of all edges: (data, exponent, a bound of the error)."""
    # If every singular value is raised by this much, that takes an eighth of the tolerance.
    max_deviation = float(tol) / (8 * math.sqrt(data.ranks.sum()))
    allowance = _allowance(data, float(tol))
    slots, table, counts, spectra, loss = _spectra(data, max_deviation, allowance, mixtures=False)
    values, value_slots = candidates(table, spectra, float(tol))
    limit = max(int(min(max_rank or 2**62, 2**62)), 1)
    ascending = value_slots.take(values.argsort(kind="stable"))
    ranks, error, lowered = choose_ranks(table, spectra, counts, ascending, loss, float(tol), limit)
    if not lowered:
        return data, 0, 0.0
    lower = _projected(data, slots, table, spectra, ranks)
    return *normalised(lower, orthonormal_frames=True), error


def _allowance(data: Packed, tol: float) -> float:
    """The squared error that the shortcuts of `kernels.splitting` may hide at each core.

    What a core hides counts once for each node below it, so the total is divided by that number.
    """
    if len(data.table) < len(data.slots):
        return 0.0  # rough spectra would part equal subtrees, which costs more than it saves
    nodes_below = 2 * (int(data.table[:, MODES].sum()) - len(data.table))
    return (_SHARE_FOR_SHORTCUTS * min(tol, 1.0)) ** 2 / nodes_below


def _spectra(
    data: Packed, max_deviation: float, allowance: float, *, mixtures: bool
) -> tuple[Integers, Integers, Integers, Array, float]:
    """The spectrum at every node, computed once for the occurrences of a slot that agree.

    Two occurrences agree if their spectra differ by the rounding of the tensor itself or, up to
    `max_deviation`, by that of the terms which it was summed from. The singular values of a shared
    spectrum are then raised, so that they bound those of every occurrence. Each value covers the
    direction of its own singular vector, which is all that truncation needs. With `mixtures`, they
    also cover every combination of those directions.

    Returns each node's new slot; the new table, whose column FACTOR points into the spectra; how
    many nodes have each slot; the spectra, end to end; and the loss, which is the squared error
    that shortcuts may have hidden, at most `allowance` at each core.
    """
    # An allowance for one sweep's rounding: a constant for the factorisations, and a unit a mode.
    plain_rounding = EPS * (32 + data.tree.modes)
    rounding = max(plain_rounding, min(plain_rounding * data.cancellation, max_deviation))
    nodes, threads = len(data.slots), thread_count()
    queue, latest, end, capacity, mean_work = begin(data.table, nodes)
    reserve(capacity, _PURPOSE)
    spectra, deviations, losses = np.empty(capacity), np.empty((nodes, 2)), np.zeros(nodes)
    spectra[:2] = 1.0  # the root's one singular value and vector
    head, tail, ready = 0, 1, 0  # groups before `ready` have been factorised

    def advance(first: int, stop: int, factorise: bool, enqueue: bool) -> tuple[int, int, int]:
        arrays = (
            data.table,
            data.cores,
            queue,
            latest,
            deviations,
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

    # With threads, all groups that wait in the queue are factorised at once, and their children are
    # then queued in order. For small cores that costs more in Python than it saves.
    use_threads = threads > 1 and mean_work > THREAD_FLOPS / 16
    while head < tail:
        if use_threads and head >= ready and (tail - head) * mean_work > THREAD_FLOPS:
            size, ready = math.ceil((tail - head) / (2 * threads)), tail
            parallel_map(
                factorise, [range(i, min(i + size, tail)) for i in range(head, tail, size)]
            )
        stop, before = (ready if head < ready else tail if use_threads else nodes), head
        head, tail, end = advance(head, stop, head >= ready, True)
        if head == before:
            spectra = grown(spectra, end, 2 * len(spectra), _PURPOSE)
    order, limit = nodes_by_height(data.tree), plain_rounding if mixtures else math.inf
    groups = queue[:tail]
    slots, table, counts = conclude(data.table, groups, latest, deviations, spectra, order, limit)
    return slots, table, counts, spectra, float(losses.sum())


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
