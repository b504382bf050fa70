"""A tensor as its format holds it, and linear combinations of such.

A format sees only the rows of frames. This module keeps the index set that those rows stand for in
each mode, and the tensor's size as a `Scale`. For a sum or an inner product, it matches the
operands' index sets and tells the format which rows correspond.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, final

from ..._linalg.indices import locate, union
from ..._linalg.network import Network
from ..._linalg.per_mode import PerMode
from ..._linalg.restructure import restructure
from ..._linalg.rounding import chain_gain, steps_of_sum
from ..._linalg.scale import Scale
from ..._types import Indices, Integers
from ..format import TensorFormat

_LARGEST_EXPONENT = 501  # of a norm whose square is still a float
_MOST_TERMS = 128  # that are added in a row; smaller groups would leave their noise in the ranks
_PARALLEL_ROWS = 1500  # in one mode of a sum; fewer are merged sooner than a thread wakes


@final
@dataclass(frozen=True, eq=False, slots=True)
class Stored:
    """scale times `data`, which is normal in its format; row j of a frame is row j of `indices`.

    `source` is the network that it came from, if that must be handed back bit for bit. If it is
    a sum, `size_of_terms` adds up the norms of the terms, to which its rounding is relative.
    `steps` is the length of the longest chain of sums and conversions that led to it.
    """

    indices: PerMode[Indices]
    data: Any
    scale: Scale
    source: Network | None = None
    size_of_terms: Scale | None = None
    steps: int = 0

    @staticmethod
    def of(
        format: TensorFormat[Any],
        indices: PerMode[Indices],
        result: tuple[Any, int],
        weight: Scale,
        size_of_terms: Scale | None = None,
        steps: int = 0,
    ) -> Stored:
        """weight times the pair (data, exponent) that one of the format's methods returned."""
        data, exponent = result
        scale = weight * Scale.of(1.0 if format.norm(data) else 0.0, exponent)
        return Stored(indices, data, scale, None, size_of_terms, steps)

    def times(self, weight: Scale) -> Stored:
        """A multiple."""
        size = self.size_of_terms and self.size_of_terms * abs(weight)
        return Stored(self.indices, self.data, self.scale.times(weight), None, size, self.steps)

    def size(self, format: TensorFormat[Any]) -> Scale:
        """The size to which all its rounding so far is relative. It is at least the norm."""
        return self.uncancelled_norm(format) * chain_gain(self.steps)

    def uncancelled_norm(self, format: TensorFormat[Any]) -> Scale:
        """The norm, with terms that have cancelled counted in full."""
        scale = self.scale
        return self.size_of_terms or Scale.of(
            abs(scale.mantissa) * format.norm(self.data), scale.exponent
        )


def take_in(network: Network, format: TensorFormat[Any]) -> tuple[Any, int]:
    """The format's normal data, and its exponent, for a network on any tree."""
    tree = format.tree(network.tree.modes)
    return format.orthogonalise(network if tree == network.tree else restructure(network, tree))


def flat_network(format: TensorFormat[Any], x: Stored) -> Network:
    """The network, with the scale in its root if that is safely within the floats."""
    if x.source is not None:
        return x.source
    network = format.network(x.data)
    in_range = abs((x.scale * format.norm(x.data)).exponent) <= _LARGEST_EXPONENT
    root = network.arrays[-1] * (float(x.scale) if in_range else x.scale.mantissa)
    return Network(network.tree, [*network.arrays[:-1], root], 0 if in_range else x.scale.exponent)


def add_up(format: TensorFormat[Any], terms: Sequence[Stored]) -> Stored:
    """The sum as one tensor."""
    alike: dict[tuple[int, int], list[Stored]] = {}
    for term in terms:
        alike.setdefault((id(term.data), id(term.indices)), []).append(term)
    merged, counted = [], []
    for group in alike.values():
        if len(group) == 1:
            merged.append(group[0])
            counted.append(group[0])
            continue
        scale = Scale.accurate_sum([term.scale for term in group])
        merged.append(replace(group[0], scale=scale, source=None))
        if scale or not all(term.scale for term in group):  # v - v is exactly zero
            counted += group
    terms = [term for term in merged if term.scale] or merged[:1]
    size = Scale.sum([term.uncancelled_norm(format) for term in counted])
    steps = max([term.steps for term in counted], default=0)
    if len(terms) == 1:
        (term,) = terms
        # If it has absorbed a sum that was rounded to zero, it must not cancel its former self.
        has_absorbed = any(t.size_of_terms and not t.scale for t in counted)
        indices = copy(term.indices) if has_absorbed else term.indices
        return replace(term, indices=indices, source=None, size_of_terms=size, steps=steps)
    steps += steps_of_sum(min(len(terms), _MOST_TERMS), len(terms[0].indices))
    while len(terms) > _MOST_TERMS:
        starts = range(0, len(terms), _MOST_TERMS)
        terms = [add_up(format, terms[start : start + _MOST_TERMS]) for start in starts]
    exponent = max(term.scale.exponent for term in terms)
    weights = [math.ldexp(term.scale.mantissa, term.scale.exponent - exponent) for term in terms]
    sets = PerMode.zip(*(term.indices for term in terms))
    unions = sets.map(union, parallel=sum(map(len, sets.distinct[0])) >= _PARALLEL_ROWS)
    placements = unions.map(lambda pair: (len(pair[0]), pair[1]))
    total = format.combine([term.data for term in terms], weights, placements)
    indices = unions.map(lambda pair: pair[0]).regrouped()
    return Stored.of(format, indices, total, Scale.of(1.0, exponent), size, steps)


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
