"""The Galerkin system of one site, while all other cores stay fixed.

Its unknown is the core x, (p, q, r). Its operator is the sum over (a, b, c) of core[a, b, c] times
left[a] x middle[b] x right[c], with the matrices of the three legs.
"""

from __future__ import annotations

from functools import partial
from typing import final

import numpy as np

from adaptens.toolkit import Array, count_operations, reserve

from .gmres import Map
from .kernels.products import closed, half_product
from .pieces import by_rows
from .sites import Site


@final
class LocalSystem:
    """A site as it is seen when the sweep leaves it by the axis `out`.

    Attributes:
        work: About the operations that have been spent on it, which its users add to.
        inverse: The preconditioner with which it has been solved, if it has.
    """

    def __init__(self, site: Site, out: int) -> None:
        self.site, self.view = site, (view := site.view(out))
        self.legs = [site.legs[axis] for axis in view.order]
        self.left, self.middle, self.right = (leg.matrices for leg in self.legs)
        self.coupling = view.coupling
        self._blocks = self._tested_blocks = view.blocks
        if view.blocks is None:
            self._tested_blocks = self.coupling.blocks(self.middle.tested)
            self._blocks = np.ascontiguousarray(self._tested_blocks[:, : self.middle.size])
        dense_blocks = 0 if self.middle.is_sparse else len(self.view.widths) * self.middle.size
        self.work = 0.0
        self.inverse: Map | None = None
        self._work_per_entry = 2 * (
            len(self.left.tested) * self.left.size + dense_blocks
        )  # an entry of x

    def arranged(self, x: Array) -> Array:
        """A core of the site, with its three axes in the order of the view."""
        return x.transpose(*self.view.order, *range(3, x.ndim))

    def spend(self, flops: float) -> None:
        """Count operations, here and for the running solve."""
        self.work += flops
        count_operations(flops)

    def apply(self, x: Array) -> Array:
        """The Galerkin operator times x."""
        left, right = self.left.galerkin, self.right.galerkin
        flops = self._spend_on_half(x) + (closing := 2 * x.size * len(right) * len(right[0]))
        self.spend(closing)

        def image(rows: slice) -> Array:
            return closed(self._half(x, left, self._blocks, rows), right, self.right.identity)

        return by_rows(image, len(x), flops).reshape(x.shape)

    def tested_half(self, x: Array) -> Array:
        """For each channel of the last axis, the first two axes' matrices times x.

        The result, (channels, p' q', r), has all the rows of the legs, their sketches included.
        """
        left, flops = self.left.tested, self._spend_on_half(x)
        return by_rows(partial(self._half, x, left, self._tested_blocks), left.shape[1], flops, 1)

    def tested_load(self) -> Array:
        """The same for the right-hand side, (p', q', r_f)."""
        left, core = self.legs[0].loads, self.view.rhs
        moved = (left @ core.reshape(len(core), -1)).reshape(len(left), *core.shape[1:])
        return self.legs[1].loads @ moved

    def _spend_on_half(self, x: Array) -> float:
        if x.size > 2**12:
            reserve(2 * self.coupling.core.shape[2] * x.size, "the image of a core")
        self.spend(flops := self._work_per_entry * x.size)
        return flops

    def _half(self, x: Array, left: Array, blocks: Array, rows: slice) -> Array:
        """For these rows of the left matrices."""
        channels = self.coupling.core.shape[2]
        if not self.middle.is_sparse:
            left, terms = np.ascontiguousarray(left[:, rows]), (self.coupling.pairs, blocks)
            return half_product(
                x, left, self.left.identity, x[rows], *terms, self.view.widths, channels
            )
        half = np.zeros((channels, *x.shape[1:]))  # beside a large mode, p = 1
        for (a, c), block in zip(self.coupling.pairs, blocks, strict=True):
            self.spend(2 * block.nnz * x.shape[2])
            half[c] += left[a, 0, 0] * (block @ x[0])
        return half
