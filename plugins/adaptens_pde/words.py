"""The normal form of a differential factor, and products in it.

With D = d/dx, a factor is a sum of at most four *words*. Each has a coefficient B, which is a
factor without derivatives, and at most one derivative on either side:

    POTENTIAL  B u      DRIFT  B u'      TRANSPORT  D^T B u      FLUX  D^T B u'

D^T moves its derivative to the test function, so every word is a bounded form on H1 however rough
B is. D^T is -D but for a term at each Neumann end. In a product, a derivative that stands between
two coefficients must get past one of them. That needs the coefficient's own derivative, which is
known exactly for a polynomial alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adaptens import Factor
from adaptens.toolkit import ArgumentError, Identity, PiecewisePolynomial
from adaptens.toolkit.provisional import (
    MultiplyingBasis,
    built_in_factor,
    exact_weight,
    is_multiple_of_identity,
)

from . import polynomials
from .lines import Line
from .slope_rounding import SlopeRounding

Sides = tuple[int, int]
"""What stands to the left of a coefficient: nothing (0), D^T (1) or D (-1); and D to its right."""
Word = tuple[Sides, Factor]

POTENTIAL, DRIFT, TRANSPORT, FLUX = (0, 0), (0, 1), (1, 0), (1, 1)
# (B u)' at a Neumann end. It is no bounded form, but a further product may make it a flux.
UNFINISHED = (-1, 0)

ORDER_REFUSAL = (
    "the operator has derivatives of order {order}, but the H1 norm carries order 2 at most: one "
    "derivative on the solution, and one on the test function"
)
_ROUGH_REFUSAL = (
    "the product needs the derivative of a coefficient, which is known only for a polynomial: "
    "state it in divergence form, in which -a u'' is factor(\"stiffness\", function=a) plus "
    'a\' times factor("derivative")'
)
NEUMANN_REFUSAL = (
    "at a Neumann end, the transpose of a derivative and the derivative of a product bring terms "
    "on the boundary, which are not supported: write (b u)' as b u' + b' u, with the derivative "
    'as the last factor, and use factor("stiffness") for the terms of second order'
)
_NONLOCAL_REFUSAL = (
    "D @ B @ D brings a term on the boundary at a Neumann end if B mixes points, which is not "
    "supported: write -D.T @ B @ D if it is the flux B u' that vanishes there"
)


def is_number(coefficient: Factor) -> bool:
    """Whether it is a multiple of the identity."""
    bounds = coefficient.bounds()
    if not (coefficient.exact and bounds.guaranteed and is_multiple_of_identity(bounds)):
        return False
    if not bounds.radius:
        return True
    # The bounds do not tell a rounded weight from 1e17 + x, whose slope is 1.
    symbol = coefficient.symbol() or (coefficient / bounds.center).symbol()
    if symbol is None or any(symbol.powers[1:]):
        return False
    return symbol.fit is None or symbol.fit.coefficients.shape == (1, 1)


def slope_of(coefficient: Factor) -> Factor | None:
    """The factor that multiplies by the coefficient's derivative, if that is known exactly."""
    basis = coefficient.basis
    if is_number(coefficient):
        return 0.0 * Identity(basis)  # type: ignore[no-any-return]
    symbol = coefficient.symbol()
    if not (symbol and coefficient.exact) or (symbol.fit and not symbol.fit.guaranteed):
        return None
    if symbol.fit:
        return _slope_of_fit(coefficient, symbol.pieces)
    x, slope = built_in_factor("position", basis), 0.0 * Identity(basis)
    for power in range(len(symbol.powers) - 1, 0, -1):
        slope = slope @ x + exact_weight(power * symbol.powers[power]) * Identity(basis)
    return slope  # type: ignore[no-any-return]


def _slope_of_fit(coefficient: Factor, fit: PiecewisePolynomial) -> Factor:
    slope = multiplier(coefficient, slopes_of_pieces(fit))
    if fit.coefficients.shape[1] == 1:
        return slope
    sign = math.copysign(1.0, fit.coefficients[0, -1])  # so that the errors for a and -a cancel
    return slope + sign * SlopeRounding.of(sign * coefficient, fit)  # type: ignore[no-any-return]


def slopes_of_pieces(fit: PiecewisePolynomial) -> PiecewisePolynomial:
    """The derivative of each piece's polynomial."""
    slopes = polynomials.derivative(fit.coefficients.T).T / fit.widths[:, None]
    return replace(fit, coefficients=slopes, errors=np.zeros(len(slopes)))


def multiplier(like: Factor, polynomial: PiecewisePolynomial) -> Factor:
    """The factor that multiplies by `polynomial`, on the basis of `like`."""
    if polynomial.coefficients.shape == (1, 1):
        return float(polynomial.coefficients[0, 0]) * Identity(like.basis)  # type: ignore[no-any-return]
    assert isinstance(like.basis, MultiplyingBasis)
    return like.basis.polynomial_multiplier(polynomial)


def is_zero(coefficient: Factor) -> bool:
    """Whether arithmetic has left exactly nothing."""
    return coefficient == 0.0 * Identity(coefficient.basis)  # type: ignore[no-any-return]


def normalised(line: Line, word: Word) -> Iterator[Word]:
    """The same word with D^T in the place of D, or with its one derivative on the right."""
    (left, right), B = word
    if left == -1 and right and any(line.neumann) and not B.is_pointwise():
        raise ArgumentError(_NONLOCAL_REFUSAL)
    if left == -1 and (right or not any(line.neumann)):
        left, B = 1, -B
    has_plain_derivative = left == -1 or (left == 1 and not any(line.neumann))
    if has_plain_derivative and not right and (slope := slope_of(B)):
        yield DRIFT, -left * B
        yield POTENTIAL, -left * slope
    else:
        yield (left, right), B


def word_product(line: Line, first: Word, second: Word) -> Iterator[Word]:
    """first @ second."""
    ((left, after), B), ((before, right), C) = first, second
    if (order := abs(left) + after + abs(before) + right) > 2:
        raise ArgumentError(ORDER_REFUSAL.format(order=order))
    if (before, right) == TRANSPORT and any(line.neumann):
        raise ArgumentError(NEUMANN_REFUSAL)
    yield from _moved_outwards(left, -B if before == 1 else B, after + abs(before), C, right)


def _moved_outwards(left: int, B: Factor, between: int, C: Factor, right: int) -> Iterator[Word]:
    """The word with this many derivatives between B and C, by Leibniz's rule."""
    if is_zero(B) or is_zero(C):
        return
    if not between:
        yield (left, right), B @ C
    elif not right and (slope := slope_of(C)):  # D C = C D + C'
        yield from _moved_outwards(left, B, between - 1, C, 1)
        yield from _moved_outwards(left, B, between - 1, slope, 0)
    elif not left and (slope := slope_of(B)):  # B D = D B - B'
        yield from _moved_outwards(-1, B, between - 1, C, right)
        yield from _moved_outwards(0, -slope, between - 1, C, right)
    else:
        raise ArgumentError(_ROUGH_REFUSAL)
