"""What the caller may tell the checks beside the object itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, final


@final
@dataclass(frozen=True)
class Hints:
    """The options of the `check_*` functions, which describe them."""

    quadrature: tuple[Any, Any] | None = None
    reference: Callable[..., Any] | None = None
    modes: Sequence[int] | None = None
    formats: Sequence[Any] = ("ht", "tt")
