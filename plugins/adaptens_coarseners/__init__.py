"""Coarsening by sorting and by binary binning."""

from __future__ import annotations

from collections.abc import Callable

from adaptens import Coarsener, hookimpl


@hookimpl
def adaptens_coarseners() -> dict[str, Callable[..., Coarsener]]:
    from .binning import Binning
    from .sorting import Sorting

    return {"sort": Sorting, "binning": Binning}
