"""Legendre, Fourier, Hermite, finite and product bases, and the factors that they represent."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from adaptens import Basis, Factor, hookimpl
from adaptens.toolkit import call_with_options


@hookimpl
def adaptens_bases() -> Mapping[str, Callable[..., Basis]]:
    from .finite import Finite
    from .fourier import Fourier
    from .hermite import Hermite
    from .legendre import Legendre
    from .product import Product

    return {kind.name: kind for kind in (Legendre, Fourier, Hermite, Finite, Product)}


@hookimpl
def adaptens_factor_names() -> Iterable[str]:
    return ["diagonal", "kernel", "matrix", "multiply", "volterra"]


@hookimpl
def adaptens_factor(name: str, basis: Basis, options: Mapping[str, Any]) -> Factor | None:
    factory = _factory(name, basis)
    return factory and call_with_options(f"factor {name!r}", factory, options, basis)


def _factory(name: str, basis: Basis) -> Callable[..., Factor] | None:
    from .family import Family, IntervalFamily
    from .finite import Finite
    from .product import Product

    if name == "diagonal":
        from .diagonal import diagonal_factor

        return diagonal_factor
    if name == "multiply" and isinstance(basis, Family | Finite | Product):
        from .multiply import multiply_factor

        return multiply_factor
    if name == "matrix" and isinstance(basis, Finite):
        from .matrix import matrix_factor

        return matrix_factor
    if name == "volterra" and isinstance(basis, IntervalFamily):
        from .volterra import volterra_factor

        return volterra_factor
    if name == "kernel" and isinstance(basis, IntervalFamily):
        from .kernel import kernel_factor

        return kernel_factor
    return None
