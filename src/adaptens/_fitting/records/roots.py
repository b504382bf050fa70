"""The real roots of a polynomial with exact coefficients, isolated in ball arithmetic.

The eigenvalues of a companion matrix would lose the small roots if the last coefficient is small.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from flint import arb, fmpq, fmpq_poly

from .elementary import precision


def enclosed_roots(powers: Sequence[Fraction]) -> list[tuple[Fraction, Fraction]]:
    """The centre and the radius of an interval around each, from the coefficients of 1, x, ..."""
    with precision():
        roots: Any = fmpq_poly([fmpq(c.numerator, c.denominator) for c in powers]).complex_roots()
        balls = [root.real for root, _ in roots if root.imag.contains(0)]
        return [(_exact(ball.mid()), _exact(ball.rad())) for ball in balls]


def _exact(point: arb) -> Fraction:
    mantissa, exponent = point.man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)
