"""Sums of Kronecker products: what `identity`, `kron` and `kronsum` build and combine into.

The operator is a list of weighted products. It is usually applied in one step, through the core
that `automaton` builds, which multiplies the argument's ranks by the core's. Where those ranks
would be large, an operator A_0 + sum of t_j A_j goes to the sweep in `affine`, and any other is
applied in parts, with truncations between them.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import is_, matmul
from typing import Any, final

import numpy as np

from adaptens import AdaptensError, Basis, Factor, Operator, Tensor
from adaptens.toolkit import (
    Approximation,
    Array,
    Bounds,
    Metric,
    Preconditioner,
    Tree,
    apply_terms,
    largest_rank,
    padded,
    sum_bounds,
    supports,
)
from adaptens.toolkit.provisional import (
    AffineForm,
    KroneckerForm,
    KroneckerTerm,
    Stability,
    cached_property,
    caveats_of,
    norm_on_with_error,
    relative_rounding,
    sum_gain,
    weight_product,
)

from .affine.factors import affine_factors, affine_form, apply_factors
from .inverses import KronInverse, KronsumInverse
from .products import Product, Term
from .stability.floors import floors_of_terms
from .stability.routes import stability_of_terms
from .stability.small import dense_bounds, dense_floors, dense_stability
from .term_table import TermTable
from .terms import Nested, flattened, merged

_SMALL_CORE = 4  # nearest-neighbour terms need no more; such a core is always applied whole
# Above this rank of the image, the operator is applied in parts: more truncations, but small ones.
_LARGE_IMAGE = 64
# The whole image costs (core's rank * r)^3, and truncating after a piece about 20 r^3. So many
# pieces on a moderate core, as in a ring, go whole. A larger core would take too much memory.
_COST_OF_A_PIECE, _MODERATE_CORE = 20, 8
_MOST_MULTIPLIED_OUT = 4096  # terms of a product of sums


def identity(bases: tuple[Basis, ...]) -> Operator:
    return ProductSum(bases, ((1.0, Product((), ())),))


def kron(factors: Mapping[int, Factor], bases: tuple[Basis, ...]) -> Operator:
    return products([(1.0, factors)], bases)


def kronsum(factors: Mapping[int, Factor], bases: tuple[Basis, ...]) -> Operator:
    return products([(1.0, {mode: factor}) for mode, factor in factors.items()], bases)


def products(terms: Iterable[KroneckerTerm], bases: tuple[Basis, ...]) -> Operator:
    """The sum of the terms as an operator in l2, even if some factors are differential."""
    return ProductSum(bases, tuple((w, Product.of(factors.items())) for w, factors in terms))


@final
class ProductSum(Operator):
    """The sum of weight * product over its terms."""

    def __init__(self, bases: tuple[Basis, ...], terms: Nested) -> None:
        self.bases, self._given = bases, terms
        self._tables: dict[int, TermTable] = {}  # by the number of modes

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_given": tuple(flattened(self._given))}  # pickle would recurse

    @cached_property
    def terms(self) -> list[Term]:
        """The terms, with equal products merged, and those on the same single mode summed."""
        return merged(flattened(self._given))

    @cached_property
    def _bounds(self) -> Bounds:
        derived = sum_bounds(self.terms)
        if (
            derived.lower > 0
            or derived.norm == math.inf
            or all(len(product.modes) < 2 for _, product in self.terms)
        ):
            return derived
        return dense_bounds(self._table(self.bases)) or derived

    def bounds(self) -> Bounds:
        return self._bounds

    @cached_property
    def _sharpened(self) -> ProductSum | None:
        """The same operator with the factors' slow proofs in its bounds, if they have any."""
        sharp = {factor: factor.sharpened() for factor in self._table(self.bases).factors}
        if all(new is old for old, new in sharp.items()):
            return None
        terms = ((w, Product(p.modes, tuple(sharp[f] for f in p.factors))) for w, p in self.terms)
        return ProductSum(self.bases, tuple(terms))

    @property
    def has_slow_proofs(self) -> bool:
        return self._sharpened is not None

    @cached_property
    def _stability(self) -> Stability:
        if self._sharpened is not None:
            return self._sharpened.stability()
        best = stability_of_terms(self.bases, self.terms, self._bounds, self._rounding_error)
        if best.suffices(self._bounds):
            return best
        return best.sharpened(dense_stability(self._table(self.bases)))

    def stability(self) -> Stability:
        return self._stability

    def eigenvalue_floors(self, count: int) -> Array:
        is_coupled = any(len(product.modes) > 1 for _, product in self.terms)
        floors = dense_floors(self._table(self.bases), count) if is_coupled else None
        if floors is None:
            floors = floors_of_terms(self.bases, self.terms, count, self._rounding_error)
        return np.maximum(floors, self._bounds.lower)

    def kronecker_form(self, tree: Tree) -> KroneckerForm:
        table = self._table(self.bases)
        return KroneckerForm(table.coefficients(tree), list(table.lists))

    def parametric_form(self, modes: int, tol: float) -> AffineForm | None:
        return self._affine_form if modes == len(self.bases) else None

    @cached_property
    def _affine_form(self) -> AffineForm | None:
        return affine_form(self.bases, self.terms)

    def kronecker_terms(self) -> list[KroneckerTerm]:
        return [(w, dict(zip(p.modes, p.factors, strict=True))) for w, p in self.terms]

    def caveats(self) -> tuple[str, ...]:
        return caveats_of(self._table(self.bases).factors)

    def _table(self, bases: tuple[Basis, ...]) -> TermTable:
        if len(bases) not in self._tables:
            self._tables[len(bases)] = TermTable(bases, self.terms)
        return self._tables[len(bases)]

    def apply(self, v: Tensor, tol: float) -> Approximation:
        v = padded(v, self.bases)
        table = self._table(v.bases)
        if len(self.terms) > _SMALL_CORE:
            core = table.coefficients(v.format.tree(len(v.bases)))
            rank = max(array.shape[-1] for array in core.arrays)
            if rank > _SMALL_CORE and rank * largest_rank(v) > _LARGE_IMAGE:
                if self._affine and core.tree == Tree.linear(len(self.bases)):
                    return apply_factors(self._affine, self.bases, v, tol)
                if rank > _MODERATE_CORE or rank**3 > _COST_OF_A_PIECE * len(self._pieces):
                    return apply_terms(self._pieces, v, tol)
        return table.apply(v, tol)

    @cached_property
    def _affine(self) -> list[Factor] | None:
        return affine_factors(self.bases, self.terms)

    @cached_property
    def tree(self) -> str | None:  # type: ignore[override]
        return "linear" if self._affine else None

    @cached_property
    def _pieces(self) -> list[Operator]:
        """The same sum in parts with small cores: the one-mode terms together, others singly."""
        groups: dict[int, list[Term]] = defaultdict(list)
        for number, (weight, product) in enumerate(self.terms):
            local = len(product.modes) < 2
            groups[-1 if local else number].append((weight, product))
        return [ProductSum(self.bases, tuple(group)) for group in groups.values()]

    def transpose(self) -> Operator:
        # The bounds may call A symmetric in spite of a tiny skew part, so the terms decide.
        try:
            terms = tuple((weight, product.T) for weight, product in self.terms)
        except AdaptensError:  # a factor has no adjoint
            if self.bounds().symmetric:
                return self
            raise
        return self if Counter(terms) == Counter(self.terms) else ProductSum(self.bases, terms)

    @cached_property
    def _rounding_error(self) -> float:
        return self._table(self.bases).rounding_error()

    @cached_property
    def norm_for_rounding(self) -> float:
        """Terms that cancel count in full, and the allowance covers the rounding of the factors."""
        norm = sum(abs(weight) * part.norm_without_cancellation for weight, part in self.terms)
        return norm + self._rounding_error / relative_rounding(len(self.bases))

    def norm_on(self, v: Tensor) -> float:
        return sum_gain(len(self.terms), len(self.bases)) * self._norm_of_terms(v)

    def _norm_of_terms(self, v: Tensor) -> float:
        if self.norm_for_rounding < math.inf:
            return self.norm_for_rounding
        indices = supports(v)
        known: dict[tuple[int, int], float] = {}

        def norm(mode: int, factor: Factor) -> float:
            key = id(factor), id(indices[mode])
            if key not in known:
                known[key] = norm_on_with_error(factor, indices[mode])
            return known[key]

        return sum(
            abs(w) * math.prod(map(norm, part.modes, part.factors)) for w, part in self.terms
        )

    def preconditioner(self) -> Preconditioner | None:
        if self._sharpened is None:
            return super().preconditioner()
        # An inverse takes several factorisations that are each as slow as the proof. So there is
        # none where `solve` could do without that proof.
        return self._sharpened.preconditioner() if "_stability" in vars(self) else None

    def inverse(self, metric: Metric) -> Preconditioner | None:
        terms = (self._sharpened or self).terms
        return KronInverse.of(terms) or KronsumInverse.of(terms, metric)

    def __eq__(self, other: object) -> bool:
        """Compare the terms, so that (A + B) @ (A + B).T is seen to be symmetric."""
        same_modes = isinstance(other, ProductSum) and self.bases == other.bases
        return same_modes and Counter(self.terms) == Counter(other.terms)  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash((len(self.bases), len(self.terms)))

    def _on_same_bases(self, operators: Iterable[Operator]) -> list[ProductSum]:
        sums = (operator for operator in operators if isinstance(operator, ProductSum))
        return [op for op in sums if op.bases is self.bases or op.bases == self.bases]

    def simplified_sum(self, terms: Sequence[tuple[float, Operator]]) -> Operator | None:
        sums = self._on_same_bases(operator for _, operator in terms)
        if len(sums) < len(terms):
            return None
        parts = zip(terms, sums, strict=True)
        return ProductSum(self.bases, tuple((weight, part._given) for (weight, _), part in parts))

    def simplified_product(self, operators: Sequence[Operator]) -> Operator | None:
        sums = self._on_same_bases(operators)
        count = math.prod(len(operator.terms) for operator in sums)
        if len(sums) < len(operators):
            return None
        # Bounded sums are better applied one after the other, which unbounded ones do not allow.
        if count > 1 and all(operator.bounds().norm < math.inf for operator in sums):
            return _with_weights_in_front(sums)
        if count > _MOST_MULTIPLIED_OUT:
            return None
        choices = (zip(*c, strict=True) for c in itertools.product(*(op.terms for op in sums)))
        terms = ((reduce(weight_product, ws), reduce(_composed, ps)) for ws, ps in choices)
        return ProductSum(self.bases, tuple(terms))


def _with_weights_in_front(sums: Sequence[ProductSum]) -> Operator | None:
    """c (G @ G) for (c G) @ G, so that it is seen to be a square. None if none is a multiple."""
    weight, parts = 1.0, []
    for part in sums:
        (first, inner), *others = part._given
        # An extreme weight may be what keeps the product within the floats.
        if not (others or isinstance(inner, Product)) and 1e-50 < abs(first) < 1e50:
            weight, part = weight_product(weight, first), ProductSum(part.bases, inner)
        parts.append(part)
    return None if all(map(is_, parts, sums)) else weight * reduce(matmul, parts)


def _composed(left: Product, right: Product) -> Product:
    factors = dict(zip(left.modes, left.factors, strict=True))
    known: dict[tuple[int, int], Factor] = {}  # so that equal modes stay one object
    for mode, factor in zip(right.modes, right.factors, strict=True):
        if mode in factors:
            key = id(factors[mode]), id(factor)
            factor = known[key] = known.get(key) or factors[mode] @ factor
        factors[mode] = factor
    return Product.of(factors.items())
