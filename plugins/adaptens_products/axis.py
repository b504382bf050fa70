"""The nodes at which one variable of a product basis is sampled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any, final

import numpy as np

from adaptens import Basis
from adaptens.toolkit import Array, gauss, legendre_values
from adaptens.toolkit.provisional import PointBasis, UnboundedBasis

EDGE = 20  # where an infinite domain is cut off


@final
@dataclass(frozen=True, eq=False)
class Axis:
    """The points of a discrete variable, or `count` Gauss nodes between each two `edges`.

    An infinite domain is cut off. With `damped`, its nodes are weighed by the normal density.
    """

    part: Basis
    edges: tuple[Fraction, ...] = ()
    count: int = 1
    damped: bool = False

    @staticmethod
    def of(part: Basis, breaks: Sequence[Fraction], damped: bool) -> Axis:
        """The coarsest axis for `part`."""
        low, high = part.domain
        if part.size is not None and not part.contains(np.array([low + 0.5]))[0]:
            return Axis(part)
        ends = (
            Fraction(-EDGE if low == -math.inf else low),
            Fraction(EDGE if high == math.inf else high),
        )
        infinite = high - low == math.inf
        inner = {*breaks, *map(Fraction, range(-EDGE, EDGE, 4) if infinite else ())}
        edges = (ends[0], *sorted(x for x in inner if ends[0] < x < ends[1]), ends[1])
        return Axis(part, edges, damped=damped and infinite)

    @property
    def is_cut_off(self) -> bool:
        """Whether the domain goes on beyond the edges."""
        return self.part.domain[1] - self.part.domain[0] == math.inf

    @cached_property
    def widths(self) -> Array:
        """Of the pieces."""
        return np.array([float(b - a) for a, b in pairwise(self.edges)])

    @cached_property
    def nodes(self) -> Array:
        """Ascending."""
        if not self.edges:
            return self.part.domain[0] + np.arange(self.part.size or 0, dtype=np.float64)
        edges = np.array([float(edge) for edge in self.edges])[:, None]
        inside = np.nextafter(edges[:-1], np.inf), np.nextafter(edges[1:], -np.inf)
        return np.clip(edges[:-1] + self.widths[:, None] * gauss(self.count)[0], *inside).ravel()  # type: ignore[no-any-return]

    @cached_property
    def roots(self) -> Array:
        """The square roots of quadrature weights for the usual measure on such a domain."""
        if isinstance(self.part, PointBasis):
            return self.part.root_weights()
        if not self.edges:
            return np.abs(self.part.integrals(self.part.first(len(self.nodes))))
        roots = np.sqrt(np.outer(self.widths, gauss(self.count)[1])).ravel()
        if self.damped:
            root_density: Array = (2 * math.pi) ** -0.25 * np.exp(-self.nodes * self.nodes / 4)
            return roots * root_density
        return roots * math.sqrt(self.part.mass / self.widths.sum())

    @cached_property
    def transform(self) -> Array:
        """From the values on a piece to its orthonormal Legendre coefficients."""
        nodes, weights = gauss(self.count)
        forward = legendre_values(nodes, self.count)
        rough = forward.T * weights
        return rough + (np.eye(self.count) - rough @ forward) @ rough

    @cached_property
    def lebesgue(self) -> float:
        """By how much interpolation may magnify the largest value. It does so at the ends."""
        return float(np.abs(legendre_values(np.zeros(1), self.count) @ self.transform).sum())

    def interpolate(self, values: Array, t: Array) -> Array:
        """From values at the nodes to those at the positions t of each piece, on the first axis."""
        matrix = legendre_values(t, self.count) @ self.transform
        moved = matrix @ values.reshape(len(self.widths), self.count, -1)
        return moved.reshape(-1, *values.shape[1:])

    def halved(self, which: Any) -> Axis:
        """With the marked pieces bisected."""
        middles = [
            (a + b) / 2 for (a, b), own in zip(pairwise(self.edges), which, strict=True) if own
        ]
        return replace(self, edges=tuple(sorted([*self.edges, *middles])))


def unbounded_part_caveats(subject: str, axes: Sequence[Axis]) -> tuple[str, ...]:
    """A sentence about `subject` for each part that is cut off and cannot bound what it loses."""
    parts = [a.part for a in axes if a.is_cut_off and not isinstance(a.part, UnboundedBasis)]
    return tuple(
        f"{subject} is cut off at |x| = {EDGE} on the part {part!r} of a product basis, and no "
        "proof is available for what lies beyond; give that variable a mode of its own."
        for part in dict.fromkeys(parts)
    )
