"""A piecewise polynomial with exact edges, carried over to a tree of dyadic cells.

The edges of a fit are any rational numbers, while wavelets need dyadic cells. So cells are split
along the path to each edge, until the edge is a cell's end or the finest level is reached. A leaf
then holds the fit itself. A split cell holds a projection of it, with a bound of the remainder, so
that a product with a coarse tolerance need not descend to the leaves.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

import numpy as np

from adaptens.toolkit import Array, Integers, PiecewisePolynomial, count_operations

from . import two_scale
from .cells import reserve_large, tree_of
from .multiplier_kernels import fill_leaves, fill_parents
from .rows import DEPTH, rows_split_at
from .tree_kernels import depth_first


@final
@dataclass(frozen=True, slots=True, eq=False)
class Multiplier:
    """One function on [0, 1], in multiples of `unit`. Cells are split until no edge is inside.

    Attributes:
        polys: Shape (cells, n): the function on a leaf, and its projection on a split cell.
        terms: How many of a cell's coefficients count.
        cell_errors: Shape (cells, 3); `multiplier_kernels` names the columns.
    """

    child: Integers
    level: Integers
    polys: Array
    terms: Integers
    cell_errors: Array
    unit: float

    @staticmethod
    def of(fit: PiecewisePolynomial, count: int) -> Multiplier:
        """`fit`, with projections on `count` polynomials."""
        largest = max(float(np.abs(fit.coefficients).max()), float(fit.errors.max()))
        unit = math.ldexp(1.0, math.frexp(largest)[1] - 1)
        starts, pieces, errors = _on_finest_grid(fit, unit)
        ends = [*starts[1:], 2**DEPTH]
        widths = np.array([(b - a) / 2**DEPTH for a, b in zip(starts, ends, strict=True)])
        child, level, cell_of_row = tree_of(rows_split_at(starts[1:]), 1)
        starts_piece = np.zeros(len(child), np.int64)
        starts_piece[child[cell_of_row] + 1] = 1

        size = max(count, pieces.shape[1])
        reserve_large(len(child) * (size + 7))
        polys, cell_errors = np.zeros((len(child), size)), np.zeros((len(child), 3))
        terms = np.empty(len(child), np.int64)
        tree = child, level, depth_first(child), starts_piece
        fill_leaves(
            *tree, pieces, widths, errors, two_scale.jacobi(size + 1), polys, terms, cell_errors
        )
        fill_parents(child, two_scale.halves(count), count, polys, terms, cell_errors)
        count_operations(4 * count * polys.size)
        return Multiplier(child, level, polys, terms, cell_errors, unit)


_ROOT = np.zeros(1, np.int64)
ONE = Multiplier(_ROOT, _ROOT, np.ones((1, 1)), np.ones(1, np.int64), np.zeros((1, 3)), 1.0)


def _on_finest_grid(fit: PiecewisePolynomial, unit: float) -> tuple[list[int], Array, Array]:
    """The pieces' starts, counted in the smallest cells, their coefficients and their errors.

    A smallest cell with an edge inside becomes a piece of its own: zero, and all of it error.
    """
    ratios = [edge.as_integer_ratio() for edge in fit.edges]
    (low, low_base), (high, high_base) = ratios[0], ratios[-1]
    length = high * low_base - low * high_base
    piece_at: dict[int, int] = {}
    cut_cells = []
    for piece, (edge, base) in enumerate(ratios[:-1]):
        start, inside = divmod((edge * low_base - low * base) * high_base << DEPTH, base * length)
        if inside:
            cut_cells.append((start, piece))
            piece_at[start] = -1
        piece_at[start + bool(inside)] = piece
    piece_at.pop(2**DEPTH, None)
    starts = sorted(piece_at)
    chosen = [piece_at[start] for start in starts]
    pieces, errors = fit.coefficients / unit, fit.errors / unit
    if not cut_cells:
        return starts, pieces[chosen], errors[chosen]
    maxima = (np.abs(pieces) @ np.sqrt(2 * np.arange(pieces.shape[1]) + 1.0) + errors).tolist()
    pieces, errors = pieces[chosen], errors[chosen]
    place = {start: n for n, start in enumerate(starts)}
    for start, piece in cut_cells:
        n = place[start]
        pieces[n], errors[n] = 0.0, max(errors[n], maxima[piece - 1], maxima[piece])
    return starts, pieces, errors
