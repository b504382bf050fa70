"""Legendre polynomials and Alpert's wavelets on the two halves of a cell.

phi_j is the orthonormal Legendre polynomial of [0, 1]. Alpert's psi_k (SIAM J. Math. Anal. 24,
1993) has order + k vanishing moments. The tables are worked out in long decimals, as the
orthogonalisation is ill-conditioned and files must mean the same on every machine. They are
shared: do not write to them.
"""

from __future__ import annotations

from decimal import Context, Decimal, localcontext
from functools import cache
from typing import Any

import numpy as np

from adaptens.toolkit import Array

from .rows import DEPTH

WIDTHS = 2.0 ** -np.arange(DEPTH + 1.0)
ROOT_WIDTHS = np.sqrt(WIDTHS)


@cache
def jacobi(count: int) -> Array:
    """b[0], ..., b[count] of (2t - 1) phi_j = b[j + 1] phi_(j+1) + b[j] phi_(j-1)."""
    j = np.arange(count + 1.0)
    return np.asarray(j / np.sqrt(np.abs(4 * j * j - 1)))


@cache
def halves(count: int) -> Array:
    """phi_j((t + h) / 2) = sum over i <= j of halves[h, i, j] phi_i(t); (2, count, count)."""
    # The recurrence and the orthogonalisation lose digits in proportion to the order.
    with localcontext(Context(prec=40 + count)):
        return _mirrored(_right_halves(count), 0)


@cache
def wavelets(order: int) -> Array:
    """psi_k((t + h) / 2) = sum over i of wavelets[h, i, k] phi_i(t); (2, order, order)."""
    with localcontext(Context(prec=50 + 3 * order)):
        # Gram-Schmidt on the projections of phi_0, ..., phi_(2 order - 1). Even and odd ones are
        # orthogonal already, and within a parity the right half determines the left.
        vectors = _right_halves(2 * order)[:order]
        for j in range(order, 2 * order):
            for earlier in vectors.T[j % 2 : j : 2]:
                vectors[:, j] -= (earlier @ vectors[:, j]) * earlier
            vectors[:, j] /= (vectors[:, j] @ vectors[:, j]).sqrt()
        return _mirrored(vectors[:, order:], order)


@cache
def primitive(count: int) -> Array:
    """The integral from 0 to t of phi_j is sum over i of primitive[i, j] phi_i(t).

    Shape (count + 1, count).
    """
    j = np.arange(count)
    step = jacobi(count)[1:] / (2 * j + 2)
    matrix = np.zeros((count + 1, count))
    matrix[j + 1, j], matrix[j[:-1], j[1:]], matrix[0, 0] = step, -step[:-1], 0.5
    return matrix


def _right_halves(count: int) -> Any:
    """halves(count)[1] in decimals, by the three-term recurrence."""
    b = np.array([j / Decimal(abs(4 * j * j - 1)).sqrt() for j in range(count)])
    table = np.full((count, count), Decimal(0))
    table[0, 0] = Decimal(1)
    for j in range(count - 1):
        phi_j = table[: j + 2, j]
        doubled = phi_j.copy()  # the parent's 2t - 1 is half of 1 + the child's
        doubled[1:] += b[1 : j + 2] * phi_j[:-1]
        doubled[:-1] += b[1 : j + 2] * phi_j[1:]
        table[: j + 2, j + 1] = (doubled / 2 - b[j] * table[: j + 2, j - 1]) / b[j + 1]
    return table


def _mirrored(right: Any, parity: int) -> Array:
    """The table of both halves from that of the right. Column j has the parity of j + parity."""
    table = right.astype(np.float64)
    table[np.abs(table) < 1e-38] = 0.0  # exact zeros, up to the rounding of the decimals
    i, j = np.indices(table.shape)
    return np.stack([np.where((i + j + parity) % 2, -table, table), table])
