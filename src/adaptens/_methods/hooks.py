"""The core's own entry in the catalogue of methods."""

from __future__ import annotations

from collections.abc import Callable

from .._interfaces.method import Method
from ..hookspecs import hookimpl
from .auto import Auto
from .richardson import Richardson


@hookimpl
def adaptens_methods() -> dict[str, Callable[..., Method]]:
    return {"auto": Auto, "richardson": Richardson}
