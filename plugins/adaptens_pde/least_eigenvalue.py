"""A bound from below of the spectrum of -a d^2/dx^2 + V in one variable, with a number a.

It sees that a well which is narrow cannot be filled, so it may lie far above the minimum of V.

A Galerkin eigenvalue would be a bound from above. But the energy lies above a matrix on the first
members plus a large number on all the others, and V lies above its own bound there. What is left
is a finite matrix, in which the part of V's image beyond the first members couples the two.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from adaptens import Factor
from adaptens.toolkit import Bounds
from adaptens.toolkit.provisional import (
    EPS,
    adjoint,
    built_in_factor,
    eigenvalue_range,
    index_range,
)

from .lines import Line, RealLine, full_frame

# The first members should reach an energy of this many times the range of V, so that the coupling
# to the others costs little. The limit keeps the dense eigenvalue problem within milliseconds.
_REACH, _COUNTS = 4.0, (17, 33, 65, 129, 257)


def least_eigenvalue(line: Line, a: float, V: Factor) -> float:
    """The bound, or -inf."""
    if not a > 0:
        return -math.inf
    if isinstance(line, RealLine):
        return _above_an_oscillator(line, a, V)
    bounds, transposed = V.bounds(), adjoint(V)
    if transposed is None or bounds.norm == math.inf:
        return -math.inf
    for count in _COUNTS:
        head, beyond = line.energy_floor(count)
        if a * beyond > _REACH * (bounds.upper - bounds.lower):
            break
    symmetric_part = V if bounds.symmetric else 0.5 * (V + transposed)
    image = symmetric_part.apply(index_range(0, count), np.eye(count), 1e-9 * bounds.norm)
    if bounds.guaranteed and not image.guaranteed:
        return -math.inf
    columns = full_frame(image.indices, image.values, count + 1)
    coupling = np.asarray(np.linalg.qr(columns[count:], mode="r"))
    tail = (a * beyond + bounds.lower) * np.eye(len(coupling))
    head = a * head + (columns[:count] + columns[:count].T) / 2
    least = eigenvalue_range(np.block([[head, coupling.T], [coupling, tail]]))[0]
    rounding = 4 * count * EPS * (V.norm_on(index_range(0, count)) + 16 * a * beyond)
    return least - 2 * image.error - rounding


def _above_an_oscillator(line: RealLine, a: float, V: Factor) -> float:
    """-a d^2/dx^2 + xi x^2 is at least sqrt(a xi). This takes about the best xi for V - xi x^2."""
    x = built_in_factor("position", line.basis)
    square = x @ x

    @cache
    def bound(octaves: float) -> float:
        xi = a / line.length**4 * 2**octaves
        oscillator = Bounds(lower=math.sqrt(a) * math.sqrt(xi) * (1 - 4 * EPS))
        return Bounds.sum([oscillator, (V - xi * square).bounds()]).lower

    if V.bounds().upper < math.inf:
        return -math.inf
    # The bound is concave in xi, and -inf once xi x^2 outgrows V.
    best = next((-8.0 * k for k in range(16) if bound(-8.0 * k) > -math.inf), 0.0)
    for step in (8.0, 2.0, 1 / 2, 1 / 8, 1 / 32):
        while bound(better := max(best - step, best + step, key=bound)) > bound(best) and (
            abs(better) < 128
        ):
            best = better
    return bound(best)
