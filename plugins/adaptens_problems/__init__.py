"""The built-in problems, written with the names that any user has."""

from __future__ import annotations

from collections.abc import Callable

from adaptens import Operator, RightHandSide, hookimpl


@hookimpl
def adaptens_problems() -> dict[str, Callable[..., tuple[Operator, RightHandSide]]]:
    from .volterra import volterra

    return {
        "volterra": volterra,
    }
