"""An operator given as a Tucker or hierarchical core over lists of factors (section 4.1)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import final

import numpy as np

from adaptens import Factor, Operator, Tensor
from adaptens.toolkit import (
    Approximation,
    Bounds,
    Identity,
    Metric,
    Network,
    Preconditioner,
    padded,
)

from .core_table import CoreTable, contract
from .dense_bounds import dense_bounds
from .images import table
from .product_sum import ProductSum
from .products import Product

_Path = tuple[float, tuple[tuple[int, Factor], ...]]  # a weight, and the factors by mode


@final
class CoreOperator(Operator):
    """The sum over n of core[n] * kron(factors[i][n_i])."""

    def __init__(self, core: Network, factors: Sequence[Sequence[Factor]]) -> None:
        self._core, self._lists = core, [tuple(own) for own in factors]
        self.bases = tuple(own[0].basis for own in self._lists)
        self.tree = core.tree if all(len(own) <= 2 for own in core.tree.children) else None
        self._table = CoreTable(core, self._lists)

    @cached_property
    def _as_products(self) -> ProductSum | None:
        """The same operator term by term, if the core is sparse enough for that."""
        tree, most = self._core.tree, 64 + 16 * len(self.bases)
        if abs(self._core.exponent) > 900:
            return None
        paths: list[list[list[_Path]]] = []  # for each node and each of its channels
        for mode, (frame, own) in enumerate(zip(self._core.frames, self._lists, strict=True)):
            steps = [() if isinstance(factor, Identity) else ((mode, factor),) for factor in own]
            paths.append([[(c[n], steps[n]) for n in c.nonzero()[0]] for c in frame.T])
        for children, core in zip(tree.children, self._core.cores, strict=True):
            channels: list[list[_Path]] = [[] for _ in range(core.shape[-1])]
            for entry in zip(*core.nonzero(), strict=True):
                joined: list[_Path] = [(core[entry], ())]
                for child, channel in zip(children, entry, strict=False):
                    if len(channels[entry[-1]]) + len(joined) * len(paths[child][channel]) > most:
                        return None
                    joined = [(v * w, a + b) for v, a in joined for w, b in paths[child][channel]]
                channels[entry[-1]] += joined
            paths.append(channels)
            for child in children:
                paths[child] = []
        unit = 2.0**self._core.exponent
        return ProductSum(
            self.bases, tuple((unit * float(w), Product.of(p)) for w, p in paths[-1][0])
        )

    @cached_property
    def _bounds(self) -> Bounds:
        if (exact := dense_bounds(self._table)) is not None:
            return exact
        if self._as_products is not None:
            return self._as_products.bounds()
        lists, bounds = self._table.lists, [factor.bounds() for factor in self._table.factors]
        centers = table(lists.map(lambda own: [factor.bounds().center for factor in own]))
        radii = table(lists.map(lambda own: [factor.bounds().radius for factor in own]))
        # Each factor is its centre times I plus a rest. The disc holds every path with a rest.
        outer = self._table.absolute(np.abs(centers) + radii)
        return Bounds(
            norm=self._table.absolute(self._table.norms),
            center=contract(self._core, centers),
            radius=outer * (1 + 1e-12) - self._table.absolute(np.abs(centers)),
            symmetric=all(own.symmetric for own in bounds),
            guaranteed=all(own.guaranteed for own in bounds),
        )

    def bounds(self) -> Bounds:
        return self._bounds

    def apply(self, v: Tensor, tol: float) -> Approximation:
        v = padded(v, self.bases)
        if len(v.bases) == len(self.bases):
            return self._table.apply(v, tol)
        lists = [*self._lists, *((Identity(basis),) for basis in v.bases[len(self.bases) :])]
        core = self._core.extended([np.ones((1, 1))] * (len(lists) - len(self.bases)))
        return CoreTable(core, lists).apply(v, tol)

    def transpose(self) -> Operator:
        return CoreOperator(self._core, [[factor.T for factor in own] for own in self._lists])

    def norm_on(self, v: Tensor) -> float:
        if self.bounds().norm == math.inf and self._as_products is not None:
            return self._as_products.norm_on(v)
        return self.bounds().norm

    def preconditioner(self) -> Preconditioner | None:
        return self._as_products and self._as_products.preconditioner()

    def inverse(self, metric: Metric) -> Preconditioner | None:
        return self._as_products and self._as_products.inverse(metric)
