"""The core's own entry in the catalogue of methods."""

from __future__ import annotations

from collections.abc import Callable

from .._interfaces.method import Method
from ..hookspecs import hookimpl


@hookimpl
def adaptens_methods() -> dict[str, Callable[..., Method]]:
    from .auto import Auto
    from .richardson import Richardson

    return {"auto": Auto, "richardson": Richardson}
