"""Alpert multiwavelets, their primitives, and the factors that they represent."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from pkgutil import resolve_name
from typing import Any

from adaptens import Basis, Factor, hookimpl
from adaptens.toolkit import call_with_options

# (factor, basis): "module:factory". A module is imported when it is first needed.
_FACTORS = {
    ("volterra", "alpert"): "volterra:volterra",
    ("multiply", "alpert"): "multiply:Multiply",
    ("kernel", "alpert"): "integral_operator:IntegralOperator.of",
    ("convolution", "alpert"): "convolution.factor:convolution",
    ("stiffness", "integrated_alpert"): "multiply:Multiply",
}


def _alpert(order: int = 4, domain: Any = (0, 1), measure: str = "lebesgue") -> Basis:
    from .alpert import Alpert

    return Alpert(order, domain, measure)


def _integrated_alpert(order: int = 4, domain: Any = (0, 1)) -> Basis:
    from .integrated import IntegratedAlpert

    return IntegratedAlpert(order, domain)


@hookimpl
def adaptens_bases() -> Mapping[str, Callable[..., Basis]]:
    return {"alpert": _alpert, "integrated_alpert": _integrated_alpert}


@hookimpl
def adaptens_factor(name: str, basis: Basis, options: Mapping[str, Any]) -> Factor | None:
    place = _FACTORS.get((name, getattr(basis, "name", "")))
    if place is None:
        return None
    from .members import DyadicBasis

    if not isinstance(basis, DyadicBasis):
        return None
    if name == "stiffness":
        options = {"function": 1.0, **options}
    factory: Callable[..., Factor] = resolve_name(f"{__name__}.{place}")
    return call_with_options(f"factor {name!r}", factory, options, basis)


@hookimpl
def adaptens_factor_names() -> Iterable[str]:
    return [name for name, _ in _FACTORS]
