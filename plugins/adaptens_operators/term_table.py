"""How the errors of the factors add up in a sum of Kronecker products."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import final

import numpy as np

from adaptens import Basis
from adaptens.toolkit import Array, Network, Tree
from adaptens.toolkit.provisional import without_parallel_channels

from .automaton import core_network, factor_lists
from .images import FactorTable
from .products import Term

_PLAIN_RANK = 4  # that of a chain on any tree; a core that has no more is seldom worth a search


@final
class TermTable(FactorTable):
    """An *entry* is one factor of one term; the entries are listed term by term."""

    def __init__(self, bases: Sequence[Basis], terms: Sequence[Term]) -> None:
        lists = factor_lists(bases, terms)
        super().__init__(lists)
        self._terms = terms
        self._networks: dict[Tree, Network] = {}
        proper = [(weight, product) for weight, product in terms if product.modes]
        entries = [
            (number, mode, lists[mode].index(factor), factor.projects, factor.exact)
            for number, (_, product) in enumerate(proper)
            for mode, factor in zip(product.modes, product.factors, strict=True)
        ]
        columns = np.array(entries, dtype=np.int64).reshape(-1, 5).T
        self._term, self._place = columns[0], (columns[1], columns[2])
        self._projects, self._inexact = columns[3] == 1, columns[4] == 0
        self._weights = np.array([abs(weight) for weight, _ in proper])

    def coefficients(self, tree: Tree) -> Network:
        if tree not in self._networks:
            core = core_network(self._terms, list(self.lists), tree)
            # Terms that end alike, as those with mass matrices do, have a channel each so far.
            is_large = max(array.shape[-1] for array in core.arrays) > _PLAIN_RANK
            self._networks[tree] = without_parallel_channels(core) if is_large else core
        return self._networks[tree]

    def gross_norm(self) -> float:
        return sum(abs(weight) * product.gross_norm for weight, product in self._terms)

    def _cofactors(self, norms: Array) -> Array:
        """For each entry, the norm of its term's weight times its term's other factors."""
        own = norms[self._place]
        # An unbounded factor has only exact ones beside it, and a zero one may be overstated.
        logs = np.log(np.where(own == math.inf, 1.0, np.maximum(own, 1e-300)))
        with np.errstate(over="ignore", divide="ignore"):
            totals = np.bincount(self._term, logs) + np.log(self._weights)
            return np.exp(totals[self._term] - logs)  # type: ignore[no-any-return]

    def shares(self) -> Array:
        shares = np.full(self.norms.shape, math.inf)
        if len(self._term):
            inexact = np.bincount(self._term, self._inexact)
            own = np.maximum(inexact[self._term], 1)
            spread = np.where(self._projects, np.sqrt(own), own) * max(np.count_nonzero(inexact), 1)
            with np.errstate(over="ignore", divide="ignore"):
                np.minimum.at(shares, self._place, 0.95 / (spread * self._cofactors(self.norms)))
        return shares

    def error(self, tails: Array, defects: Array, gains: Array) -> float:
        """In each term, the tails of the modes add in squares and the defects linearly."""

        def weighted(errors: Array, norms: Array) -> Array:
            own = errors[self._place]
            products: Array = np.where(own > 0, self._cofactors(norms), 0.0) * own
            return products

        outside, inside = weighted(tails, self.norms), weighted(defects, gains)
        top = max(outside.max(), inside.max())
        if not 0 < top < math.inf:
            return float(top)
        squares = np.bincount(self._term, np.square(outside / top))
        return float(top * np.hypot(np.sqrt(squares), np.bincount(self._term, inside / top)).sum())
