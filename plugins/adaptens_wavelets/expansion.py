"""The Alpert coefficients of a piecewise polynomial.

The function is projected on an adaptive tree, as the product of itself with the constant 1. Trees
are built only for the tolerances norm / 2^(step * stage), with stage = 0, 1, ..., and are kept. A
call takes the first stage that is fine enough, and selects its coefficients from that tree. So a
result depends on its tolerance alone, and threads need no lock.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import final

import numpy as np

from adaptens.toolkit import Array, Coefficients, Expansion, Indices, PiecewisePolynomial
from adaptens.toolkit.provisional import cached_property

from .cells import Cells, plain, tree_of
from .multiplier import Multiplier
from .projection import ROUNDING, Projection, project
from .rows import MAX_ORDER, WORDS, levels


@final
class AlpertExpansion(Expansion):
    """The coefficients of `fit` in the basis of this order, under a measure of this mass."""

    def __init__(
        self, fit: PiecewisePolynomial, order: int, mass: float, caveats: tuple[str, ...]
    ) -> None:
        self._caveats = caveats
        self._fit, self._order, self._scale = fit, order, math.sqrt(mass)
        self._step = min(order + 2, 12)  # binary digits between stages; the rows double or so
        self._stages: dict[int, Projection] = {}
        weighted = fit.coefficients * np.sqrt(fit.widths / fit.widths.sum())[:, None]
        self._norm = self._scale * math.hypot(*weighted.ravel().tolist())

    @cached_property
    def _multiplier(self) -> Multiplier:
        return Multiplier.of(self._fit, self._order)

    def norm(self) -> float:
        return self._norm

    def caveats(self) -> tuple[str, ...]:
        return self._caveats

    def approximate(self, tol: float) -> Coefficients:
        relative = min(max(tol / self._norm, ROUNDING), 1.0) if self._norm else 1.0
        projection = self._stage(math.ceil(-math.log2(relative) / self._step))
        selected = projection.within(tol, self._fit.guaranteed)
        return replace(selected, values=selected.values[:, 0])

    def coefficients(self, indices: Indices) -> Array:
        rows = plain(indices, np.int64)
        child, level, cell_of_row = tree_of(rows, self._order)
        one = Cells(child, level, np.ones((len(child), 1, 1)), self._scale)
        projection = project(one, self._order, math.inf, self._multiplier)
        block = np.where(levels(rows) < 0, 0, (child[cell_of_row] + 1) // 2)
        details: Array = projection.details[block, rows[:, WORDS] % MAX_ORDER, 0]
        return projection.unit * details

    def _stage(self, stage: int) -> Projection:
        projection = self._stages.get(stage)
        if projection is None:
            # Beyond a stage that ran into the limit of size, the tree would be the same again.
            earlier = [tree for n, tree in self._stages.copy().items() if n < stage]
            exhausted = [tree for tree in earlier if tree.exhausted]
            tol = self._norm / 2 ** (self._step * stage)
            projection = exhausted[0] if exhausted else self._projected(tol)
            self._stages[stage] = projection
        return projection

    def _projected(self, tol: float) -> Projection:
        root = np.zeros(1, np.int64)
        one = Cells(root, root, np.ones((1, 1, 1)), self._scale)
        return project(one, self._order, tol, self._multiplier)
