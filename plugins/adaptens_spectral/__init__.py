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

    return {kind.name: kind for kind in (Legendre, Fourier, Hermite, Finite)}


@hookimpl
def adaptens_factor_names() -> Iterable[str]:
    return ["diagonal", "kernel", "matrix", "multiply", "volterra"]


@hookimpl
def adaptens_factor(name: str, basis: Basis, options: Mapping[str, Any]) -> Factor | None:
    factory = _factory(name, basis)
    return factory and call_with_options(f"factor {name!r}", factory, options, basis)


def _factory(name: str, basis: Basis) -> Callable[..., Factor] | None:
    from .family import IntervalFamily
    from .finite import Finite

    if name == "matrix" and isinstance(basis, Finite):
        from .matrix import matrix_factor

        return matrix_factor
    if name == "kernel" and isinstance(basis, IntervalFamily):
        from .kernel import kernel_factor

        return kernel_factor
    return None
