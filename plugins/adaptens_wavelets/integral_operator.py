"""Integral operators in Alpert's basis.

`KernelFit` applies a piecewise polynomial kernel exactly to polynomials on segments, each of which
lies in one of its panels. So the argument's tree is split at the panels' edges, the kernel is
applied on the leaves, and the image is expanded in wavelets again.
"""

from __future__ import annotations

from typing import final

import numpy as np

from adaptens.toolkit import Array, Coefficients, Indices
from adaptens.toolkit.provisional import KernelFactor, cached_property

from .alpert import Alpert
from .cells import Cells, tree_of, zeros
from .projection import ROUNDING, project, tail_allowance
from .rows import DEPTH, rows_split_at
from .tree_kernels import depth_first
from .two_scale import WIDTHS


@final
class IntegralOperator(KernelFactor):
    """Applies the fit of a kernel exactly, on a tree that resolves its panels, and projects."""

    basis: Alpert

    @cached_property
    def _edge_rows(self) -> Indices:
        return rows_split_at([int(edge * 2**DEPTH) for edge in self.fit.edges[1:-1]])

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        order, rank = self.basis.order, frame.shape[1]
        rows = np.concatenate([indices, self._edge_rows])
        v = Cells.of(rows, np.concatenate([frame, np.zeros((len(self._edge_rows), rank))]), order)
        starts_panel = np.zeros(len(v.child), np.int64)
        starts_panel[v.child[tree_of(rows, order)[2][len(indices) :]] + 1] = 1
        visits = depth_first(v.child)
        is_leaf = v.child[visits] == 0
        leaves, panel = visits[is_leaf], np.cumsum(starts_panel[visits])[is_leaf]

        on_leaves = self.fit.apply(panel, WIDTHS[v.level[leaves]], v.polys[leaves])
        image = zeros(len(v.child), on_leaves.shape[1], rank)
        image[leaves] = on_leaves / self.fit.scale
        unit = v.unit * self.fit.scale
        defect = self.fit.error * v.unit * float(np.linalg.norm(frame / v.unit))
        # A tail far below the defect gains nothing.
        goal = max(tail_allowance(tol, defect), defect / 8)
        # Quadrature leaves rounding in the high coefficients, which is not worth resolving.
        projection = project(Cells(v.child, v.level, image, unit), order, goal, floor=64 * ROUNDING)
        projection.defect = defect / projection.unit
        return projection.within(tol, self.fit.guaranteed)
