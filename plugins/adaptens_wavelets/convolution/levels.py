"""The matrices of a convolution between the cells of one level.

What a source cell gives to a target cell depends only on their offset s, through the kernel on its
cells s - 1 and s. The offset is *far* if one polynomial equals the kernel on both, up to rounding.
Then a few moments of the source give the exact image. Otherwise it is *near*, and its pairs of
halves are looked at on the next level. Beside a singularity, a few offsets are near on each level.

On a target whose near sources are polynomials, the image of those is known through its projection
and a bound of the rest. Integration by parts writes that image as a sum over the sources' edges, of
the jump of the m-th derivative times the (m + 1)-th primitive of the kernel. So the rest is at most
the sum of the jumps times what polynomials leave of these primitives. It vanishes where v is
smooth.
"""

from __future__ import annotations

import math
from functools import cache
from typing import final

import numpy as np

from adaptens.toolkit import Array, Integers, gauss, legendre_values, reserve
from adaptens.toolkit.provisional import EPS

from .. import two_scale
from .kernel import PRIMITIVE, REMAINDER, KernelCells

# The terms of the polynomial for a far offset. For a power of t, offsets from 3 on are then far.
FAR_TERMS = 20
_ROUNDING = 32 * EPS  # of the kernel's coefficients, which have passed through several levels


@final
class Level:
    """The offsets that occur on one level, and their matrices.

    Attributes:
        near_matrix: From near sources to the image's projection, (near, order, FAR_TERMS + order).
        far_matrix: From the moments of far sources to their image, (far, FAR_TERMS, FAR_TERMS).
        rest_matrix: From near sources to numbers whose sizes add up to a bound of the root mean
            square of what the projection leaves, (near, order, numbers).
        centre: The place of the offset 0 among the near ones, where it always is.
        origins: For the left and the right half of a target of the last level, and each near and
            then each far offset: the source's parent, as a place among that level's near offsets,
            or -1; and which half of it the source is. Shape (2, 2, near + far).
        error: A bound of the operator that the far offsets have neglected, down to this level.
    """

    _near: list[int]  # the near offsets
    _cells: list[int]  # the kernel's cells that they use, with their nodes and polynomials
    _nodes: Integers
    _polys: Array

    def __init__(self, kernel: KernelCells, order: int, coarser: Level | None = None) -> None:
        if coarser is None:
            self._width, self.error, parents, offsets = 1.0, 0.0, {}, [0]
            cells, nodes, polys = [-1, 0], kernel.roots, kernel.polys[kernel.roots]
        else:
            self._width, self.error = coarser._width / 2, coarser.error
            parents = {s: place for place, s in enumerate(coarser._near)}
            offsets = sorted({2 * s + step for s in parents for step in (-1, 0, 1)})
            cells = [2 * c + half for c in coarser._cells for half in (0, 1)]
            nodes, polys = kernel.bisected(coarser._nodes, coarser._polys)
        reserve(
            2 * len(offsets) * (FAR_TERMS + order) ** 2, "a convolution", "use a smoother kernel"
        )
        place_of = {c: place for place, c in enumerate(cells)}
        pairs = np.array([[place_of[s - 1], place_of[s]] for s in offsets])

        smooth, misfits = _on_pairs(polys[pairs])
        errors = self._width * (misfits + kernel.sizes_of(nodes, REMAINDER)[pairs].sum(axis=1))
        sizes = self._width * np.hypot.reduce(polys, axis=1)[pairs].sum(axis=1)
        is_far = errors <= _ROUNDING * sizes + max(EPS, kernel.error) / 256
        is_far[offsets.index(0)] = False
        self.error += float(errors[is_far].sum())
        far, near = np.flatnonzero(is_far & (sizes > 0)), np.flatnonzero(~is_far)
        self.far_matrix = self._width * _matrices(smooth[far], FAR_TERMS, FAR_TERMS)
        self.near_matrix = self._width * _matrices(polys[pairs[near]], order, FAR_TERMS + order)

        self._near = [offsets[place] for place in near]
        self.centre = self._near.index(0)
        used, edges = np.unique(pairs[near], return_inverse=True)
        self._cells, self._nodes, self._polys = [cells[c] for c in used], nodes[used], polys[used]
        self.rest_matrix = self._width * self._rest(kernel, edges.reshape(-1, 2), order)
        # The offset between half a of a target and half b of a source is 2 s + a - b.
        listed = [*self._near, *(offsets[place] for place in far)]
        self.origins: Integers = np.array(
            [
                [[parents.get((s - a + 1) // 2, -1) for s in listed], [(s - a) % 2 for s in listed]]
                for a in (0, 1)
            ]
        )

    def _rest(self, kernel: KernelCells, edges: Integers, order: int) -> Array:
        """`edges` has the kernel's cells for each near source's right and left edge."""
        high = self._polys[:, FAR_TERMS:] @ two_scale.primitive(self._polys.shape[1]).T[FAR_TERMS:]
        rests = np.hypot.reduce(high, axis=1) + kernel.sizes_of(self._nodes, PRIMITIVE)
        at_right, at_left = _scaled_derivatives(order)
        matrix = np.zeros((len(edges), order, len(rests), order))
        sources = np.arange(len(edges))
        matrix[sources, :, edges[:, 0]] = -rests[edges[:, 0], None, None] * at_right
        matrix[sources, :, edges[:, 1]] = rests[edges[:, 1], None, None] * at_left
        return matrix.reshape(len(edges), order, -1)


def _on_pairs(polys: Array) -> tuple[Array, Array]:
    """One polynomial across each pair of cells, on either of them; and its misfits' sum."""
    halves = two_scale.halves(polys.shape[2])[:, :, :FAR_TERMS]
    across = np.einsum("phi,hij->pj", polys, halves) / 2
    smooth = np.einsum("pj,hij->phi", across, halves)
    return smooth[:, :, :FAR_TERMS], np.hypot.reduce(polys - smooth, axis=2).sum(axis=1)


def _matrices(pairs: Array, sources: int, targets: int) -> Array:
    """From the kernel on cells s - 1 and s, (offsets, 2, count), to (offsets, sources, targets)."""
    return np.tensordot(pairs, _correlations(pairs.shape[2], sources, targets), 2)


@cache
def _correlations(count: int, sources: int, targets: int) -> Array:
    """The integrals of phi_m(t) phi_j(y) phi_i(x), (2, count, sources, targets).

    First t = x - y + 1 on the triangle x < y, and then t = x - y on the triangle y < x.
    """
    nodes, weights = gauss((count + sources + targets) // 2 + 1)
    y = np.outer(1 - nodes, nodes)  # for each t, the nodes from 0 to 1 - t
    products = (legendre_values(y, sources).mT * weights) @ legendre_values(
        y + nodes[:, None], targets
    )
    below = np.tensordot(legendre_values(nodes, count).T * weights * (1 - nodes), products, 1)
    m, j, i = np.indices(below.shape)
    below[m > i + j + 1] = 0.0  # the integral over y is a polynomial of this degree in t
    return np.stack([(-1.0) ** (m + j + i) * below, below])


@cache
def _scaled_derivatives(order: int) -> tuple[Array, Array]:
    """The m-th derivative of phi_j at 1 and at 0, (j, m), times what m more primitives gain.

    The primitive of a function that is orthogonal to all degrees below n has at most
    1 / sqrt(4 n^2 - 1) of its norm.
    """
    j, m = np.indices((order, order))
    at_one = np.array(
        [[float(math.perm(a + b, b) * math.comb(a, b)) for b in range(order)] for a in range(order)]
    )
    gains = np.cumprod([1, *(1 / np.sqrt(4.0 * (FAR_TERMS + np.arange(1, order)) ** 2 - 1))])
    at_one *= np.sqrt(2 * j + 1.0) * gains
    return at_one, (-1.0) ** (j + m) * at_one
