"""The basis "finite" and its factors, and the factor "diagonal", which serves any basis."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from adaptens import Basis, Factor, hookimpl
from adaptens.toolkit import call_with_options


@hookimpl
def adaptens_bases() -> Mapping[str, Callable[..., Basis]]:
    from .finite import Finite

    return {Finite.name: Finite}


@hookimpl
def adaptens_factor_names() -> Iterable[str]:
    return ["diagonal", "matrix", "multiply"]


@hookimpl
def adaptens_factor(name: str, basis: Basis, options: Mapping[str, Any]) -> Factor | None:
    factory = _factory(name, basis)
    return factory and call_with_options(f"factor {name!r}", factory, options, basis)


def _factory(name: str, basis: Basis) -> Callable[..., Factor] | None:
    from .finite import Finite

    if name == "diagonal":
        from .diagonal import diagonal_factor

        return diagonal_factor
    if name == "matrix" and isinstance(basis, Finite):
        from .matrix import matrix_factor

        return matrix_factor
    if name == "multiply" and isinstance(basis, Finite):
        from .multiply import multiply_factor

        return multiply_factor
    return None
