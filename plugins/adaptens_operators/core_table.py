"""How the errors of the factors pass through a general core (the paper's Lemma on APPLY).

The core's absolute values, contracted with the factors' norms, bound the operator's norm. This
bound is linear in the norms of each mode. Its derivative by one factor's norm is that factor's
*cofactor*, by which its error is multiplied. One pass up the tree and one down give all cofactors,
as a table (modes, factors). Each entry of a vector carries its own binary exponent: a product over
some modes may leave the range of floats, and the other modes may bring it back.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, final

import numpy as np

from adaptens import Factor
from adaptens.toolkit import Array, Network, Scale, Tree
from adaptens.toolkit.provisional import cached_property

from .images import FactorTable, table
from .products import uncancelled_norm

ZERO_EXPONENT = -1e9  # of the number 0; it lies below that of any product of floats


@final
class CoreTable(FactorTable):
    """The table of a general core. All factors that are not exact share the tolerance equally."""

    def __init__(self, core: Network, lists: Sequence[tuple[Factor, ...]]) -> None:
        super().__init__(lists)
        self._core = core
        self._absolute = Network(core.tree, [np.abs(a) for a in core.arrays], core.exponent)

    def coefficients(self, tree: Tree) -> Network:
        return self._core

    def absolute(self, values: Array) -> float:
        """The sum over n of |core[n]| times the product of values[i, n_i], from above."""
        return contract(self._absolute, values) if np.isfinite(values).all() else math.inf

    @cached_property
    def _uncancelled_norms(self) -> Array:
        return table(self.lists.map(lambda factors: list(map(uncancelled_norm, factors))))

    def norm_without_cancellation(self) -> float:
        return self.absolute(self._uncancelled_norms)

    def rounding_error(self) -> float:
        if not any(factor.rounding_error() for factor in self.factors):
            return 0.0
        errors = table(self.lists.map(lambda factors: [f.rounding_error() for f in factors]))
        return self.error(np.zeros_like(errors), errors, self.norms)

    def root_sum_of_squares(self) -> float:
        """The Euclidean norm over n of core[n] times the product of the factors' norms."""
        if not np.isfinite(self._uncancelled_norms).all():
            return math.inf
        squares = [_wide(array).squared() for array in self._core.arrays]
        total = _upward(self._core.tree, squares, _wide(self._uncancelled_norms).squared())[-1]
        half, odd = divmod(int(total.exponents.item()), 2)
        root = math.sqrt(total.mantissas.item() * 2**odd)
        return float(Scale.of(root, half + self._core.exponent))

    def _cofactors(self, norms: Array) -> Array:
        """The derivative of `absolute` with respect to each value, from above."""
        if not np.isfinite(norms).all():
            return np.full(norms.shape, math.inf)
        tree, arrays = self._core.tree, list(map(_wide, self._absolute.arrays))
        up = _upward(tree, arrays, _wide(norms))
        down = {tree.root: _wide(np.ones(1), self._core.exponent)}
        for node in range(tree.root, tree.modes - 1, -1):
            children = tree.children[node - tree.modes]
            core = _reduced(arrays[node].moved(-1, 0), [down[node]])
            for axis, child in enumerate(children):
                others = children[:axis] + children[axis + 1 :]
                down[child] = _reduced(core.moved(axis, -1), [up[c] for c in others])
        cofactors = np.zeros(norms.shape)
        for mode, frame in enumerate(arrays[: tree.modes]):
            mantissas, exponents = _reduced(frame.moved(-1, 0), [down[mode]])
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
        return float(np.sum(np.where(errors > 0, self._cofactors(gains), 0.0) * errors))


def contract(core: Network, values: Array) -> float:
    """The sum over n of core[n] times the product of values[i, n_i]."""
    total = _upward(core.tree, list(map(_wide, core.arrays)), _wide(values))[-1]
    return float(Scale.of(total.mantissas.item(), int(total.exponents.item()) + core.exponent))


class _Wide(NamedTuple):
    """The array mantissas * 2^exponents."""

    mantissas: Array
    exponents: Array

    def squared(self) -> _Wide:
        return _Wide(np.square(self.mantissas), 2 * self.exponents)

    def moved(self, axis: int, place: int) -> _Wide:
        return _Wide(*(np.moveaxis(part, axis, place) for part in self))


def _wide(values: Array, exponents: Array | float = 0.0) -> _Wide:
    mantissas, own = np.frexp(values)
    return _Wide(mantissas, np.where(mantissas != 0, own + exponents, ZERO_EXPONENT))


def _upward(tree: Tree, arrays: Sequence[_Wide], values: _Wide) -> list[_Wide]:
    """Each subtree's contraction with the table `values`, as a vector."""
    vectors: list[_Wide] = []
    for node, array in enumerate(arrays):
        if node < tree.modes:
            below = [_Wide(*(part[node, : len(array.mantissas)] for part in values))]
        else:
            below = [vectors[child] for child in tree.children[node - tree.modes]]
        vectors.append(_reduced(array, below))
    return vectors


def _reduced(array: _Wide, vectors: Sequence[_Wide]) -> _Wide:
    """The leading axes contracted with the vectors."""
    for vector in vectors:
        exponents = (array.exponents.T + vector.exponents).T
        top = exponents.max(axis=0)
        terms = (array.mantissas.T * vector.mantissas).T * np.exp2(exponents - top)
        array = _wide(terms.sum(axis=0), top)
    return array
