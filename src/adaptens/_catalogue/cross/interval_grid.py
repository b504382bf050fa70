"""Piecewise polynomials on an interval under the uniform measure, whatever the basis there.

Each piece has the first few of a sequence of Leja points, so a higher degree keeps the values that
have been bought. A piece whose coefficients decay slowly is halved. The basis then expands the
polynomials, which costs no calls: wavelets of low order need no more of them than Legendre does.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, final

import numpy as np

from ..._fitting.legendre import legendre_values
from ..._fitting.user_function import UserFunction
from ..._interfaces.basis import Basis
from ..._types import Array, Integers
from .grid import Column, Grid, last_terms, next_count, root_mass

_MOST_NODES = 40  # on one piece
_NODES_OF_A_HALF = 8  # fewer would often lose sight of what made the piece split
_NODES_TO_JUDGE = 12  # from here on, a piece is split if its coefficients decay slowly
_FRESH_NODES = 512  # on the whole interval


class Piece(NamedTuple):
    """An interval with `count` nodes."""

    low: float
    high: float
    count_of_nodes: int


@cache
def _leja_points() -> Array:
    """Points of (0, 1), each of which has the largest product of distances from those before."""
    # They come close to the ends, where a jump could hide, but miss the ends and the middle, where
    # a function may be singular.
    candidates = np.sin(np.pi / 2 * (np.arange(1000) + 0.5) / 1000) ** 2
    points, distances = [candidates[0]], np.ones(len(candidates))
    while len(points) < _MOST_NODES:
        distances *= np.abs(candidates - points[-1])
        points.append(candidates[distances.argmax()])
    return np.array(points)


@cache
def _interpolation(count: int) -> Array:
    """From values at the first Leja points to Legendre coefficients, (count, count)."""
    return np.asarray(np.linalg.inv(legendre_values(_leja_points()[:count], count)), np.float64)


@final
class IntervalGrid(Grid):
    """Its functions are the orthonormal Legendre polynomials of each piece."""

    def __init__(self, basis: Basis, pieces: Sequence[Piece]) -> None:
        self.basis, self._pieces = basis, pieces
        self._lows, self._highs, counts = map(np.array, zip(*pieces, strict=True))
        self._counts, self._starts = counts, np.cumsum(counts) - counts
        self._shares = (self._highs - self._lows) / (basis.domain[1] - basis.domain[0])
        self.nodes = self._placed([_leja_points()[:count] for count in counts])
        # Equal weights within a piece put pivots where g is large. With those of a quadrature rule,
        # they can drift in many variables to where it is negligible, and unlike its bulk.
        self.root_weights = np.sqrt(self._shares / counts).repeat(counts)

    def _placed(self, positions: Sequence[Array]) -> Array:
        """The points at these relative positions in each piece, which never round to its ends."""
        counts = [len(t) for t in positions]
        low, high = self._lows.repeat(counts), self._highs.repeat(counts)
        points: Array = low + (high - low) * np.concatenate(positions)
        return points.clip(np.nextafter(low, high), np.nextafter(high, low), out=points)

    def _piece_of(self, x: Array) -> Integers:
        return np.searchsorted(self._lows[1:], x, side="right")

    def interpolate(self, values: Array) -> Array:
        blocks = zip(np.split(values, self._starts[1:]), self._shares, strict=True)
        return np.vstack([math.sqrt(share) * _interpolation(len(v)) @ v for v, share in blocks])

    def evaluate(self, frame: Array, x: Array) -> Array:
        piece, degrees = self._piece_of(x), np.arange(self._counts.max())
        t = (x - self._lows[piece]) / (self._highs - self._lows)[piece]
        table = legendre_values(t, len(degrees)) * (degrees < self._counts[piece, None])
        values = np.zeros((len(x), frame.shape[1]))
        for degree in degrees:
            values += table[:, degree, None] * frame.take(
                self._starts[piece] + degree, 0, mode="clip"
            )
        values /= np.sqrt(self._shares[piece, None])
        return values

    def refined(self, frame: Array, x: Array, values: Array, tol: float) -> tuple[Grid, float]:
        blocks, piece = np.split(frame, self._starts[1:]), self._piece_of(x)
        misfits = (self.evaluate(frame, x).diagonal() - values) ** 2
        seen = np.bincount(piece, misfits, len(blocks)) * self._shares / self._counts
        errors = np.maximum([last_terms(block) for block in blocks], np.sqrt(seen))
        error = float(np.linalg.norm(errors))
        if error <= tol:
            return self, error
        pieces: list[Piece] = []
        for old, block, of_piece in zip(self._pieces, blocks, errors, strict=True):
            is_fine = of_piece <= tol / math.sqrt(len(blocks))
            pieces += [old] if is_fine else self._finer(old, block)
        return (self if pieces == self._pieces else IntervalGrid(self.basis, pieces)), error

    def _finer(self, piece: Piece, block: Array) -> list[Piece]:
        """The piece with more nodes, or its halves; or itself, if floats resolve it no further."""
        low, high, count = piece
        is_slow = (
            count >= _NODES_TO_JUDGE and last_terms(block) > last_terms(block[: count // 2]) / 8
        )
        if not is_slow and next_count(count) <= _MOST_NODES:
            return [Piece(low, high, next_count(count))]
        length = self.basis.domain[1] - self.basis.domain[0]
        if high - low < max(2.0**-44 * max(abs(low), abs(high)), 2.0**-200 * length):
            return [piece]
        middle = low + (high - low) / 2
        return [Piece(low, middle, _NODES_OF_A_HALF), Piece(middle, high, _NODES_OF_A_HALF)]

    def fresh_rule(self, random: np.random.Generator) -> tuple[Array, Array]:
        counts = np.maximum(2 * self._counts, _FRESH_NODES * self._shares).astype(np.int64)
        nodes = self._placed([(np.arange(n) + random.random(n)) / n for n in counts])
        return nodes, np.sqrt(self._shares / counts).repeat(counts)

    def column(self, coefficients: Array) -> Column:
        frame = coefficients[:, None] / root_mass(self.basis)

        def polynomial(x: Array) -> Array:
            return self.evaluate(frame, np.asarray(x, dtype=np.float64))[:, 0]

        return self.basis.expand(UserFunction(polynomial, self._lows[1:], name="g")).approximate
