"""How the errors of the factors pass through a general core (the paper's Lemma on APPLY).

The core's absolute values, contracted with the factors' norms, bound the operator's norm. This
bound is linear in the norms of each mode. Its derivative by one factor's norm is that factor's
*cofactor*, by which its error is multiplied. One pass up the tree and one down give all cofactors,
as a table (modes, factors). Vectors carry binary exponents, as a product over many modes may leave
the range of floats.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import final

import numpy as np

from adaptens import Factor
from adaptens.toolkit import Array, Network, Scale, Tree
from adaptens.toolkit.provisional import cached_property

from .images import FactorTable, table
from .products import uncancelled_norm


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
        # The norms go into the frames, and each array is scaled to 1, before anything is squared.
        frames = [
            f * self._uncancelled_norms[mode, : len(f), None]
            for mode, f in enumerate(self._core.frames)
        ]
        scaled = [_reduced(array, []) for array in [*frames, *self._core.cores]]
        squares = Network(self._core.tree, [np.square(array) for array, _ in scaled])
        vectors, exponents = _upward(squares, np.ones(self._uncancelled_norms.shape))
        half, odd = divmod(exponents[-1], 2)
        shift = half + self._core.exponent + sum(exponent for _, exponent in scaled)
        return float(Scale.of(math.sqrt(vectors[-1].item() * 2**odd), shift))

    def _cofactors(self, norms: Array) -> Array:
        """The derivative of `absolute` with respect to each value."""
        if not np.isfinite(norms).all():
            return np.full(norms.shape, math.inf)
        tree = self._core.tree
        up, up_exponents = _upward(self._absolute, norms)
        down = {tree.root: (np.ones(1), self._core.exponent)}
        for node in range(tree.root, tree.modes - 1, -1):
            children = tree.children[node - tree.modes]
            core = self._absolute.arrays[node] @ down[node][0]
            for axis, child in enumerate(children):
                others = children[:axis] + children[axis + 1 :]
                vector, shift = _reduced(np.moveaxis(core, axis, -1), [up[c] for c in others])
                down[child] = vector, down[node][1] + shift + sum(up_exponents[c] for c in others)
        cofactors = np.zeros(norms.shape)
        with np.errstate(over="ignore"):
            for mode, frame in enumerate(self._absolute.frames):
                cofactors[mode, : len(frame)] = np.ldexp(frame @ down[mode][0], down[mode][1])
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
    vectors, exponents = _upward(core, values)
    return float(Scale.of(vectors[-1].item(), exponents[-1] + core.exponent))


def _upward(core: Network, values: Array) -> tuple[list[Array], list[int]]:
    """Each subtree's contraction, as a vector and a binary exponent."""
    vectors: list[Array] = []
    exponents: list[int] = []
    for node, array in enumerate(core.arrays):
        children = core.tree.children[node - core.tree.modes] if node >= core.tree.modes else ()
        below = [vectors[child] for child in children] or [values[node, : len(array)]]
        vector, shift = _reduced(array, below)
        vectors.append(vector)
        exponents.append(shift + sum(exponents[child] for child in children))
    return vectors, exponents


def _reduced(array: Array, vectors: Sequence[Array]) -> tuple[Array, int]:
    """The leading axes contracted with the vectors, and the result scaled to about 1."""
    for vector in vectors:
        array = np.tensordot(vector, array, (0, 0))
    shift = math.frexp(np.abs(array).max())[1]
    return np.ldexp(array, -shift), shift
