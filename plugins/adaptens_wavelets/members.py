"""What the Alpert basis and its primitives share: labels, values and products.

Every member of level 0 or more is a dilated and translated copy of one of `order` functions, the
mother wavelets. Each mother is a polynomial on either half of the domain. So a single member is
evaluated from a table of the mothers, and a sum of members through `Cells`.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from adaptens import Basis
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Indices,
    gauss,
    integer,
    interval,
    legendre_values,
    reserve,
)

from . import rows as layout
from .cells import Cells, plain
from .projection import project


class DyadicBasis(Basis):
    """Dilates and translates of functions that are polynomials on each half of the domain.

    Attributes:
        order: The number of wavelets on a cell.
        length: That of the domain.
    """

    width = layout.WORDS + 1

    def __init__(self, order: Any, domain: Any) -> None:
        self.order = integer("order", order, 1, layout.MAX_ORDER)
        self.domain = interval("domain", domain)
        self.length = self.domain[1] - self.domain[0]
        if not 1e-100 < self.length < 1e100:  # its powers must stay within the floats
            raise ArgumentError("the length of domain must lie within 1e-100 and 1e100: rescale it")

    @abstractmethod
    def cells(self, indices: Indices, frame: Array) -> Cells:
        """The functions in `frame`, of the relative position in the domain."""

    @abstractmethod
    def _mothers(self) -> Array:
        """The members of level -1 and 0 on each half: (level + 1, half, k, Legendre degree)."""

    @abstractmethod
    def _heights(self, level: Array) -> Array:
        """The factor by which a member of this level is its mother's multiple."""

    def labels(self, indices: Indices) -> list[Any]:
        return layout.labels_of(indices)

    def indices(self, labels: Iterable[Any]) -> Indices:
        return layout.rows_of(layout.checked_label(label, self.order) for label in labels)

    def positions(self, indices: Indices) -> tuple[Array, Array]:
        level = layout.levels(indices).astype(np.float64)
        centres = layout.left_ends(indices) + 0.5 ** (np.maximum(level, 0) + 1)
        return self.domain[0] + self.length * centres, level

    def evaluate(self, indices: Indices, x: Array) -> Array:
        t, rows = self._relative(x), plain(indices, np.int64)
        reserve(3 * len(t) * len(rows), "the basis's values", "evaluate fewer points at a time")
        labels = layout.labels_of(rows)
        level = np.maximum(layout.levels(rows), 0)
        # A cell whose left end is no float is too narrow to hold one, unless it holds t = 1.
        shifts = np.array([float(s) if float(s) == s else math.nan for _, s, _ in labels])
        last = np.array([s + 1 == 1 << max(n, 0) for n, s, _ in labels], dtype=bool)
        local = np.clip(t, -1, 2)[:, None] * 2.0**level - shifts
        local[t == 1] = np.where(last, 1.0, math.nan)
        point, member = np.nonzero((local >= 0) & ((local < 1) | (t == 1)[:, None]))
        half = (local[point, member] >= 0.5).astype(np.int64)
        tag = rows[member, layout.WORDS]
        polys = self._mothers()[
            np.minimum(tag // layout.MAX_ORDER, 1), half, tag % layout.MAX_ORDER
        ]
        phi = legendre_values(2 * local[point, member] - half, polys.shape[1])
        values = np.zeros(local.shape)
        values[point, member] = np.einsum("ni,ni->n", phi, polys)
        return values * self._heights(level.astype(np.float64))

    def synthesis(self, indices: Indices, frame: Array) -> Callable[[Array], Array]:
        cells = self.cells(indices, frame)
        return lambda x: cells(self._relative(x))

    def slopes(self, indices: Indices, frame: Array, x: Array) -> Array:
        return self.cells(indices, frame).derivative()(self._relative(x)) / self.length

    def _relative(self, x: Array) -> Array:
        t = np.subtract(np.reshape(x, -1), self.domain[0], dtype=np.float64)
        t /= self.length
        return t

    def _products(self, indices: Indices, left: Array, right: Array) -> tuple[int, Indices, Array]:
        """The least order that holds the products, and their rows and Alpert coefficients."""
        first, second = self.cells(indices, left), self.cells(indices, right)
        cells, count, rank = first.polys.shape
        order = 2 * count - 1
        if order > layout.MAX_ORDER:
            raise ArgumentError(
                f"products in {self!r} would need the order {order}, and the limit is "
                f"{layout.MAX_ORDER}: lower its order"
            )
        reserve(3 * cells * order * rank, "the products of wavelet expansions")
        nodes, weights = gauss(order)
        phi = legendre_values(nodes, order)
        values = (phi[:, :count] @ first.polys) * (phi[:, :count] @ second.polys)
        unit = first.unit * second.unit * math.sqrt(self.mass)
        product = Cells(first.child, first.level, (phi.T * weights) @ values, unit)
        coefficients = project(product, order, 0.0).within(0.0)
        return order, coefficients.indices, coefficients.values
