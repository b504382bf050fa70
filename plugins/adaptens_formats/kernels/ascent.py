"""The sweep from the leaves up, which orthogonalises a sum of terms under an operator's core.

Each slot passes on a *factor*: an exponent e for each of its raw columns, then a matrix T, such
that raw column j is 2^e[j] times T[j] @ (the new columns). Raw columns are ordered by term, then
by the operator's column, then by the term's own. No block-diagonal or Kronecker core is formed.

`parts[k, slot]` is the row of term k's table that goes into a slot, and `operator[slot]` the
operator's. An operator of one row stands for that row in every slot.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, Integers, kernel

from .blas import (
    AS_IS,
    TRANSPOSED,
    add,
    clear,
    kernel_part,
    multiply,
    power_of_two,
    scale,
    set_identity,
    used_columns,
)
from .qr import orthonormalise
from .slots import AT, COLUMNS, FACTOR, LEFT, MODES, N1, N2, RANK, RIGHT
from .symmetry import fold, symmetric, unfold

_EPSILON = 2.0**-52
_NARROW = 300  # exponents that differ by no more than this multiply without underflow


@kernel
def ascend(
    table: Integers,
    parts: Integers,
    sources: Array,
    weights: Array,
    operator: Integers,
    coefficients: Array,
    orthonormal_frames: bool,
    frames: Array,
    cores: Array,
    factors: Array,
    start: int,
    stop: int,
) -> float:
    """Orthogonalise these slots, frames in place. Returns the flops."""
    flops = 0.0
    for slot in range(start, stop):
        columns, to, leaf = table[slot, COLUMNS], table[slot, FACTOR], table[slot, LEFT] < 0
        if leaf:
            clear(columns, factors, to)
            if orthonormal_frames:
                set_identity(columns, factors, to + columns)
                continue
        else:
            flops += _contract(
                table, slot, parts, sources, weights, operator, coefficients, cores, factors
            )
        n, at = table[slot, N1] * table[slot, N2], table[slot, AT]
        # What rounding has left in a column by now: it grows with the subtree and the sums.
        noise = _EPSILON * (1 + 2 * math.sqrt(table[slot, MODES]) + math.sqrt(columns) / 2)
        values = frames if leaf else cores
        k, twins = table[slot, N1], not leaf and table[slot, LEFT] == table[slot, RIGHT]
        folded = twins and k > 1 and symmetric(columns, k, values, at, noise)
        length = k * (k + 1) // 2 if folded else n
        fold(columns if folded else 0, k, values, at)
        table[slot, RANK] = orthonormalise(columns, length, values, at, factors, to, noise, True)
        unfold(table[slot, RANK] if folded else 0, k, values, at)
        flops += 4.0 * length * columns * table[slot, RANK]
        if slot == len(table) - 1:
            scale(n, factors[to + 1], values, at)
    return flops


@kernel_part
def _contract(
    table: Integers,
    slot: int,
    parts: Integers,
    sources: Array,
    weights: Array,
    operator: Integers,
    coefficients: Array,
    cores: Array,
    factors: Array,
) -> float:
    """Write a slot's raw columns in terms of its children's new ones, and their exponents."""
    left, right, own = table[slot, LEFT], table[slot, RIGHT], min(slot, len(operator) - 1)
    k1, k2, root = table[left, RANK], table[right, RANK], slot == len(table) - 1
    table[slot, N1], table[slot, N2] = k1, k2
    at, to = table[slot, AT], table[slot, FACTOR]
    clear(table[slot, COLUMNS] * k1 * k2, cores, at)
    for j in range(table[slot, COLUMNS]):
        factors[to + j] = -math.inf
    q1, q2, q = operator[own, N1], operator[own, N2], operator[own, RANK]
    e1, e2 = table[left, FACTOR], table[right, FACTOR]
    t1, t2 = e1 + table[left, COLUMNS], e2 + table[right, COLUMNS]
    flops = 0.0
    for term in range(len(parts)):
        r1, r2, r = parts[term, slot, N1], parts[term, slot, N2], parts[term, slot, RANK]
        mixed, scaled = np.empty(r1 + r1 * k1), np.empty(r * r1 * r2 + r1 + r2)
        half = np.empty(r * r1 * k2)
        weight = weights[term] if root else 1.0
        for column in range(q):
            for b in range(q2):
                entries = (coefficients, operator[own, AT] + column * q1 * q2 + b, q2)
                if not _mix(q1, r1, k1, weight, entries, factors, e1, t1, mixed):
                    continue
                core = (sources, parts[term, slot, AT])
                _balance(
                    r, r1, r2, core, mixed, factors, e2 + b * r2, to, scaled, cores, at, k1 * k2
                )
                # Factors are nearly triangular, so the first terms reach only the first columns.
                m1 = used_columns(r1, k1, mixed, r1)
                m2 = used_columns(r2, k2, factors, t2 + b * r2 * k2)
                second, out = (factors, t2 + b * r2 * k2, k2), (half, 0, m2)
                multiply((r * r1, r2, m2), 1.0, (scaled, 0, r2), AS_IS, second, AS_IS, 0.0, out)
                for j in range(r):
                    first, second = (mixed, r1, k1), (half, j * r1 * m2, m2)
                    out = (cores, at + j * k1 * k2, k2)
                    multiply((m1, r1, m2), 1.0, first, TRANSPOSED, second, AS_IS, 1.0, out)
                flops += 2.0 * r * r1 * m2 * (r2 + m1)
            if not root:
                at, to = at + r * k1 * k2, to + r
        e1, t1, e2, t2 = e1 + q1 * r1, t1 + q1 * r1 * k1, e2 + q2 * r2, t2 + q2 * r2 * k2
    return flops


@kernel_part
def _mix(
    count: int,
    r: int,
    k: int,
    weight: float,
    entries: tuple[Array, int, int],
    factors: Array,
    exponents: int,
    rows: int,
    out: Array,
) -> bool:
    """The factor, (r, k), that is the sum of weight * entries[a] * (block a); False if zero."""
    values, first, step = entries
    found = False
    for a in range(count):
        coefficient = weight * values[first + a * step]
        if coefficient == 0:
            continue
        if not found:
            found = True
            clear(r * k, out, r)
            for i in range(r):
                out[i] = -math.inf
        mantissa, shift = math.frexp(coefficient)
        for i in range(r):
            level = factors[exponents + a * r + i] + shift
            if level > out[i]:
                scale(k, power_of_two(out[i] - level), out, r + i * k)
                out[i] = level
            share = mantissa * power_of_two(level - out[i])
            add(k, share, factors, rows + (a * r + i) * k, out, r + i * k)
    return found


@kernel_part
def _balance(
    r: int,
    r1: int,
    r2: int,
    core: tuple[Array, int],
    left: Array,
    factors: Array,
    right: int,
    to: int,
    out: Array,
    cores: Array,
    at: int,
    n: int,
) -> None:
    """out[j, a, b] = core[j, a, b] * 2^(left[a] + factors[right + b] - factors[to + j]).

    First factors[to + j] is raised until no entry exceeds 1, and the column of length n that it
    belongs to, from cores[at] on, is scaled to match.
    """
    values, start = core
    f1, f2 = r * r1 * r2, r * r1 * r2 + r1
    top1, narrow1 = _powers(r1, left, 0, out, f1)
    top2, narrow2 = _powers(r2, factors, right, out, f2)
    for j in range(r):
        source, target, peak = start + j * r1 * r2, j * r1 * r2, 0.0
        for a in range(r1):
            for b in range(r2):
                place = np.uint64(a * r2 + b)
                entry = values[np.uint64(source) + place] * out[f1 + a] * out[np.uint64(f2 + b)]
                out[np.uint64(target) + place] = entry
                peak += abs(entry)
        quick = narrow1 and narrow2 and 1e-60 < peak < 1e60
        level = top1 + top2 + math.frexp(peak)[1] if quick else -math.inf
        for i in range(0 if quick else r1 * r2):
            if values[source + i] != 0:
                shift = math.frexp(values[source + i])[1]
                level = max(level, shift + left[i // r2] + factors[right + i % r2])
        if level > factors[to + j]:
            if factors[to + j] > -math.inf:
                scale(n, power_of_two(factors[to + j] - level), cores, at + j * n)
            factors[to + j] = level
        if quick:
            scale(r1 * r2, power_of_two(top1 + top2 - factors[to + j]), out, target)
        for i in range(0 if quick else r1 * r2):
            if values[source + i] != 0:
                mantissa, shift = math.frexp(values[source + i])
                level = shift + left[i // r2] + factors[right + i % r2]
                out[target + i] = mantissa * power_of_two(level - factors[to + j])


@kernel_part
def _powers(n: int, exponents: Array, at: int, out: Array, to: int) -> tuple[float, bool]:
    """out = 2^(exponents - top). Returns top, and whether all that are finite lie near it."""
    top, narrow = -math.inf, True
    for i in range(n):
        top = max(top, exponents[at + i])
    for i in range(n):
        out[to + i] = power_of_two(exponents[at + i] - top)
        narrow = narrow and not -math.inf < exponents[at + i] < top - _NARROW
    return top, narrow
