"""How the errors of the factors add up in a sum of Kronecker products.

A factor's error is multiplied by its *cofactor*: the term's weight times the norms of the term's
other factors. The terms that are not exact share the tolerance equally, and so do the factors
within a term. See `images` for tails and defects.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import final

import numpy as np

from adaptens import Basis
from adaptens.toolkit import Array, Network, Tree
from adaptens.toolkit.provisional import underflow_error, without_parallel_channels

from .automaton import core_network, factor_lists
from .images import FactorTable
from .products import Term

# Nearest-neighbour terms need this rank at most. Only larger cores are searched for redundancy.
_CHAIN_RANK = 4


@final
class TermTable(FactorTable):
    """The table of a sum of Kronecker products.

    An *entry* is one factor of one term. The arrays here have one value for each entry, term by
    term. `_term` is the number of the entry's term, and `_position` its row and column in a table.
    """

    def __init__(self, bases: Sequence[Basis], terms: Sequence[Term]) -> None:
        lists = factor_lists(bases, terms)
        super().__init__(lists)
        self._terms = terms
        self._networks: dict[Tree, Network] = {}
        nonconstant = [(weight, product) for weight, product in terms if product.modes]
        entries = [
            (number, mode, lists[mode].index(factor), factor.projects, factor.exact)
            for number, (_, product) in enumerate(nonconstant)
            for mode, factor in zip(product.modes, product.factors, strict=True)
        ]
        columns = np.array(entries, dtype=np.int64).reshape(-1, 5).T
        self._term, self._position = columns[0], (columns[1], columns[2])
        self._projects, self._inexact = columns[3] == 1, columns[4] == 0
        self._weights = np.array([abs(weight) for weight, _ in nonconstant])

    def coefficients(self, tree: Tree) -> Network:
        if tree not in self._networks:
            core = core_network(self._terms, list(self.lists), tree)
            # Terms with equal factors above an edge, such as mass matrices, can share an index.
            is_large = max(array.shape[-1] for array in core.arrays) > _CHAIN_RANK
            self._networks[tree] = without_parallel_channels(core) if is_large else core
        return self._networks[tree]

    def norm_without_cancellation(self) -> float:
        return sum(
            abs(weight) * product.norm_without_cancellation for weight, product in self._terms
        )

    def rounding_error(self) -> float:
        return sum(
            abs(weight) * part.rounding_error + underflow_error(weight, part)
            for weight, part in self._terms
            if weight
        )

    def _cofactors(self, norms: Array) -> Array:
        """For each entry, the norm of its term's weight times its term's other factors."""
        entry_norms = norms[self._position]
        # An unbounded factor's gain is not known in advance, and a zero one may be overstated.
        logs = np.log(np.where(entry_norms == math.inf, 1.0, np.maximum(entry_norms, 1e-300)))
        with np.errstate(over="ignore", divide="ignore"):
            totals = np.bincount(self._term, logs) + np.log(self._weights)
            cofactors = np.exp(totals[self._term] - logs)
        # Rounded up, as one that underflows may still meet a huge error.
        return np.asarray(cofactors + math.ulp(0.0) * (totals[self._term] > -math.inf))

    def shares(self) -> Array:
        shares = np.full(self.norms.shape, math.inf)
        if len(self._term):
            inexact = np.bincount(self._term, self._inexact)
            count = np.maximum(inexact[self._term], 1)
            # The errors of factors that only project add in squares, so they divide by a root.
            divisor = np.where(self._projects, np.sqrt(count), count) * max(
                np.count_nonzero(inexact), 1
            )
            with np.errstate(over="ignore", divide="ignore"):
                # 0.95 leaves room for approximations whose norms exceed their factors'.
                np.minimum.at(
                    shares, self._position, 0.95 / (divisor * self._cofactors(self.norms))
                )
        return shares

    def error(self, tails: Array, defects: Array, gains: Array) -> float:
        """In each term, the tails of the modes add in squares and the defects linearly."""

        def weighted(errors: Array, norms: Array) -> Array:
            entry_errors = errors[self._position]
            products: Array = np.where(entry_errors > 0, self._cofactors(norms), 0.0) * entry_errors
            return products

        norms = np.where(self.norms < math.inf, self.norms, gains)
        tail_errors, defect_errors = weighted(tails, norms), weighted(defects, gains)
        largest = max(tail_errors.max(), defect_errors.max())
        if not 0 < largest < math.inf:
            return float(largest)
        squares = np.bincount(self._term, np.square(tail_errors / largest))
        return float(
            largest
            * np.hypot(np.sqrt(squares), np.bincount(self._term, defect_errors / largest)).sum()
        )
