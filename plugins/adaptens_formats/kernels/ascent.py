"""The sweep from the leaves up, which orthogonalises a sum of terms under an operator's core.

Written out, such a tensor has cores that are block diagonal over the terms, and in each block the
Kronecker product of the operator's core with the term's. Their columns are called raw, and are
ordered by term, then by the operator's column, then by the term's own. These large cores are never
formed. At each slot, the sweep writes the raw columns in terms of the children's new, orthonormal
columns, and factorises them by QR. Q is the slot's new array, and R goes to the parent.

R is called the slot's *factor*. It is stored in `factors` as an exponent e[j] for each raw column,
followed by a matrix T, (raw columns, rank), such that raw column j is 2^e[j] times T[j] @ (the new
columns). The exponents keep terms of very different sizes within the range of floats.

`table` is that of the result. `parts[k, slot]` is the row of term k's table that goes into a slot,
and points into `sources`. `operator[slot]` is the operator's row, and points into `coefficients`;
an operator of one row stands for that row in every slot. `weights` multiply the terms at the root.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, Integers, kernel
from adaptens.toolkit.provisional import EPS, kernel_part

from .blas import (
    AS_IS,
    TRANSPOSED,
    add,
    clear,
    multiply,
    power_of_two,
    scale,
    set_identity,
    used_columns,
)
from .qr import orthonormalise
from .slots import AT, COLUMNS, FACTOR, LEFT, MODES, N1, N2, RANK, RIGHT
from .symmetry import fold, symmetric, unfold

_NARROW = 300  # exponents that differ by no more than this multiply without underflow


@kernel(_nrt=False)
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
        rounding = EPS * (1 + 2 * math.sqrt(table[slot, MODES]) + math.sqrt(columns) / 2)
        values = frames if leaf else cores
        k, equal_children = table[slot, N1], not leaf and table[slot, LEFT] == table[slot, RIGHT]
        folded = equal_children and k > 1 and symmetric(columns, k, values, at, rounding)
        length = k * (k + 1) // 2 if folded else n
        fold(columns if folded else 0, k, values, at)
        table[slot, RANK] = orthonormalise(columns, length, values, at, factors, to, rounding, True)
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
    """Write a slot's raw columns in terms of its children's new ones, and their exponents.

    In the names, 1 is the left child and 2 the right. A term's core is (r, r1, r2), the operator's
    (q, q1, q2), and the result (raw columns, k1, k2). e1 and t1 are the places of the left child's
    exponents and matrix T for the present term, and e2 and t2 those of the right child's.

    For each column of the operator and each b < q2, the left child's q1 blocks of T are first
    combined into one by `_mix`. Column j of the term then adds mixed^T @ core[j] @ T2[b] to its raw
    column. The root has a single column, to which all terms add. Returns the flops.
    """
    left, right, op_slot = table[slot, LEFT], table[slot, RIGHT], min(slot, len(operator) - 1)
    k1, k2, root = table[left, RANK], table[right, RANK], slot == len(table) - 1
    table[slot, N1], table[slot, N2] = k1, k2
    at, to = table[slot, AT], table[slot, FACTOR]
    clear(table[slot, COLUMNS] * k1 * k2, cores, at)
    for j in range(table[slot, COLUMNS]):
        factors[to + j] = -math.inf
    q1, q2, q = operator[op_slot, N1], operator[op_slot, N2], operator[op_slot, RANK]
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
                entries = (coefficients, operator[op_slot, AT] + column * q1 * q2 + b, q2)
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


@kernel_part(_nrt=False)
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
    """Write to `out` the factor that is the sum of weight * entries[a] * (block a), a < count.

    Each block is r rows of a child's factor, whose exponents start at factors[exponents] and whose
    matrix, with k columns, at factors[rows]. `entries` is an array, a start and a stride. `out`
    gets r exponents and a matrix, (r, k). Returns False if all coefficients are zero.
    """
    values, first, step = entries
    nonzero = False
    for a in range(count):
        coefficient = weight * values[first + a * step]
        if coefficient == 0:
            continue
        if not nonzero:
            nonzero = True
            clear(r * k, out, r)
            for i in range(r):
                out[i] = -math.inf
        mantissa, shift = math.frexp(coefficient)
        for i in range(r):
            exponent = factors[exponents + a * r + i] + shift
            if exponent > out[i]:
                scale(k, power_of_two(out[i] - exponent), out, r + i * k)
                out[i] = exponent
            multiple = mantissa * power_of_two(exponent - out[i])
            add(k, multiple, factors, rows + (a * r + i) * k, out, r + i * k)
    return nonzero


@kernel_part(_nrt=False)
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
    """Bring the children's exponents into a term's core, (r, r1, r2), without overflow.

    out[j, a, b] = core[j, a, b] * 2^(left[a] + factors[right + b] - factors[to + j]). First the
    exponent factors[to + j] is raised until no entry exceeds 1, and the column of length n that it
    belongs to, from cores[at] on, is scaled to match.

    If all sizes are moderate, this takes plain products. Otherwise each entry's exponent is worked
    out by itself. The last r1 + r2 entries of `out` are scratch.
    """
    values, start = core
    f1, f2 = r * r1 * r2, r * r1 * r2 + r1
    top1, narrow1 = _powers(r1, left, 0, out, f1)
    top2, narrow2 = _powers(r2, factors, right, out, f2)
    for j in range(r):
        source, target, l1_norm = start + j * r1 * r2, j * r1 * r2, 0.0
        for a in range(r1):
            for b in range(r2):
                place = np.uint64(a * r2 + b)
                entry = values[np.uint64(source) + place] * out[f1 + a] * out[np.uint64(f2 + b)]
                out[np.uint64(target) + place] = entry
                l1_norm += abs(entry)
        in_range = narrow1 and narrow2 and 1e-60 < l1_norm < 1e60
        exponent = top1 + top2 + math.frexp(l1_norm)[1] if in_range else -math.inf
        for i in range(0 if in_range else r1 * r2):
            if values[source + i] != 0:
                shift = math.frexp(values[source + i])[1]
                exponent = max(exponent, shift + left[i // r2] + factors[right + i % r2])
        if exponent > factors[to + j]:
            if factors[to + j] > -math.inf:
                scale(n, power_of_two(factors[to + j] - exponent), cores, at + j * n)
            factors[to + j] = exponent
        if in_range:
            scale(r1 * r2, power_of_two(top1 + top2 - factors[to + j]), out, target)
        for i in range(0 if in_range else r1 * r2):
            if values[source + i] != 0:
                mantissa, shift = math.frexp(values[source + i])
                exponent = shift + left[i // r2] + factors[right + i % r2]
                out[target + i] = mantissa * power_of_two(exponent - factors[to + j])


@kernel_part(_nrt=False)
def _powers(n: int, exponents: Array, at: int, out: Array, to: int) -> tuple[float, bool]:
    """out = 2^(exponents - top). Returns top, and whether all that are finite lie near it."""
    top, narrow = -math.inf, True
    for i in range(n):
        top = max(top, exponents[at + i])
    for i in range(n):
        out[to + i] = power_of_two(exponents[at + i] - top)
        narrow = narrow and not -math.inf < exponents[at + i] < top - _NARROW
    return top, narrow
