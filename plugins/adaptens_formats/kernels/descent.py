"""The sweep from the root down, which finds the spectrum at every node of an orthogonal tensor.

The spectrum of a node of rank r is the SVD of the tensor's unfolding there. It is stored in
`spectra` as r singular values s, largest first, followed by an (r, r) matrix U, whose rows are the
left singular vectors in terms of the node's columns. A node's spectrum and core give the spectra of
its two children (`splitting`), so the sweep starts from the root's, s = U = 1.

Equal subtrees are stored once. Each distinct one is a *slot*: a row of `table`, with the slots of
its children (LEFT, RIGHT), their ranks (N1, N2), its own RANK and its number of MODES. The root is
last.

A slot may occur at several nodes, whose spectra need not be equal. The occurrences whose spectra
agree form a *group*, which is worked on once. Groups are rows of a queue, in the order of their
discovery. Two spectra agree if they differ by a tiny relative error plus an absolute one at the
level of rounding, their *deviation*. At the end, each group becomes a slot, and its singular values
are raised to cover these differences.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, Integers, kernel
from adaptens.toolkit.provisional import kernel_part

from .blas import AS_IS, TRANSPOSED, copy, dot, multiply, scale
from .slots import FACTOR, LEFT, MODES, N1, N2, NODE, RANK, RIGHT, WIDTH, copy_row
from .splitting import split, split_root

# Columns of the queue, after LEFT and RIGHT, which are the children's groups.
SLOT = 2
SPECTRUM = 3  # where the group's own starts
BELOW = 4  # where its children's two start
EARLIER = 5  # the group of the same slot that was found before it, or -1
QUEUE_WIDTH = 6

# The relative difference between the singular values of occurrences in one group. They are raised
# by as much on each level, which is negligible beside any tolerance.
_AGREEMENT = 1e-6
# How many of a slot's latest groups an occurrence is compared with. The limit keeps the work linear
# where no two occurrences agree.
_TRIED = 16


@kernel_part(_nrt=False)
def _children_size(table: Integers, slot: int) -> int:
    """The size of the spectra of a slot's two children."""
    r1, r2 = table[slot, N1], table[slot, N2]
    return r1 + r1 * r1 + r2 + r2 * r2 if table[slot, LEFT] >= 0 else 0


@kernel
def begin(table: Integers, node_count: int) -> tuple[Integers, Integers, int, int, float]:
    """A queue that holds the root, and each slot's latest group (-1 if it has none yet).

    Also returns the end of the spectra so far, their size if every slot has a single group, and the
    mean flops for a core.
    """
    queue, latest = np.empty((node_count, QUEUE_WIDTH), np.int64), np.empty(len(table), np.int64)
    root, total, work, core_count = len(table) - 1, 2, 0.0, 0
    for slot in range(len(table)):
        latest[slot] = -1
        if table[slot, LEFT] >= 0:
            total += _children_size(table, slot)
            work, core_count = work + _flops(table, slot), core_count + 1
    queue[0, SLOT], queue[0, SPECTRUM], queue[0, BELOW], queue[0, EARLIER] = root, 0, 2, -1
    latest[root] = 0
    return queue, latest, 2 + _children_size(table, root), total, work / core_count


@kernel_part(_nrt=False)
def _flops(table: Integers, slot: int) -> float:
    """Three products with the core, and for each child a small SVD, which takes about 10 r^3."""
    r1, r2, r = float(table[slot, N1]), float(table[slot, N2]), float(table[slot, RANK])
    return 2 * r * r1 * r2 * (r + r1 + r2) + 10 * (r1 * r1 * r1 + r2 * r2 * r2)


@kernel(_nrt=False)
def descend(
    table: Integers,
    cores: Array,
    queue: Integers,
    latest: Integers,
    deviations: Array,
    spectra: Array,
    losses: Array,
    rounding: float,
    allowance: float,
    state: tuple[int, int, int],
    stop: int,
    budget: float,
    factorise: bool,
    enqueue: bool,
) -> tuple[int, int, int, float]:
    """Work on the queue up to group `stop`, until the budget of flops or `spectra` runs out.

    The work on a group has two stages. With `factorise`, its children's spectra are computed;
    groups are independent in this stage. With `enqueue`, each child joins a group or founds one;
    here groups must take turns. `state` is (next group, length of the queue, end of the spectra),
    and is returned with the flops.

    A child joins a group if it deviates by at most `rounding`. deviations[group, side] records by
    how much, and is -1 if the child founded its group.

    `split` takes shortcuts, which move the squared singular values at every node below by at most
    `allowance` in all. A truncation at each such node may err by that much more than its spectrum
    shows. So losses[group] is the actual amount, times the number of nodes below.
    """
    head, tail, end = state
    flops = 0.0
    while head < min(tail, stop) and flops <= budget:
        slot = queue[head, SLOT]
        if table[slot, LEFT] >= 0:
            left, right = table[slot, LEFT], table[slot, RIGHT]
            needed = _children_size(table, left) + _children_size(table, right)
            if enqueue and end + needed > len(spectra):
                break
            if factorise:
                spectrum, below = queue[head, SPECTRUM], queue[head, BELOW]
                if head == 0:
                    # One SVD gives both children. If the root's matrix is symmetric they share a
                    # group, and this is the right one's deviation from the left. Otherwise it is
                    # -1.
                    deviations[0, 1] = split_root(table, cores, spectra, below, rounding)
                else:
                    loss = split(table, slot, cores, spectra, spectrum, below, allowance)
                    losses[head] = loss * (2 * table[slot, MODES] - 2)
                flops += _flops(table, slot)
            if enqueue:
                tail, end = _enqueue(
                    table, queue, latest, deviations, spectra, rounding, head, tail, end
                )
        head += 1
    return head, tail, end, flops


@kernel_part(_nrt=False)
def _enqueue(
    table: Integers,
    queue: Integers,
    latest: Integers,
    deviations: Array,
    spectra: Array,
    rounding: float,
    parent: int,
    tail: int,
    end: int,
) -> tuple[int, int]:
    """Put each child of the group `parent` in a group that agrees with it, or in a new one.

    Returns the new length of the queue and the new end of the spectra.
    """
    spectrum = queue[parent, BELOW]
    for side in range(2):
        slot = table[queue[parent, SLOT], side]
        r, group, deviation = table[slot, RANK], latest[slot], -1.0
        if parent == 0:  # `split_root` has compared the two
            deviation = deviations[0, 1] if side else -1.0
        else:
            for _ in range(_TRIED):
                if group < 0:
                    break
                candidate = queue[group, SPECTRUM]
                gap = abs(spectra[candidate] - spectra[spectrum])  # of the largest values
                near = gap <= _AGREEMENT * spectra[candidate] + rounding
                distance = _distance(r, spectra, candidate, spectrum) if near else math.inf
                if distance <= rounding:
                    deviation = distance
                    break
                group = queue[group, EARLIER]
        if deviation < 0:
            group = tail
            queue[group, SLOT], queue[group, SPECTRUM] = slot, spectrum
            queue[group, BELOW], queue[group, EARLIER] = end, latest[slot]
            latest[slot], tail, end = group, tail + 1, end + _children_size(table, slot)
        queue[parent, side], deviations[parent, side] = group, deviation
        spectrum += r + r * r
    return tail, end


@kernel_part
def _distance(r: int, spectra: Array, known: int, new: int) -> float:
    """The deviation of the spectrum (s', U') at `new` from the spectrum (s, U) at `known`.

    It is a bound of ||D||, where U'^T diag(s') U' = U^T (diag(s) (I + E) + D) U, and the norm of
    the relative error E is at most _AGREEMENT.
    """
    rotation, scaled, difference = np.empty(r * r), np.empty(r * r), np.empty(r * r)
    first, second = (spectra, new + r, r), (spectra, known + r, r)
    multiply((r, r, r), 1.0, first, AS_IS, second, TRANSPOSED, 0.0, (rotation, 0, r))
    copy(r * r, rotation, 0, scaled, 0)
    for i in range(r):
        scale(r, spectra[new + i], scaled, i * r)
    first, second = (rotation, 0, r), (scaled, 0, r)
    multiply((r, r, r), 1.0, first, TRANSPOSED, second, AS_IS, 0.0, (difference, 0, r))
    square = 0.0
    for i in range(r):
        difference[i * r + i] -= spectra[known + i]
        excess = math.sqrt(dot(r, difference, i * r, difference, i * r))
        # Each row gets an equal part of what E may be, in the Frobenius norm.
        excess -= _AGREEMENT / math.sqrt(r) * spectra[known + i]
        square += excess * excess if excess > 0 else 0.0
    return math.sqrt(square)


@kernel
def conclude(
    table: Integers,
    queue: Integers,
    latest: Integers,
    deviations: Array,
    spectra: Array,
    nodes: Integers,
    limit: float,
) -> tuple[Integers, Integers, Integers]:
    """Make each group a slot, and raise its singular values to cover all its occurrences.

    The relative errors, as `stretch`, and the deviations accumulate from the root down. Adding the
    deviation to each value covers that value's own direction. That is all a truncation needs,
    so its `limit` is inf. A caller that applies matrices to the frames mixes the directions. Its
    `limit` is the ordinary rounding, and beyond that the values are raised to cover any mixture.

    `queue` holds exactly the groups. `nodes`, (inner nodes, 3), has the tree's rows (node, left,
    right), children first.

    Returns each node's slot; the table, whose column FACTOR points to the spectra; and how many
    nodes have each slot.
    """
    total = len(queue)
    slot_of_group, groups = np.empty(total, np.int64), np.empty(total, np.int64)
    counts, new = np.empty(total, np.int64), np.empty((total, WIDTH), np.int64)
    stretch, deviation = np.empty(total), np.empty(total)
    slot = 0
    for old in range(len(table)):
        group = latest[old]
        while group >= 0:
            copy_row(table, old, new, slot)
            slot_of_group[group], groups[slot] = slot, group
            new[slot, FACTOR] = queue[group, SPECTRUM]
            counts[slot], stretch[slot], deviation[slot] = 0, 1.0, 0.0
            slot, group = slot + 1, queue[group, EARLIER]
    counts[total - 1] = 1
    for slot in range(total - 1, -1, -1):
        for i in range(new[slot, FACTOR], new[slot, FACTOR] + new[slot, RANK]):
            s, d = stretch[slot] * spectra[i], deviation[slot]
            # (s + d)^2 <= (1 + t) s^2 + (1 + 1/t) d^2 holds for matrices too. With t = 0.02, s
            # rises by 1%, and d, which is near rounding, sevenfold.
            spectra[i] = s + d if d <= limit else math.sqrt(1.02 * s * s + 51 * d * d)
        for side in range(2 if new[slot, LEFT] >= 0 else 0):
            child = slot_of_group[queue[groups[slot], side]]
            added = deviations[groups[slot], side]
            new[slot, side] = child
            counts[child] += counts[slot]
            stretch[child] = max(stretch[child], stretch[slot] * (1 + _AGREEMENT * (added >= 0)))
            deviation[child] = max(deviation[child], deviation[slot] + max(added, 0.0))
    slots = np.empty(2 * len(nodes) + 1, np.int64)
    slots[len(slots) - 1] = total - 1
    for row in range(len(nodes) - 1, -1, -1):
        for side in range(2):
            child = new[slots[nodes[row, 0]], side]
            slots[nodes[row, 1 + side]], new[child, NODE] = child, nodes[row, 1 + side]
    return slots, new, counts
