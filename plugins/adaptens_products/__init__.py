"""The basis "product", for one mode of several variables, and multiplication on it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from adaptens import Basis, Factor, hookimpl
from adaptens.toolkit import call_with_options


@hookimpl
def adaptens_bases() -> Mapping[str, Callable[..., Basis]]:
    from .product import Product

    return {Product.name: Product}


@hookimpl
def adaptens_factor_names() -> Iterable[str]:
    return ["multiply"]


@hookimpl
def adaptens_factor(name: str, basis: Basis, options: Mapping[str, Any]) -> Factor | None:
    from .product import Product

    if name != "multiply" or not isinstance(basis, Product):
        return None
    from .multiply import multiply_factor

    return call_with_options(f"factor {name!r}", multiply_factor, options, basis)
