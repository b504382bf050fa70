"""The terms of a sum of Kronecker products: as arithmetic piles them up, and merged."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from functools import reduce
from operator import add
from typing import TypeAlias

from adaptens import Factor
from adaptens.toolkit.provisional import collected, likeness, weight_product

from .products import Product, Term

Nested: TypeAlias = "tuple[tuple[float, Product | Nested], ...]"
"""Weighted products, or weighted sums of these. So adding two sums copies neither."""


def flattened(terms: Nested) -> Iterator[Term]:
    """The products with their weights, in the order in which they were added."""
    pending = list(reversed(terms))
    while pending:
        weight, part = pending.pop()
        if isinstance(part, Product):
            yield weight, part
        else:
            pending += [(weight_product(weight, inner), term) for inner, term in reversed(part)]


def merged(given: Iterable[Term]) -> list[Term]:
    """At least one term, with equal products merged, and those on the same single mode summed."""
    terms: list[Term] = []
    single_mode: dict[int, list[Term]] = defaultdict(list)
    for weight, product in collected(given, lambda product: product.factors):
        destination = single_mode[product.modes[0]] if len(product.modes) == 1 else terms
        destination.append((weight, product))
    sums: dict[Hashable, Factor] = {}  # so that equal modes stay one object
    for mode, mode_terms in single_mode.items():
        if len(mode_terms) > 1:
            summands = [(weight, product.factors[0]) for weight, product in mode_terms]
            key = tuple((weight, likeness(factor)) for weight, factor in summands)
            if key not in sums:
                sums[key] = reduce(add, (weight * factor for weight, factor in summands))
            mode_terms = [(1.0, Product.of([(mode, sums[key])]))]
        terms += mode_terms
    return terms or [(0.0, Product((), ()))]
