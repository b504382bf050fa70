"""Bounds from below of the lowest eigenvalues of -a d^2/dx^2 + V in one variable, with a number a.

They see that a well which is narrow cannot be filled, so they may lie far above the minimum of V.

A Galerkin eigenvalue would be a bound from above. But the energy lies above a matrix on the first
members plus a large number on all the others, and V lies above its own bound there. What is left
is a finite matrix, in which the part of V's image beyond the first members couples the two.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from adaptens import Factor
from adaptens.toolkit import Array, Bounds
from adaptens.toolkit.provisional import (
    EPS,
    adjoint,
    built_in_factor,
    index_range,
    matrix_floors,
)

from .lines import Line, RealLine, full_frame

# The first members should reach an energy of this many times the range of V, so that the coupling
# to the others costs little. The limit keeps the dense eigenvalue problem within milliseconds.
_REACH, _COUNTS = 4.0, (17, 33, 65, 129, 257)
_MEMBERS_A_LEVEL = 3  # polynomials resolve a wave with pi members for each of its periods


def least_eigenvalues(line: Line, a: float, V: Factor, levels: int) -> Array:
    """The bounds of so many eigenvalues. They may be -inf."""
    unknown = np.full(levels, -math.inf)
    if not a > 0:
        return unknown
    if isinstance(line, RealLine):
        return _above_an_oscillator(line, a, V, levels) if V.bounds().upper == math.inf else unknown
    bounds, transposed = V.bounds(), adjoint(V)
    if transposed is None or bounds.norm == math.inf:
        return unknown
    for count in _COUNTS:
        head, beyond = line.energy_floor(count)
        if (
            a * beyond > _REACH * (bounds.upper - bounds.lower)
            and count > _MEMBERS_A_LEVEL * levels
        ):
            break
    symmetric_part = V if bounds.symmetric else 0.5 * (V + transposed)
    image = symmetric_part.apply(index_range(0, count), np.eye(count), 1e-9 * bounds.norm)
    if bounds.guaranteed and not image.guaranteed:
        return unknown
    columns = full_frame(image.indices, image.values, count + 1)
    coupling = np.asarray(np.linalg.qr(columns[count:], mode="r"))
    tail = a * beyond + bounds.lower
    head = a * head + (columns[:count] + columns[:count].T) / 2
    matrix = np.block([[head, coupling.T], [coupling, tail * np.eye(len(coupling))]])
    least = np.minimum(matrix_floors(matrix, levels), tail)  # which all further members have
    rounding = 4 * count * EPS * (V.norm_on(index_range(0, count)) + 16 * a * beyond)
    return least - 2 * image.error - rounding


def _above_an_oscillator(line: RealLine, a: float, V: Factor, levels: int) -> Array:
    """Eigenvalue n of -a d^2/dx^2 + xi x^2 is (2 n + 1) sqrt(a xi). V - xi x^2 adds its minimum."""
    x = built_in_factor("position", line.basis)
    square = x @ x

    @cache
    def parts(octaves: float) -> tuple[Bounds, Bounds]:
        xi = a / line.length**4 * 2**octaves
        ground = Bounds(lower=math.sqrt(a) * math.sqrt(xi) * (1 - 4 * EPS))
        return ground, (V - xi * square).bounds()

    def at_best_xi(n: int) -> float:
        @cache
        def bound(octaves: float) -> float:
            ground, rest = parts(octaves)
            return Bounds.sum([ground.scaled(2.0 * n + 1), rest]).lower

        # The bound is concave in xi, and -inf once xi x^2 outgrows V.
        best = next((-8.0 * k for k in range(16) if bound(-8.0 * k) > -math.inf), 0.0)
        for step in (8.0, 2.0, 1 / 2, 1 / 8, 1 / 32):
            while bound(better := max(best - step, best + step, key=bound)) > bound(best) and (
                abs(better) < 128
            ):
                best = better
        return bound(best)

    return np.maximum.accumulate([at_best_xi(n) for n in range(levels)])
