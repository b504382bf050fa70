"""The sweep from the root down, which finds the spectrum at every edge of a normal tensor.

Equal subtrees may hang in unequal surroundings. The occurrences of a slot whose spectra agree
form a *role*, and are worked on once. Roles are rows of a queue, in the order of their discovery.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, Integers, kernel

from .blas import AS_IS, TRANSPOSED, clear, copy, dot, kernel_part, multiply, scale
from .slots import AT, FACTOR, LEFT, N1, N2, NODE, RANK, RIGHT, WIDTH, copy_row
from .svd import sort_spectrum, spectrum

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
    rounding: float,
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
    Noise up to `rounding` does not part occurrences.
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
                    drift[0, 1] = _split_root(table, cores, spectra, below, rounding)
                else:
                    _split(table, slot, cores, spectra, own, below)
                flops += _flops(table, slot)
            if enqueue:
                tail, end = _enqueue(
                    table, queue, latest, drift, spectra, rounding, head, tail, end
                )
        head += 1
    return head, tail, end, flops


@kernel_part
def _split(table: Integers, slot: int, cores: Array, spectra: Array, own: int, to: int) -> None:
    """The children's spectra, from the core weighted with the slot's own."""
    r1, r2, r = table[slot, N1], table[slot, N2], table[slot, RANK]
    k, n = r, r1 * r2
    while k > 1 and spectra[own + k - 1] == 0:
        k -= 1
    weighted, unfolded = np.empty(k * n), np.empty(k * n)
    turn, core = (spectra, own + r, r), (cores, table[slot, AT], n)
    multiply((k, r, n), 1.0, turn, AS_IS, core, AS_IS, 0.0, (weighted, 0, n))
    for j in range(k):
        scale(n, spectra[own + j], weighted, j * n)
        for a in range(r1):
            copy(r2, weighted, j * n + a * r2, unfolded, (a * k + j) * r2)
    spectrum(r1, k * r2, unfolded, spectra, to)
    for j in range(k):
        for b in range(r2):
            for a in range(r1):
                unfolded[np.uint64((b * k + j) * r1 + a)] = weighted[np.uint64(j * n + a * r2 + b)]
    spectrum(r2, k * r1, unfolded, spectra, to + r1 + r1 * r1)


@kernel_part
def _split_root(
    table: Integers, cores: Array, spectra: Array, first: int, rounding: float
) -> float:
    """The two sides of one SVD of the root's matrix M, paired even where values repeat.

    If the sides are one slot and M is symmetric, both get its eigenvectors, and the asymmetry is
    returned. Otherwise -1.
    """
    root = len(table) - 1
    r1, r2, at = table[root, N1], table[root, N2], table[root, AT]
    second, matrix = first + r1 + r1 * r1, np.empty(r1 * r2)
    norm, asymmetry = math.sqrt(dot(r1 * r2, cores, at, cores, at)), math.inf
    if table[root, LEFT] == table[root, RIGHT]:
        square = 0.0
        for a in range(r1):
            for b in range(a):
                difference = cores[at + a * r1 + b] - cores[at + b * r1 + a]
                square += difference * difference
        asymmetry = math.sqrt(2 * square)
    symmetric = asymmetry <= rounding
    copy(r1 * r2, cores, at, matrix, 0)
    for a in range(r1 if symmetric else 0):
        matrix[a * r1 + a] += 1.5 * norm  # now definite, so singular vectors are eigenvectors
    spectrum(r1, r2, matrix, spectra, first)
    turn = (spectra, first + r1, r1)
    multiply((r2, r1, r1), 1.0, (cores, at, r2), TRANSPOSED, turn, TRANSPOSED, 0.0, (matrix, 0, r1))
    if symmetric:
        for i in range(r1):
            square = 0.0
            for b in range(r1):
                square += matrix[b * r1 + i] * matrix[b * r1 + i]
            spectra[first + i] = math.sqrt(square)
        sort_spectrum(r1, spectra, first)
        copy(r1 + r1 * r1, spectra, first, spectra, second)
        return asymmetry
    for b in range(r2):
        for i in range(r1):
            matrix[b * r1 + i] *= 1 - 0.9 * i / r1  # parts equal values, and keeps their order
    spectrum(r2, r1, matrix, spectra, second)
    clear(r2, spectra, second)
    copy(min(r1, r2), spectra, first, spectra, second)
    return -1.0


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
