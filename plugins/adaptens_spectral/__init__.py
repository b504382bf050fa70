"""The orthogonal families, such as "legendre" and "fourier", and their factors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from adaptens import Basis, Factor, hookimpl
from adaptens.toolkit import call_with_options


@hookimpl
def adaptens_bases() -> Mapping[str, Callable[..., Basis]]:
    from .fourier import Fourier
    from .hermite import Hermite
    from .hermite_functions import HermiteFunctions
    from .legendre import Legendre
    from .orthogonal import Orthogonal

    return {kind.name: kind for kind in (Legendre, Fourier, Hermite, HermiteFunctions, Orthogonal)}


@hookimpl
def adaptens_factor_names() -> Iterable[str]:
    return ["kernel", "multiply", "position", "volterra"]


@hookimpl
def adaptens_factor(name: str, basis: Basis, options: Mapping[str, Any]) -> Factor | None:
    factory = _factory(name, basis)
    return factory and call_with_options(f"factor {name!r}", factory, options, basis)


def _factory(name: str, basis: Basis) -> Callable[..., Factor] | None:
    from .family import Family, IntervalFamily

    if name == "multiply" and isinstance(basis, Family):
        from .multiply import multiply_factor

        return multiply_factor
    if name == "position" and isinstance(basis, Family) and hasattr(basis, "jacobi"):
        from .position import Position

        return Position
    if name == "volterra" and isinstance(basis, IntervalFamily):
        from .volterra import volterra_factor

        return volterra_factor
    if name == "kernel" and isinstance(basis, IntervalFamily):
        from .kernel import IntegralOperator

        return IntegralOperator.of
    return None
