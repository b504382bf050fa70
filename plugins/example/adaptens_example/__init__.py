"""The hooks. Each imports what it offers when it is called, so that adaptens starts fast."""

from collections.abc import Callable, Mapping
from typing import Any

import adaptens as at
from adaptens.toolkit import call_with_options


@at.hookimpl
def adaptens_bases() -> dict[str, Callable[..., at.Basis]]:
    from .sine import Sine

    return {"sine": Sine}


@at.hookimpl
def adaptens_factor(name: str, basis: at.Basis, options: Mapping[str, Any]) -> at.Factor | None:
    from .coordinate import Coordinate
    from .green import Green

    factories = {("green", "sine"): Green, ("coordinate", "legendre"): Coordinate}
    factory = factories.get((name, basis.name))
    return call_with_options(f"factor {name!r}", factory, options, basis) if factory else None


@at.hookimpl
def adaptens_factor_names() -> list[str]:
    return ["coordinate", "green"]


@at.hookimpl
def adaptens_coarseners() -> dict[str, Callable[..., at.Coarsener]]:
    from .threshold import Threshold

    return {"threshold": Threshold}


@at.hookimpl
def adaptens_formats() -> dict[str, Callable[..., at.TensorFormat[Any]]]:
    from .dense import Dense

    return {"dense": Dense}


@at.hookimpl
def adaptens_problems() -> dict[str, Callable[..., tuple[at.Operator, at.RightHandSide]]]:
    from .smoothing import smoothing

    return {"smoothing": smoothing}
