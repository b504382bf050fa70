"""The Alpert coefficients of a piecewise polynomial."""

from __future__ import annotations

import math
from functools import cached_property
from typing import final

import numpy as np

from adaptens.toolkit import Array, Coefficients, Expansion, Indices, PiecewisePolynomial

from .cells import Cells, plain, tree_of
from .multiplier import Multiplier
from .projection import ROUNDING, Projection, project
from .rows import MAX_ORDER, WORDS, levels


@final
class AlpertExpansion(Expansion):
    """Keeps a tree for each rung of a fixed ladder of tolerances, and selects from one of them.

    So a result depends on its tolerance alone, and threads need no lock.
    """

    def __init__(
        self, fit: PiecewisePolynomial, order: int, mass: float, caveats: tuple[str, ...]
    ) -> None:
        self._caveats = caveats
        self._fit, self._order, self._scale = fit, order, math.sqrt(mass)
        self._step = min(order + 2, 12)  # binary digits between rungs; the rows double or so
        self._rungs: dict[int, Projection] = {}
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
        found = self._rung(math.ceil(-math.log2(relative) / self._step))
        own = found.within(tol, self._fit.guaranteed)
        return Coefficients(own.indices, own.values[:, 0], own.tail, own.defect, own.guaranteed)

    def coefficients(self, indices: Indices) -> Array:
        rows = plain(indices, np.int64)
        child, level, owner = tree_of(rows, self._order)
        one = Cells(child, level, np.ones((len(child), 1, 1)), self._scale)
        found = project(one, self._order, math.inf, self._multiplier)
        block = np.where(levels(rows) < 0, 0, (child[owner] + 1) // 2)
        return np.asarray(found.unit * found.details[block, rows[:, WORDS] % MAX_ORDER, 0])

    def _rung(self, number: int) -> Projection:
        found = self._rungs.get(number)
        if found is None:
            # Below a rung that ran into the limit of size, the tree would be the same again.
            same = [own for n, own in self._rungs.copy().items() if n < number and own.exhausted]
            found = same[0] if same else self._projected(self._norm / 2 ** (self._step * number))
            self._rungs[number] = found
        return found

    def _projected(self, tol: float) -> Projection:
        root = np.zeros(1, np.int64)
        one = Cells(root, root, np.ones((1, 1, 1)), self._scale)
        return project(one, self._order, tol, self._multiplier)
