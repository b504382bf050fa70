"""A tensor as its format holds it, and linear combinations of such."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, final

from .._interfaces.format import TensorFormat
from .._types import Indices, Integers
from .indices import locate, union
from .network import Network
from .per_mode import PerMode
from .scale import Scale

_PARALLEL_ROWS = 1500  # in one mode of a sum; fewer are merged sooner than a thread wakes


@final
@dataclass(frozen=True, eq=False, slots=True)
class Stored:
    """scale times `data`, which is normal in its format; row j of a frame is row j of `indices`.

    `source` is the network that it came from, if that must be handed back bit for bit.
    """

    indices: PerMode[Indices]
    data: Any
    scale: Scale
    source: Network | None = None

    def times(self, weight: Scale) -> Stored:
        """A multiple."""
        return replace(self, scale=self.scale * weight, source=None)


def add_up(format: TensorFormat[Any], terms: Sequence[Stored]) -> Stored:
    """The sum as one tensor."""
    alike: dict[tuple[int, int], list[Stored]] = {}
    for term in terms:
        alike.setdefault((id(term.data), id(term.indices)), []).append(term)
    merged = [
        Stored(group[0].indices, group[0].data, Scale.sum(term.scale for term in group))
        for group in alike.values()
    ]
    terms = [term for term in merged if term.scale] or merged[:1]
    if len(terms) == 1:
        return terms[0]
    top = max(term.scale.exponent for term in terms)
    weights = [math.ldexp(term.scale.mantissa, term.scale.exponent - top) for term in terms]
    sets = PerMode.zip(*(term.indices for term in terms))
    unions = sets.map(union, parallel=sum(map(len, sets.distinct[0])) >= _PARALLEL_ROWS)
    placements = unions.map(lambda found: (len(found[0]), found[1]))
    data, exponent = format.combine([term.data for term in terms], weights, placements)
    indices = unions.map(lambda found: found[0]).regrouped()
    return Stored(indices, data, Scale.of(1.0 if format.norm(data) else 0.0, top + exponent))


def inner(format: TensorFormat[Any], x: Stored, y: Stored) -> Scale:
    """The inner product of the coefficients."""

    def shared_rows(sets: tuple[Indices, ...]) -> tuple[Integers, Integers] | None:
        if sets[0] is sets[1]:
            return None
        position = locate(*sets)
        rows = (position >= 0).nonzero()[0]
        return None if len(rows) == len(sets[0]) == len(sets[1]) else (rows, position[rows])

    if not (x.scale and y.scale):
        return Scale.of(0.0)
    rows = PerMode.zip(x.indices, y.indices).map(shared_rows)
    if any(pair is not None and len(pair[0]) == 0 for pair in rows.distinct):
        return Scale.of(0.0)
    return format.inner(x.data, y.data, rows) * x.scale * y.scale
