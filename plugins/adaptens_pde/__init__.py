"""Differential factors, the operators that they make, and the Sobolev norms of these."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from adaptens import Basis, Factor, Operator, hookimpl
from adaptens.toolkit import call_with_options

_FACTORS = ("derivative", "stiffness")


@hookimpl
def adaptens_operators() -> dict[str, Callable[..., Operator]]:
    from .operator import DifferentialOperator

    return {"differential": DifferentialOperator.of}


@hookimpl
def adaptens_factor_names() -> Iterable[str]:
    return _FACTORS


@hookimpl
def adaptens_factor(name: str, basis: Basis, options: Mapping[str, Any]) -> Factor | None:
    if name not in _FACTORS:
        return None
    from .catalogue import derivative, line_of, stiffness

    if (line := line_of(name, basis)) is None:
        return None
    factory: Callable[..., Factor] = derivative if name == "derivative" else stiffness
    return call_with_options(f"factor {name!r}", factory, options, line)
