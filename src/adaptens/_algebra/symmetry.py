"""Spectral bounds of sums and products that see the symmetry of F + F.T and F @ F.T."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, Protocol

from .._errors import AdaptensError
from .._linalg.bounds import IDENTITY_BOUNDS, Bounds


class _Transposable(Protocol):
    def bounds(self) -> Bounds: ...

    @property
    def T(self) -> Any: ...


def adjoint(part: _Transposable) -> Any:
    """part.T, or None if it has none."""
    try:
        return part if part.bounds().symmetric else part.T
    except AdaptensError:
        return None


def sum_bounds(terms: Sequence[tuple[float, _Transposable]]) -> Bounds:
    """Of the sum of weight * part."""
    waiting: dict[Any, float] = {}  # the terms that still lack a partner
    pieces = []
    for weight, part in terms:
        own = part.bounds().scaled(weight)
        partner = None if own.symmetric or len(terms) == 1 else adjoint(part)
        if partner is not None and waiting.get(partner) == weight:
            del waiting[partner]
            pieces.append(replace(own.scaled(2.0), symmetric=True))
        elif partner is not None and waiting.get(partner) == -weight:
            del waiting[partner]
            pieces.append(Bounds(2 * own.radius, 0.0, 0.0, guaranteed=own.guaranteed))
        elif partner is not None and part not in waiting:
            waiting[part] = weight
        else:
            pieces.append(own)
    return Bounds.sum(pieces + [part.bounds().scaled(weight) for part, weight in waiting.items()])


def product_bounds(parts: Sequence[_Transposable]) -> Bounds:
    """Of parts[0] @ parts[1] @ ..."""
    depth = 0
    while 2 * depth + 2 <= len(parts) and adjoint(parts[depth]) == parts[-1 - depth]:
        depth += 1
    middle = [part.bounds() for part in parts[depth : len(parts) - depth]]
    bounds = reduce(Bounds.product, middle) if middle else IDENTITY_BOUNDS
    for part in reversed(parts[:depth]):
        bounds = bounds.sandwiched(part.bounds())
    return bounds
