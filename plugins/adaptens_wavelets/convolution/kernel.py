"""A convolution's kernel on the dyadic cells of t = x - y, from -1 to 1.

Each sign of t has a piecewise polynomial fit in L1, whose pieces shrink towards a singularity. By
Young's inequality, the L1 error bounds the error of the operator. Cell c of level l is the interval
from c / 2^l to (c + 1) / 2^l. All sizes on a cell are means over it, in its own coordinate.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from adaptens.toolkit import Array, Integers, PiecewisePolynomial
from adaptens.toolkit.provisional import piece_minima

from .. import two_scale
from ..multiplier import Multiplier
from ..multiplier_kernels import RMS_ERROR

# The columns of `KernelCells.sizes`: the mean size of the fit, that of what a cell's polynomial
# leaves of the fit, and the root mean square of that remainder's primitive.
SIZE, REMAINDER, PRIMITIVE = range(3)


def mean_sizes(polys: Array) -> Array:
    """Bounds of the mean of |polynomial|, for each row of Legendre coefficients."""
    wrong_sign = -piece_minima(np.where(polys[:, :1] < 0, -polys, polys))
    by_sign = np.abs(polys[:, 0]) + 2 * np.maximum(wrong_sign, 0)
    return np.asarray(np.minimum(by_sign, np.hypot.reduce(polys, axis=1)))


@final
@dataclass(frozen=True, eq=False)
class KernelCells:
    """The fit of a kernel, as a tree whose roots are the cells -1 and 0 of level 0.

    Attributes:
        halves: The left and the right half of each node, (nodes, 2), or -1 at a leaf.
        polys: The fit on a leaf, and its projection on any other node, (nodes, count).
        sizes: Shape (nodes, 3).
        roots: The nodes of the cells -1 and 0.
        unit: The L1 norm of the fit, by which all else has been divided.
        error: The L1 distance of the kernel from the fit.
    """

    halves: Integers
    polys: Array
    sizes: Array
    roots: Integers
    unit: float
    error: float

    @staticmethod
    def of(before: PiecewisePolynomial, after: PiecewisePolynomial, count: int) -> KernelCells:
        """From the fits of k(-t) and k(t) for t > 0, with projections on `count` polynomials."""
        count = max(count, before.coefficients.shape[1], after.coefficients.shape[1])
        left, right = Multiplier.of(before, count), Multiplier.of(after, count)
        halves = np.concatenate(
            [
                np.where(left.child[:, None], left.child[:, None] + [1, 0], -1),
                np.where(right.child[:, None], right.child[:, None] + [0, 1] + len(left.child), -1),
            ]
        )
        level, is_leaf = np.concatenate([left.level, right.level]), halves[:, 0] < 0
        largest = max(side.unit for side in (left, right) if side is right or side.polys.any())
        scales = left.unit / largest, right.unit / largest
        mirror = (-1.0) ** np.arange(count)
        polys = np.concatenate([scales[0] * mirror * left.polys, scales[1] * right.polys])
        errors = [
            s * side.cell_errors[:, RMS_ERROR]
            for s, side in zip(scales, (left, right), strict=True)
        ]
        error = float(two_scale.WIDTHS[level[is_leaf]] @ np.concatenate(errors)[is_leaf])

        sizes = np.zeros((len(polys), 3))
        sizes[is_leaf, SIZE] = mean_sizes(polys[is_leaf])
        for depth in range(level.max() - 1, -1, -1):
            parents = np.flatnonzero(~is_leaf & (level == depth))
            sizes[parents] = _parent_sizes(
                polys[parents], polys[halves[parents]], sizes[halves[parents]]
            )
        roots = np.array([0, len(left.child)])
        norm = float(sizes[roots, SIZE].sum()) or 1.0
        return KernelCells(halves, polys / norm, sizes / norm, roots, largest * norm, error / norm)

    def bisected(self, nodes: Integers, polys: Array) -> tuple[Integers, Array]:
        """The nodes and polynomials of these cells' halves, in order. A leaf's halves are -1."""
        halves = np.where(nodes[:, None] < 0, -1, self.halves[nodes])
        restricted = (polys @ two_scale.halves(polys.shape[1]).mT).swapaxes(0, 1)
        restricted[halves >= 0] = self.polys[halves[halves >= 0]]
        return halves.ravel(), restricted.reshape(-1, polys.shape[1])

    def sizes_of(self, nodes: Integers, column: int) -> Array:
        """One column of `sizes`, with 0 below the leaves."""
        return np.where(nodes < 0, 0.0, self.sizes[nodes, column])


def _parent_sizes(polys: Array, on_halves: Array, sizes: Array) -> Array:
    """From the cells' polynomials, and the polynomials and sizes on their halves, (cells, 2, ...).

    A cell's remainder is that of its halves, plus the `gaps` between their polynomials and its own.
    """
    count = polys.shape[1]
    gaps = on_halves - (polys @ two_scale.halves(count).mT).swapaxes(0, 1)
    primitives = gaps @ two_scale.primitive(count).T / 2
    primitives[:, 1, 0] += gaps[:, 0, 0] / 2
    result = sizes.mean(axis=1)
    result[:, REMAINDER] += np.hypot.reduce(gaps, axis=2).mean(axis=1)
    of_halves = np.hypot.reduce(sizes[:, :, PRIMITIVE], axis=1) / 2
    of_gaps = np.hypot.reduce(primitives.reshape(len(polys), -1), axis=1)
    result[:, PRIMITIVE] = (of_halves + of_gaps) / np.sqrt(2)
    return np.asarray(result)
