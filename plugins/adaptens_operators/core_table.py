"""How the errors of the factors pass through a general core (the paper's Lemma on APPLY).

The core's absolute values, contracted with the factors' norms, bound the operator's norm. This
bound is linear in the norms of each mode. Its derivative by one factor's norm is that factor's
*cofactor*, by which its error is multiplied. One pass up the tree and one down give all cofactors,
as a table (modes, factors). All vectors are `Wide`, so that no partial product leaves the floats.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import final

import numpy as np

from adaptens import Factor, Tensor
from adaptens.toolkit import Array, Network, PerMode, Scale, Tree, supports
from adaptens.toolkit.provisional import cached_property, norm_on_with_error, uncancelled_norm

from .images import FactorTable, table
from .wide import Wide, contracted


@final
class CoreTable(FactorTable):
    """The table of a general core. All factors that are not exact share the tolerance equally."""

    def __init__(self, core: Network, lists: Sequence[tuple[Factor, ...]]) -> None:
        super().__init__(lists)
        self._core = core

    @cached_property
    def _absolute(self) -> list[Wide]:
        return [Wide.of(np.abs(array)) for array in self._core.arrays]

    def coefficients(self, tree: Tree) -> Network:
        return self._core

    def absolute(self, values: Array) -> float:
        """The sum over n of |core[n]| times the product of values[i, n_i], from above."""
        if not np.isfinite(values).all():
            return math.inf
        return _total(self._core, self._absolute, values).rounded_up()

    @cached_property
    def _uncancelled_norms(self) -> Array:
        return table(self.lists.map(lambda factors: list(map(uncancelled_norm, factors))))

    def has_bounded_factors(self) -> bool:
        """A factor in which unbounded terms cancel does not count as bounded."""
        return bool(np.isfinite(self._uncancelled_norms).all())

    def norm_without_cancellation(self) -> float:
        return self.absolute(self._uncancelled_norms)

    def norm_on(self, v: Tensor) -> float:
        """The like of `norm_without_cancellation` on the support of v, for unbounded factors."""
        pairs = zip(self.lists, supports(v), strict=False)
        norms = [[norm_on_with_error(F, indices) for F in factors] for factors, indices in pairs]
        return self.absolute(table(PerMode.of(norms)))

    def rounding_error(self) -> float:
        if not any(factor.rounding_error() for factor in self.factors):
            return 0.0
        errors = table(self.lists.map(lambda factors: [f.rounding_error() for f in factors]))
        return self.error(np.zeros_like(errors), errors, self.norms)

    def root_sum_of_squares(self) -> float:
        """The Euclidean norm over n of core[n] times the product of the factors' norms."""
        if not self.has_bounded_factors():
            return math.inf
        squares = [array.squared() for array in self._absolute]
        total = _upward(self._core.tree, squares, Wide.of(self._uncancelled_norms).squared())[-1]
        half, odd = divmod(int(total.exponents.item()), 2)
        root = math.sqrt(total.mantissas.item() * 2**odd)
        return Scale.of(root, half + self._core.exponent).rounded_up()

    def _cofactors(self, norms: Array) -> Array:
        """The derivative of `absolute` with respect to each value, from above."""
        if not np.isfinite(norms).all():
            return np.full(norms.shape, math.inf)
        tree, arrays = self._core.tree, self._absolute
        up = _upward(tree, arrays, Wide.of(norms))
        down = {tree.root: Wide.of(np.ones(1), self._core.exponent)}
        for node in range(tree.root, tree.modes - 1, -1):
            children = tree.children[node - tree.modes]
            core = contracted(arrays[node].moved(-1, 0), [down[node]])
            for axis, child in enumerate(children):
                others = children[:axis] + children[axis + 1 :]
                down[child] = contracted(core.moved(axis, -1), [up[c] for c in others])
        cofactors = np.zeros(norms.shape)
        for mode, frame in enumerate(arrays[: tree.modes]):
            mantissas, exponents = contracted(frame.moved(-1, 0), [down[mode]])
            with np.errstate(over="ignore"):
                values = np.ldexp(mantissas, exponents.clip(-2000, 2000).astype(int))
            cofactors[mode, : len(values)] = values + math.ulp(0.0) * (mantissas > 0)
        return cofactors

    def shares(self) -> Array:
        inexact = sum(not factor.exact for factors in self.lists for factor in factors)
        with np.errstate(divide="ignore", over="ignore"):
            # 0.95 leaves room for approximations whose norms exceed their factors'.
            return 0.95 / max(inexact, 1) / self._cofactors(self.norms)

    def error(self, tails: Array, defects: Array, gains: Array) -> float:
        errors = np.hypot(tails, defects)
        cofactors = np.where(errors > 0, self._cofactors(gains), 0.0)
        return float(np.sum(cofactors * errors) + np.count_nonzero(cofactors) * math.ulp(0.0))


def contract(core: Network, values: Array) -> float:
    """The sum over n of core[n] times the product of values[i, n_i]."""
    return float(_total(core, list(map(Wide.of, core.arrays)), values))


def _total(core: Network, arrays: Sequence[Wide], values: Array) -> Scale:
    """`contract`, with these arrays in the place of the core's own."""
    total = _upward(core.tree, arrays, Wide.of(values))[-1]
    return Scale.of(total.mantissas.item(), int(total.exponents.item()) + core.exponent)


def _upward(tree: Tree, arrays: Sequence[Wide], values: Wide) -> list[Wide]:
    """Each subtree's contraction with the table `values`, as a vector."""
    vectors: list[Wide] = []
    for node, array in enumerate(arrays):
        if node < tree.modes:
            below = [Wide(*(part[node, : len(array.mantissas)] for part in values))]
        else:
            below = [vectors[child] for child in tree.children[node - tree.modes]]
        vectors.append(contracted(array, below))
    return vectors
