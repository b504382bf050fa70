"""The terms of first order, traded for a potential and a small remainder.

For a continuous beta with the derivative beta', and a symmetric G on the other modes,

    <G beta u', u> = -<G beta' u, u> / 2 + the values of <G u, u> beta n / 2 at the Neumann ends.

So a constant drift drops out, and so does one that does not depend on its own variable. beta is the
polynomial that stands in for the coefficient b, made continuous, and periodic on a circle. It is
tilted to vanish at a Neumann end where the last term could be negative: where the flow enters. What
remains of b is bounded by |<(b - beta) u', u>| <= speed ||u'|| ||u||.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import final

import numpy as np

from adaptens import Factor
from adaptens.toolkit import Array, Bounds
from adaptens.toolkit.provisional import EPS, KroneckerTerm, weight_product

from .lines import Circle, Line
from .monomials import Monomial, norm_of_product
from .words import is_number, is_zero, multiplier, slope_of, slopes_of_pieces


@final
@dataclass(frozen=True, eq=False)
class Convection:
    """The first-order terms are at least `potential` - the sum of speeds[i] ||du/dx_i|| ||u||."""

    potential: list[KroneckerTerm]
    speeds: dict[int, float]

    @staticmethod
    def of(monomials: Sequence[Monomial], lines: Mapping[int, Line], by_parts: bool) -> Convection:
        """Without `by_parts` beta is 0, which is better for a small b that oscillates."""
        potential: list[KroneckerTerm] = []
        speeds: dict[int, float] = defaultdict(float)
        smoothed = cache(_smoothed)  # so that equal modes keep one factor
        for monomial in monomials:
            (mode,) = (m for m in monomial.block if m is not None)
            others = dict(monomial.coefficients)
            b = others.pop(mode)
            parts = [G.bounds() for G in others.values()]
            weight = reduce(Bounds.kron, parts, _ONE).scaled(monomial.weight)
            sign = 1 if weight.lower >= 0 else -1 if weight.upper <= 0 else 0
            is_symmetric = all(part.symmetric for part in parts)
            slope, rest = None, b.bounds().norm
            if by_parts and is_symmetric:
                slope, rest = smoothed(lines[mode], b, sign)
                # Rounding may have hidden a skew part of a matrix.
                hidden = (G.rounding_error() / (G.bounds().norm or 1) for G in others.values())
                rest += norm_of_product(2 * sum(hidden), [b.bounds().norm])
            if slope is not None and not is_zero(slope):
                potential.append((weight_product(-0.5, monomial.weight), {**others, mode: slope}))
            speeds[mode] += norm_of_product(monomial.weight, [rest, *(p.norm for p in parts)])
        margin = 1 + len(monomials) * EPS
        return Convection(potential, {m: margin * speed for m, speed in speeds.items() if speed})


_ONE = Bounds(lower=1.0, upper=1.0, symmetric=True)


def _smoothed(line: Line, b: Factor, sign: int) -> tuple[Factor | None, float]:
    """beta' and a bound of |b - beta|. `sign` is that of G, or 0 if G is not definite."""
    norm, symbol = b.bounds().norm, b.symbol()
    if is_number(b):
        harmless = _tilt(line, np.full(2, b.bounds().center), sign) == (0.0, 0.0)
        return None, 0.0 if harmless else norm
    if symbol is None or (b.bounds().guaranteed and symbol.fit and not symbol.fit.guaranteed):
        return None, norm
    if not (symbol.fit or any(line.neumann)):  # an exact polynomial, and no end to tilt for
        slope = slope_of(b)
        return slope, 0.0 if slope else norm
    fit = symbol.pieces
    n = np.arange(fit.coefficients.shape[1])
    starts, ends = (fit.coefficients @ (np.sqrt(2 * n + 1.0) * side**n) for side in (-1.0, 1.0))
    jumps = np.concatenate([[0.0], np.cumsum(starts[1:] - ends[:-1])])  # up to each piece
    tilt = _tilt(line, np.array([starts[0], ends[-1] - jumps[-1]]), sign)
    slopes = slopes_of_pieces(fit)
    coefficients = slopes.coefficients.copy()
    coefficients[:, 0] -= (tilt[1] - tilt[0]) / line.length
    rounding = 4 * len(n) ** 2 * EPS * float(np.abs(fit.coefficients).sum())
    # Twice: rounding moves beta, and may leave it a little of the wrong sign at an end.
    rest = float((fit.errors + np.abs(jumps)).max()) + max(map(abs, tilt)) + 2 * rounding
    if rest > norm / 2:
        return None, norm
    return multiplier(b, replace(slopes, coefficients=coefficients)), rest


def _tilt(line: Line, ends: Array, sign: int) -> tuple[float, float]:
    """The end values of the linear function to take off a beta that has these end values."""
    left, right = ends.tolist()
    if isinstance(line, Circle):
        return (left - right) / 2, (right - left) / 2
    outflows = -sign * left, sign * right
    tilt = (
        value if free and (not sign or outflow < 0) else 0.0
        for value, free, outflow in zip((left, right), line.neumann, outflows, strict=True)
    )
    return next(tilt), next(tilt)
