"""An operator given as a Tucker or hierarchical core over lists of factors.

This is the form of section 4.1 of the paper. A sparse core is also expanded into a sum of Kronecker
products, which has sharper bounds, may have an inverse, and can be applied on any tree. The
expansion goes from the leaves up: each *channel*, or index on the edge above a node, holds a list
of weighted products on the modes below. A dense core is applied on the tree that it came with.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import final

import numpy as np

import adaptens as at
from adaptens import Factor, Operator, Tensor
from adaptens.toolkit import (
    Approximation,
    Array,
    Bounds,
    Identity,
    Metric,
    Network,
    Preconditioner,
    Tree,
    padded,
)
from adaptens.toolkit.provisional import (
    EPS,
    KroneckerForm,
    KroneckerTerm,
    Stability,
    additions_in_a_row,
    cached_property,
    caveats_of,
    relative_rounding,
    rounded_down,
    sum_gain,
    weight_product,
    widened,
)

from .binary_core import binarised
from .core_table import CoreTable, contract
from .disturbance import disturbed_cores, measured_size
from .images import table
from .product_sum import ProductSum
from .products import Product
from .stability.small import dense_bounds, dense_floors, dense_stability

_Path = tuple[float, tuple[tuple[int, Factor], ...]]  # a weight, and the factors by mode
# Up to this factor, a core is applied as it is, at the cost of a higher floor of rounding.
_CANCELLATION = 2.0
_MARGIN = 16  # between a typical size of a dense core's products, and the size that is allowed for
# A worst case that is so far above the operator's size would put usual tolerances out of reach.
_MOST_COUNTED = 1e4
_ROUNDED_CORE = (
    "The core was given as a Tensor, whose small entries are rounded, and these weigh factors of "
    "far larger norms; give the core as an array or as nested pairs to get a proof."
)
_TINY = 1e-250  # weights between this and its inverse can take a factor 2^100 and stay floats


@final
class CoreOperator(Operator):
    """The sum over n of core[n] * kron(factors[i][n_i]).

    Args:
        core: The coefficients.
        factors: For each mode, its factors.
        error: How far the rounding of the core has moved the operator.
        rounded_at: If the core's entries were rounded relative to its norm, that norm times the
            largest norms of the factors.
    """

    def __init__(
        self,
        core: Network,
        factors: Sequence[Sequence[Factor]],
        error: float = 0.0,
        rounded_at: float = 0.0,
    ) -> None:
        self._error, self._is_estimate = error, False
        self._core, self._lists = core, [tuple(mode_factors) for mode_factors in factors]
        self.bases = tuple(mode_factors[0].basis for mode_factors in self._lists)
        self._table, self._binary = CoreTable(core, self._lists), binarised(core)
        self._moved: dict[Tree, CoreTable] = {}
        self.tree = self._binary.tree
        if rounded_at and rounded_at > _MOST_COUNTED * self._in_squares:
            self._is_estimate = True
        elif rounded_at and (rounded_at > _MARGIN * self._in_squares or self._terms_cancel):
            self._error += relative_rounding(len(self.bases)) * rounded_at

    @property
    def _is_exact(self) -> bool:
        return not (self._error or self._is_estimate)

    @cached_property
    def _as_products(self) -> ProductSum | None:
        """The same operator term by term, if the core is sparse enough for that."""
        # Enough for several local terms a mode, while the expansion stays linear in the modes.
        tree, max_terms = self._core.tree, 64 + 16 * len(self.bases)
        if abs(self._core.exponent) > 100:
            return None
        paths: list[list[list[_Path]]] = []  # for each node and each of its channels
        for mode, (frame, factors) in enumerate(zip(self._core.frames, self._lists, strict=True)):
            steps = [
                () if isinstance(factor, Identity) else ((mode, factor),) for factor in factors
            ]
            paths.append([[(float(c[n]), steps[n]) for n in c.nonzero()[0]] for c in frame.T])
        for children, core in zip(tree.children, self._core.cores, strict=True):
            channels: list[list[_Path]] = [[] for _ in range(core.shape[-1])]
            for entry in zip(*core.nonzero(), strict=True):
                joined: list[_Path] = [(float(core[entry]), ())]
                for child, channel in zip(children, entry, strict=False):
                    if (
                        len(channels[entry[-1]]) + len(joined) * len(paths[child][channel])
                        > max_terms
                    ):
                        return None
                    joined = [
                        (weight_product(v, w), a + b)
                        for v, a in joined
                        for w, b in paths[child][channel]
                    ]
                    if not all(_TINY < abs(weight) < 1 / _TINY for weight, _ in joined):
                        return None
                channels[entry[-1]] += joined
            paths.append(channels)
            for child in children:
                paths[child] = []
        unit = 2.0**self._core.exponent
        return ProductSum(
            self.bases, tuple((weight_product(unit, w), Product.of(p)) for w, p in paths[-1][0])
        )

    @cached_property
    def _unmerged_norm(self) -> float:
        return self._table.norm_without_cancellation()

    @cached_property
    def _terms_cancel(self) -> bool:
        """Whether the core would round far more than its terms do once they are merged."""
        terms = self._as_products
        return (
            terms is not None and not self._unmerged_norm < _CANCELLATION * terms.norm_for_rounding
        )

    @cached_property
    def _bounds(self) -> Bounds:
        if (exact := dense_bounds(self._table)) is not None:
            return exact
        if self._as_products is not None:
            return self._as_products.bounds()
        lists, bounds = self._table.lists, [factor.bounds() for factor in self._table.factors]
        centers = table(lists.map(lambda factors: [factor.bounds().center for factor in factors]))
        radii = table(lists.map(lambda factors: [factor.bounds().radius for factor in factors]))
        # Each factor is its centre times I plus a remainder. The radius bounds all the products
        # that hold a remainder. It is a difference, so it allows for the rounding of all sums.
        slack = 1 + 1e-12 + 4 * EPS * sum(a.size // a.shape[-1] for a in self._core.arrays)
        outer = self._table.absolute(np.abs(centers) + radii)
        underflow = 4 * math.ulp(0.0) if outer else 0.0
        return Bounds(
            norm=self._table.absolute(self._table.norms) * slack,
            center=contract(self._core, centers),
            radius=outer * slack - self._table.absolute(np.abs(centers)) + underflow,
            symmetric=all(bound.symmetric for bound in bounds),
            guaranteed=all(bound.guaranteed for bound in bounds),
        )

    def bounds(self) -> Bounds:
        bounds = widened(self._bounds, self._error)
        return replace(bounds, guaranteed=False) if self._is_estimate else bounds

    def stability(self) -> Stability:
        return self._stability_of_core().lowered(self._error)

    def _stability_of_core(self) -> Stability:
        best = Stability.of(self._bounds)
        suffices = best.suffices(self._bounds)
        if self._as_products is not None and (not suffices or self._as_products.has_slow_proofs):
            return best.sharpened(self._as_products.stability())
        return best if suffices else best.sharpened(dense_stability(self._table))

    def eigenvalue_floors(self, count: int) -> Array:
        terms = self._as_products
        floors = terms.eigenvalue_floors(count) if terms else dense_floors(self._table, count)
        lower = np.full(count, self.bounds().lower)
        return lower if floors is None else np.maximum(lower, rounded_down(floors - self._error))

    def kronecker_form(self, tree: Tree) -> KroneckerForm:
        if self._as_products is not None and (tree != self._binary.tree or self._terms_cancel):
            return self._as_products.kronecker_form(tree)
        return KroneckerForm(self._binary, self._lists)

    def kronecker_terms(self) -> list[KroneckerTerm] | None:
        terms = self._as_products
        return terms.kronecker_terms() if terms and self._is_exact else None

    def caveats(self) -> tuple[str, ...]:
        return caveats_of(self._table.factors) + (_ROUNDED_CORE,) * self._is_estimate

    def apply(self, v: Tensor, tol: float) -> Approximation:
        image = self._image(padded(v, self.bases), tol)
        return replace(image, guaranteed=False) if self._is_estimate else image

    def _image(self, v: Tensor, tol: float) -> Approximation:
        tree = v.format.tree(len(v.bases))
        if tree == self._core.tree and not self._terms_cancel:
            return self._table.apply(v, tol)
        if self._as_products is not None:
            return self._as_products.apply(v, tol)
        # v goes to the core's tree. The core cannot go to v's: an SVD would drop coefficients
        # that are tiny, though the factors that they weigh may be huge.
        identities = [(Identity(basis),) for basis in v.bases[len(self.bases) :]]
        core = (
            self._binary.extended([np.ones((1, 1))] * len(identities))
            if identities
            else self._binary
        )
        if core.tree not in self._moved:
            self._moved[core.tree] = CoreTable(core, [*self._lists, *identities])
        image = self._moved[core.tree].apply(v.to(at.format("ht", tree=core.tree)), tol)
        return replace(image, tensor=image.tensor.to(v.format))

    def transpose(self) -> Operator:
        lists = [[factor.T for factor in factors] for factors in self._lists]
        adjoint = CoreOperator(self._core, lists, self._error)
        adjoint._is_estimate = self._is_estimate
        return adjoint

    @cached_property
    def _in_squares(self) -> float:
        return self._table.root_sum_of_squares()

    @cached_property
    def _disturbed(self) -> list[CoreOperator]:
        return [CoreOperator(core, self._lists) for core in disturbed_cores(self._core)]

    def _norm_for_rounding(self, v: Tensor) -> float:
        """The size to which the rounding in `apply` is relative.

        The rounding errors of a dense core's many products mostly add in squares, and the bound of
        the norm may then be far too large. But products may also add up in phase, or cancel in
        large groups, so their size is measured on v too.
        """
        bound, in_squares = self.bounds().norm, self._in_squares
        size = max(in_squares, min(bound, _MARGIN * len(self.bases) * in_squares))
        if v.norm() and _MARGIN * size < self._unmerged_norm:
            measured = measured_size(self._disturbed, v, size / _MARGIN)
            # The norm limits the margin only as far as the measurement shows no cancellation.
            limit = max(bound, measured * (measured / bound) if bound else math.inf)
            size = max(size, min(_MARGIN * measured, limit))
        elif bound < math.inf:
            size = max(size, bound)
        return size + self._table.rounding_error() / relative_rounding(len(self.bases))

    def norm_on(self, v: Tensor) -> float:
        return self._norm_of_core(v) + self._error / relative_rounding(len(self.bases))

    def _norm_of_core(self, v: Tensor) -> float:
        if self._as_products is None:
            is_bounded = self._table.has_bounded_factors()
            size = self._norm_for_rounding(v) if is_bounded else self._table.norm_on(v)
            return self._sum_gain * size
        merged = self._as_products.norm_on(v)
        return merged if self._terms_cancel else max(merged, self._sum_gain * self._unmerged_norm)

    @cached_property
    def _sum_gain(self) -> float:
        return sum_gain(max(map(additions_in_a_row, (self._core, self._binary))), len(self.bases))

    def simplified_sum(self, terms: Sequence[tuple[float, Operator]]) -> Operator | None:
        """Beside an unbounded term, cores are expanded: proofs then need the exact weights."""
        first = next(part for _, part in terms if isinstance(part, CoreOperator))
        if first is not self or len(terms) == 1 or all(basis.size for basis in self.bases):
            return None
        expanded = []
        for weight, part in terms:
            products = (
                part._as_products if isinstance(part, CoreOperator) and part._is_exact else part
            )
            if not isinstance(products, ProductSum):
                return None
            expanded.append((weight, products))
        factors = (f for _, part in expanded for _, product in part.terms for f in product.factors)
        # The bounds of a matrix may be costly, and are always finite.
        if any(f.basis.size is None and f.bounds().norm == math.inf for f in factors):
            return expanded[0][1].simplified_sum(expanded)
        return None

    def preconditioner(self) -> Preconditioner | None:
        terms = self._as_products
        return (
            terms.preconditioner() if terms and terms.has_slow_proofs else super().preconditioner()
        )

    def inverse(self, metric: Metric) -> Preconditioner | None:
        return self._as_products and self._as_products.inverse(metric)
