"""Where the arrays of a sweep from the leaves up go. `ascent` explains the arguments.

A slot's rank is known only after it has been orthogonalised, and the size of its parent's core
depends on it. So memory is set aside for a batch of slots as if no rank fell, the batch is swept,
and the gaps are closed before the next is laid out.
"""

from __future__ import annotations

from adaptens.toolkit import ArgumentError, Array, Integers, kernel

from .blas import clear, copy
from .qr import WIDE
from .slots import AT, COLUMNS, FACTOR, HEIGHT, LEFT, N1, N2, RANK, RIGHT

# Floats, or 16 MiB, that may be set aside before the ranks that they depend on are known. A larger
# batch needs fewer calls from Python, and wastes more where ranks fall.
_BATCH = 2.0**21


@kernel(_nrt=False)
def lay_out_frames(table: Integers, leaves: int, parts: Integers, sizes: Integers) -> int:
    """Place leaves of sizes[slot] rows that hold all the terms' columns. Returns their end."""
    end = 0
    for slot in range(leaves):
        table[slot, N1], table[slot, AT], table[slot, COLUMNS] = sizes[slot], end, 0
        for k in range(len(parts)):
            table[slot, COLUMNS] += parts[k, slot, RANK]
        end += sizes[slot] * table[slot, COLUMNS]
    return end


@kernel(_nrt=False)
def place(
    table: Integers,
    parts: Integers,
    term: int,
    source: Array,
    rows: Integers,
    starts: Integers,
    frames: Array,
) -> None:
    """Copy one term's frames into those of a sum, at rows[starts[slot]:], or at all if -1."""
    for slot in range(len(starts)):
        n, term_rows, start = table[slot, N1], parts[term, slot, N1], starts[slot]
        valid = term_rows == n if start < 0 else start + term_rows <= len(rows)
        for i in range(term_rows if start >= 0 else 0):
            valid = valid and 0 <= rows[start + i] < n
        if not valid:
            raise ArgumentError("placements do not fit the frames of the terms")
        at, to = parts[term, slot, AT], table[slot, AT]
        for k in range(term):
            to += n * parts[k, slot, RANK]
        if start < 0:
            copy(n * parts[term, slot, RANK], source, at, frames, to)
            continue
        clear(n * parts[term, slot, RANK], frames, to)
        for j in range(parts[term, slot, RANK]):
            for i in range(term_rows):
                frames[to + j * n + rows[start + i]] = source[at + j * term_rows + i]


@kernel(_nrt=False)
def schedule(
    table: Integers,
    parts: Integers,
    operator: Integers,
    start: int,
    ends: tuple[int, int],
    threads: int,
    work: Array,
) -> tuple[int, float, float, float]:
    """Set aside room for some slots from `start` on, as if no rank fell, and estimate their work.

    `ends` are those of the cores and the factors so far. Returns the slot after the last, the new
    ends, and the most scratch that one slot needs.
    """
    core_end, factor_end, scratch = float(ends[0]), float(ends[1]), 0.0
    for slot in range(start, len(table)):
        left, right, op_slot = table[slot, LEFT], table[slot, RIGHT], min(slot, len(operator) - 1)
        columns = left_columns = right_columns = largest = 0
        for k in range(len(parts)):
            columns += parts[k, slot, RANK] * operator[op_slot, RANK]
            left_columns += parts[k, slot, N1] * operator[op_slot, N1]
            right_columns += parts[k, slot, N2] * operator[op_slot, N2]
            largest = max(largest, parts[k, slot, RANK] * parts[k, slot, N1])
        if left < 0:
            fits = columns == table[slot, COLUMNS] and table[slot, N1] > 0
        else:
            fits = left_columns == table[left, COLUMNS] and right_columns == table[right, COLUMNS]
            table[slot, N1], table[slot, N2] = table[left, RANK], table[right, RANK]
        if slot == len(table) - 1:
            fits, columns = fits and columns == len(parts), 1
        if not (fits and columns > 0):
            raise ArgumentError("the shapes of a network's frames and cores do not fit together")
        n = float(table[slot, N1] * table[slot, N2])
        rank = min(n, float(columns))
        core, factor = (0.0 if left < 0 else n * columns), columns * (1 + rank)
        taken = core_end - ends[0] + factor_end - ends[1] + core + factor
        if (
            slot > start
            and taken > _BATCH
            and (slot - start >= threads or table[slot, HEIGHT] > table[slot - 1, HEIGHT])
        ):
            return slot, core_end, factor_end, scratch
        table[slot, COLUMNS], table[slot, RANK] = columns, int(rank)
        table[slot, FACTOR] = int(factor_end)
        work[slot] = 6 * n * columns * rank
        square = 4.0 * columns * columns if columns <= WIDE * n else 0.0
        scratch = max(scratch, square)
        if left >= 0:
            table[slot, AT] = int(core_end)
            work[slot] += 2 * n * columns * (left_columns + right_columns) / len(parts)
            contraction = 2.0 * largest * right_columns + 2.0 * left_columns * table[slot, N1]
            scratch = max(scratch, contraction)
        core_end, factor_end = core_end + core, factor_end + factor
    return len(table), core_end, factor_end, scratch
