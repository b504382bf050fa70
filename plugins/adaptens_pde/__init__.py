"""Differential factors, the Sobolev norm, and the elliptic operators that they make."""

from __future__ import annotations

from collections.abc import Callable

from adaptens import Operator, hookimpl


@hookimpl
def adaptens_operators() -> dict[str, Callable[..., Operator]]:
    from .elliptic import EllipticOperator

    return {"elliptic": EllipticOperator}
