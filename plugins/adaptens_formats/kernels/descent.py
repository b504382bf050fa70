"""The sweep from the root down, which finds the spectrum at every edge of a normal tensor.

Equal subtrees may hang in unequal surroundings. The occurrences of a slot whose spectra agree
form a *role*, and are worked on once. Roles are rows of a queue, in the order of their discovery.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, Integers, kernel

from .blas import AS_IS, TRANSPOSED, copy, dot, kernel_part, multiply, scale
from .slots import FACTOR, LEFT, MODES, N1, N2, NODE, RANK, RIGHT, WIDTH, copy_row
from .splitting import split, split_root

# Columns of the queue, after LEFT and RIGHT, which are the children's roles.
SLOT = 2
SPECTRUM = 3  # where the role's own starts
BELOW = 4  # where its children's two start
EARLIER = 5  # the role of the same slot that was found before it, or -1
QUEUE_WIDTH = 6

_AGREEMENT = 1e-6  # relative, between the singular values of occurrences that share a role
_TRIED = 16  # how many of a slot's latest roles an occurrence is compared with


@kernel_part
def _room(table: Integers, slot: int) -> int:
    """The size of the spectra of a slot's two children."""
    r1, r2 = table[slot, N1], table[slot, N2]
    return r1 + r1 * r1 + r2 + r2 * r2 if table[slot, LEFT] >= 0 else 0


@kernel
def begin(table: Integers, nodes: int) -> tuple[Integers, Integers, int, int, float]:
    """A queue that holds the root, and each slot's latest role.

    Also the room that the root takes, that all take if none splits, and the mean work of a core.
    """
    queue, latest = np.empty((nodes, QUEUE_WIDTH), np.int64), np.empty(len(table), np.int64)
    root, total, work, cores = len(table) - 1, 2, 0.0, 0
    for slot in range(len(table)):
        latest[slot] = -1
        if table[slot, LEFT] >= 0:
            total, work, cores = total + _room(table, slot), work + _flops(table, slot), cores + 1
    queue[0, SLOT], queue[0, SPECTRUM], queue[0, BELOW], queue[0, EARLIER] = root, 0, 2, -1
    latest[root] = 0
    return queue, latest, 2 + _room(table, root), total, work / cores


@kernel_part
def _flops(table: Integers, slot: int) -> float:
    r1, r2, r = float(table[slot, N1]), float(table[slot, N2]), float(table[slot, RANK])
    return 2 * r * r1 * r2 * (r + r1 + r2) + 10 * (r1 * r1 * r1 + r2 * r2 * r2)


@kernel
def descend(
    table: Integers,
    cores: Array,
    queue: Integers,
    latest: Integers,
    drift: Array,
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
    """Work on the queue up to role `stop`, until the budget of flops or `spectra` runs out.

    `state` is (next role, length of the queue, end of the spectra); it is returned with the flops.
    Roles are independent in the first stage, `factorise`, and take turns in the second.
    drift[role, side] is the noise up to which that child agrees with its role; -1 if it founded it.
    Noise up to `rounding` does not part occurrences. Each `split` may lose `allowance`, and
    losses[role] is what it did lose, times the number of nodes below it.
    """
    head, tail, end = state
    flops = 0.0
    while head < min(tail, stop) and flops <= budget:
        slot = queue[head, SLOT]
        if table[slot, LEFT] >= 0:
            room = _room(table, table[slot, LEFT]) + _room(table, table[slot, RIGHT])
            if enqueue and end + room > len(spectra):
                break
            if factorise:
                own, below = queue[head, SPECTRUM], queue[head, BELOW]
                if head == 0:
                    drift[0, 1] = split_root(table, cores, spectra, below, rounding)
                else:
                    loss = split(table, slot, cores, spectra, own, below, allowance)
                    losses[head] = loss * (2 * table[slot, MODES] - 2)
                flops += _flops(table, slot)
            if enqueue:
                tail, end = _enqueue(
                    table, queue, latest, drift, spectra, rounding, head, tail, end
                )
        head += 1
    return head, tail, end, flops


@kernel_part
def _enqueue(
    table: Integers,
    queue: Integers,
    latest: Integers,
    drift: Array,
    spectra: Array,
    rounding: float,
    parent: int,
    tail: int,
    end: int,
) -> tuple[int, int]:
    """Give each child of a role a role that agrees with it, or a new one."""
    own = queue[parent, BELOW]
    for side in range(2):
        slot = table[queue[parent, SLOT], side]
        r, role, noise = table[slot, RANK], latest[slot], -1.0
        if parent == 0:
            noise = drift[0, 1] if side else -1.0
        else:
            for _ in range(_TRIED):
                if role < 0:
                    break
                known = queue[role, SPECTRUM]
                near = abs(spectra[known] - spectra[own]) <= _AGREEMENT * spectra[known] + rounding
                distance = _distance(r, spectra, known, own) if near else math.inf
                if distance <= rounding:
                    noise = distance
                    break
                role = queue[role, EARLIER]
        if noise < 0:
            role = tail
            queue[role, SLOT], queue[role, SPECTRUM] = slot, own
            queue[role, BELOW], queue[role, EARLIER] = end, latest[slot]
            latest[slot], tail, end = role, tail + 1, end + _room(table, slot)
        queue[parent, side], drift[parent, side] = role, noise
        own += r + r * r
    return tail, end


@kernel_part
def _distance(r: int, spectra: Array, known: int, new: int) -> float:
    """A bound of ||D||, where U' diag(s') U'^T = U (diag(s) (I + E) + D) U^T and E is tiny.

    (s, U) is the known spectrum and (s', U') the new one.
    """
    turn, scaled, root = np.empty(r * r), np.empty(r * r), np.empty(r * r)
    first, second = (spectra, new + r, r), (spectra, known + r, r)
    multiply((r, r, r), 1.0, first, AS_IS, second, TRANSPOSED, 0.0, (turn, 0, r))
    copy(r * r, turn, 0, scaled, 0)
    for i in range(r):
        scale(r, spectra[new + i], scaled, i * r)
    multiply((r, r, r), 1.0, (turn, 0, r), TRANSPOSED, (scaled, 0, r), AS_IS, 0.0, (root, 0, r))
    square = 0.0
    for i in range(r):
        root[i * r + i] -= spectra[known + i]
        excess = math.sqrt(dot(r, root, i * r, root, i * r))
        excess -= _AGREEMENT / math.sqrt(r) * spectra[known + i]
        square += excess * excess if excess > 0 else 0.0
    return math.sqrt(square)


@kernel
def conclude(
    table: Integers,
    queue: Integers,
    latest: Integers,
    drift: Array,
    spectra: Array,
    nodes: Integers,
    ordinary: float,
) -> tuple[Integers, Integers, Integers]:
    """Make each role a slot, and raise its singular values to cover all its occurrences.

    Returns each node's slot, the table, whose FACTOR is the spectrum, and each slot's occurrences.
    Each value covers its own direction. Where noise exceeds `ordinary`, they are raised further,
    to cover any mixture of directions.
    """
    total = len(queue)
    place, roles = np.empty(total, np.int64), np.empty(total, np.int64)
    counts, new = np.empty(total, np.int64), np.empty((total, WIDTH), np.int64)
    stretch, noise = np.empty(total), np.empty(total)
    slot = 0
    for old in range(len(table)):
        role = latest[old]
        while role >= 0:
            copy_row(table, old, new, slot)
            place[role], roles[slot], new[slot, FACTOR] = slot, role, queue[role, SPECTRUM]
            counts[slot], stretch[slot], noise[slot] = 0, 1.0, 0.0
            slot, role = slot + 1, queue[role, EARLIER]
    counts[total - 1] = 1
    for slot in range(total - 1, -1, -1):
        for i in range(new[slot, FACTOR], new[slot, FACTOR] + new[slot, RANK]):
            s, n = stretch[slot] * spectra[i], noise[slot]
            # (s + n)^2 <= (1 + t) s^2 + (1 + 1/t) n^2 holds for matrices too.
            spectra[i] = s + n if n <= ordinary else math.sqrt(1.02 * s * s + 51 * n * n)
        for side in range(2 if new[slot, LEFT] >= 0 else 0):
            child, apart = place[queue[roles[slot], side]], drift[roles[slot], side]
            new[slot, side] = child
            counts[child] += counts[slot]
            stretch[child] = max(stretch[child], stretch[slot] * (1 + _AGREEMENT * (apart >= 0)))
            noise[child] = max(noise[child], noise[slot] + max(apart, 0.0))
    slots = np.empty(2 * len(nodes) + 1, np.int64)
    slots[len(slots) - 1] = total - 1
    for row in range(len(nodes) - 1, -1, -1):
        for side in range(2):
            child = new[slots[nodes[row, 0]], side]
            slots[nodes[row, 1 + side]], new[child, NODE] = child, nodes[row, 1 + side]
    return slots, new, counts
