"""Compiled sweeps that carry a piecewise polynomial over to a tree of dyadic cells.

The piecewise polynomial is the *fit* of a user's function. `fill_leaves` restricts each piece to
the leaves that lie in it, and `fill_parents` projects from there up to the root. Both write the
arrays of a `Multiplier`: `polys`, (cells, n), `terms`, (cells,), and `cell_errors`, (cells, 3).
`polys` and `cell_errors` must start at zero.

Polynomials are held by their coefficients in the Legendre polynomials phi_j, scaled to the mean
square 1 on their cell. `jacobi` has the coefficients of their recurrence, x phi_j = jacobi[j + 1]
phi_(j+1) + jacobi[j] phi_(j-1) for x in [-1, 1]. halves[h, i, j] is coefficient i of a cell's phi_j
on its half h. A cell's `child` is its left half, which the right one follows, or 0 for a leaf.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, Integers, kernel
from adaptens.toolkit.provisional import kernel_part

from .two_scale import WIDTHS

NEGLIGIBLE = 2.0**-60  # relative to a polynomial's size, far below its rounding

# The columns of `cell_errors`: what a cell's polynomial leaves of the fit (root mean square), and
# what the fit leaves of the function (root mean square and maximum).
REMAINDER, RMS_ERROR, PEAK_ERROR = range(3)


@kernel_part(_nrt=False)
def significant(polys: Array, cell: int, count: int) -> int:
    """How many of a cell's first `count` coefficients precede the negligible ones; at least 1."""
    size = 0.0
    for j in range(count):
        size = max(size, abs(polys[cell, j]))
    while count > 1 and abs(polys[cell, count - 1]) <= NEGLIGIBLE * size:
        count -= 1
    return count


@kernel
def fill_leaves(
    child: Integers,
    level: Integers,
    visits: Integers,
    starts_piece: Integers,
    pieces: Array,
    piece_widths: Array,
    errors: Array,
    jacobi: Array,
    polys: Array,
    terms: Integers,
    cell_errors: Array,
) -> None:
    """Restrict each piece to the leaves in it, by Clenshaw's recurrence on coefficients.

    Unlike quadrature, that keeps the small high coefficients accurate relative to themselves.
    `visits` lists the cells depth first, and `starts_piece` marks the largest cell that begins
    each piece but the first. `pieces`, `piece_widths` and `errors` have one row for each piece. An
    error bounds the largest misfit on its piece, and so the root mean square too.
    """
    work = np.empty((2, pieces.shape[1] + 2))  # coefficient i is at i + 1, between zeros
    piece, position, count = 0, 0.0, significant(pieces, 0, pieces.shape[1])
    for cell in visits:
        if starts_piece[cell]:
            piece, position = piece + 1, 0.0
            count = significant(pieces, piece, pieces.shape[1])
        if child[cell]:
            continue
        # On the leaf, the piece's coordinate in [-1, 1] is centre + ratio * (the leaf's).
        ratio = WIDTHS[level[cell]] / piece_widths[piece]
        centre = 2 * position + ratio - 1
        position += ratio
        # By Markov's inequality each derivative gains at most count^2. So the leaf's coefficient k
        # is at most about (ratio count^2)^k times the size of the piece.
        kept, bound = 1, ratio * count * count
        while kept < count and bound > NEGLIGIBLE:
            kept, bound = kept + 1, bound * ratio * count * count
        for i in range(kept + 2):
            work[0, i] = work[1, i] = 0.0
        for j in range(count - 1, -1, -1):
            new, old = j & 1, 1 - (j & 1)
            inverse = 1 / jacobi[j + 1]
            weight_old = jacobi[j + 1] / jacobi[j + 2]
            for i in range(min(kept, count - j)):
                shifted = jacobi[i] * work[old, i] + jacobi[i + 1] * work[old, i + 2]
                times_x = centre * work[old, i + 1] + ratio * shifted
                work[new, i + 1] = times_x * inverse - weight_old * work[new, i + 1]
            work[new, 1] += pieces[piece, j]
        for i in range(kept):
            polys[cell, i] = work[0, i + 1]
        terms[cell] = significant(polys, cell, kept)
        cell_errors[cell, RMS_ERROR] = cell_errors[cell, PEAK_ERROR] = errors[piece]


@kernel(_nrt=False)
def fill_parents(
    child: Integers, halves: Array, count: int, polys: Array, terms: Integers, cell_errors: Array
) -> None:
    """Give each split cell the projection on `count` <= n polynomials, and what that leaves out."""
    for cell in range(len(child) - 1, -1, -1):
        left = child[cell]
        if not left:
            continue
        for j in range(count):
            total = 0.0
            for i in range(j + 1):
                total += halves[0, i, j] * polys[left, i] + halves[1, i, j] * polys[left + 1, i]
            polys[cell, j] = total / 2
        remainder = error = 0.0
        for h in range(2):
            for i in range(max(count, terms[left + h])):
                difference = polys[left + h, i]
                for j in range(i, count):
                    difference -= halves[h, i, j] * polys[cell, j]
                remainder += difference * difference
            remainder += cell_errors[left + h, REMAINDER] * cell_errors[left + h, REMAINDER]
            error += cell_errors[left + h, RMS_ERROR] * cell_errors[left + h, RMS_ERROR]
        terms[cell] = count
        cell_errors[cell, REMAINDER] = math.sqrt(remainder / 2)
        cell_errors[cell, RMS_ERROR] = math.sqrt(error / 2)
        cell_errors[cell, PEAK_ERROR] = max(
            cell_errors[left, PEAK_ERROR], cell_errors[left + 1, PEAK_ERROR]
        )
