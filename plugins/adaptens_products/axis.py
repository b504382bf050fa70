"""The nodes at which one variable of a product basis is sampled.

A discrete variable is sampled at all its points. A continuous one is cut into pieces, each with the
same number of Gauss nodes, and a function is interpolated by one polynomial on each piece.

`Basis` does not reveal its measure, so an axis guesses it: standard normal on an infinite domain,
and otherwise uniform. Only a part's own word confirms that guess, since no finite test could.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import compress, pairwise
from typing import Any, final

import numpy as np

from adaptens import Basis
from adaptens.toolkit import ArgumentError, Array, UserFunction, gauss, legendre_values
from adaptens.toolkit.provisional import MeasuredBasis, PointBasis, UnboundedBasis, cached_property

# Where an infinite domain is cut off. The root of the normal density is 2e-44 there.
CUTOFF = 20
_FOR_DENSITY = 32  # further Gauss nodes, which resolve the normal density on a piece of width 4


@final
@dataclass(frozen=True, eq=False)
class Axis:
    """The points of a discrete variable, or `count` Gauss nodes between each two `edges`.

    An infinite domain is cut off. With `normal_weights`, its weights include the normal density.
    """

    part: Basis
    edges: tuple[Fraction, ...] = ()
    count: int = 1
    normal_weights: bool = False

    @staticmethod
    def of(part: Basis, breaks: Sequence[Fraction], normal_weights: bool) -> Axis:
        """The coarsest axis for `part`."""
        low, high = part.domain
        between_points = np.array([low + min(high - low, 1) / 2])
        if part.size is not None and (low == high or not part.contains(between_points)[0]):
            if not part.contains((axis := Axis(part)).nodes).all():
                raise ArgumentError(
                    f"a discrete part of a product must have the points {low:g}, {low + 1:g}, ..., "
                    f"one for each member: give {part!r} a mode of its own"
                )
            return axis
        ends = (
            Fraction(-CUTOFF if low == -math.inf else low),
            Fraction(CUTOFF if high == math.inf else high),
        )
        infinite = high - low == math.inf
        # Pieces of width 4, so that large values far out do not spoil the fit near the centre.
        inner = {*breaks, *map(Fraction, range(-CUTOFF, CUTOFF, 4) if infinite else ())}
        edges = (ends[0], *sorted(x for x in inner if ends[0] < x < ends[1]), ends[1])
        return Axis(part, edges, normal_weights=normal_weights and infinite)

    @property
    def is_cut_off(self) -> bool:
        """Whether the domain goes on beyond the edges."""
        return self.part.domain[1] - self.part.domain[0] == math.inf

    @cached_property
    def widths(self) -> Array:
        """The width of each piece."""
        return np.array([float(b - a) for a, b in pairwise(self.edges)])

    @cached_property
    def nodes(self) -> Array:
        """All nodes, ascending. None lies on an edge, where the function may jump."""
        if not self.edges:
            return self.part.domain[0] + np.arange(self.part.size or 0, dtype=np.float64)
        edges = np.array([float(edge) for edge in self.edges])[:, None]
        inside = np.nextafter(edges[:-1], np.inf), np.nextafter(edges[1:], -np.inf)
        return np.clip(edges[:-1] + self.widths[:, None] * gauss(self.count)[0], *inside).ravel()  # type: ignore[no-any-return]

    @cached_property
    def root_weights(self) -> Array:
        """The square root of each node's quadrature weight, under the measure that is guessed."""
        if isinstance(self.part, PointBasis):
            return self.part.root_weights()
        if not self.edges:
            return np.full(len(self.nodes), math.sqrt(self.part.mass / len(self.nodes)))
        plain = np.sqrt(np.outer(self.widths, gauss(self.count)[1])).ravel()
        if self.normal_weights:
            root_density: Array = (2 * math.pi) ** -0.25 * np.exp(-self.nodes * self.nodes / 4)
            return plain * root_density
        return plain * math.sqrt(self.part.mass / self.widths.sum())

    def weighted(self, values: Array) -> Array:
        """From values at the nodes, on the first axis, to numbers with the interpolant's L2 norm.

        Each piece keeps its own rows.
        """
        if not self.normal_weights:
            return np.asarray((values.T * self.root_weights).T)
        by_piece = values.reshape(len(self.widths), self.count, -1)
        return (self._gram_roots @ by_piece).reshape(values.shape)

    @cached_property
    def _gram_roots(self) -> Array:
        """For each piece an R, with R^T R the Gram matrix of its nodal polynomials."""
        fine = replace(self, count=self.count + _FOR_DENSITY)
        nodal = legendre_values(gauss(fine.count)[0], self.count) @ self.transform
        return np.asarray(np.linalg.qr(fine.root_weights.reshape(-1, fine.count, 1) * nodal, "r"))

    @cached_property
    def largest_root_weights(self) -> Array:
        """`root_weights`, with the largest density of each piece at all its nodes."""
        if not self.normal_weights:
            return self.root_weights
        return np.outer(self.root_masses, np.sqrt(gauss(self.count)[1])).ravel()

    @cached_property
    def largest_roots(self) -> Array:
        """For each piece or point, how much an error there matters: the root of the density."""
        if not self.normal_weights:
            return np.ones(len(self.nodes) // self.count)
        edges = np.array(self.edges, dtype=float)
        return np.asarray(np.exp(-(np.clip(0.0, edges[:-1], edges[1:]) ** 2) / 4))

    @cached_property
    def root_masses(self) -> Array:
        """For each piece or point, the root of its width times the largest density on it."""
        if not self.edges:
            return self.root_weights
        density = (
            (2 * math.pi) ** -0.5 if self.normal_weights else self.part.mass / self.widths.sum()
        )
        return np.asarray(self.largest_roots * np.sqrt(density * self.widths))

    @cached_property
    def transform(self) -> Array:
        """The matrix from the values on a piece to its orthonormal Legendre coefficients."""
        nodes, weights = gauss(self.count)
        vandermonde = legendre_values(nodes, self.count)
        inverse = vandermonde.T * weights
        # One step of Newton's iteration makes up for the rounding of the nodes.
        return inverse + (np.eye(self.count) - inverse @ vandermonde) @ inverse

    @cached_property
    def lebesgue_constant(self) -> float:
        """By how much interpolation may magnify the largest value. It does so at the ends."""
        return float(np.abs(legendre_values(np.zeros(1), self.count) @ self.transform).sum())

    def interpolate(self, values: Array, t: Array) -> Array:
        """From values at the nodes to those at the positions t of each piece, on the first axis."""
        matrix = legendre_values(t, self.count) @ self.transform
        moved = matrix @ values.reshape(len(self.widths), self.count, -1)
        return moved.reshape(-1, *values.shape[1:])

    def halved(self, marked: Any) -> Axis:
        """This axis with the marked pieces bisected."""
        middles = [(a + b) / 2 for a, b in compress(pairwise(self.edges), marked)]
        return replace(self, edges=tuple(sorted([*self.edges, *middles])))


def has_guessed_measure(part: Basis) -> bool:
    """Whether the part is known to have the measure that its axis guesses, and to span L2."""
    if isinstance(part, PointBasis):
        return True
    if part.size is not None or part.gram(part.first(2)) is not None:
        return False
    # A ready-made expansion has been told the measure of its basis.
    witness = part if isinstance(part, MeasuredBasis) else part.expand(UserFunction(1.0))
    guess = "normal" if part.domain[1] - part.domain[0] == math.inf else "uniform"
    return isinstance(witness, MeasuredBasis) and witness.kind_of_measure() == guess


def unbounded_part_caveats(subject: str, axes: Sequence[Axis]) -> tuple[str, ...]:
    """A sentence about `subject` for each part that is cut off and cannot bound what it loses."""
    parts = [a.part for a in axes if a.is_cut_off and not isinstance(a.part, UnboundedBasis)]
    return tuple(
        f"{subject} is cut off at |x| = {CUTOFF} on the part {part!r} of a product basis, and no "
        "proof is available for what lies beyond; give that variable a mode of its own."
        for part in dict.fromkeys(parts)
    )
