"""Intervals with exact ends, called spans, and the samples of a callable inside them.

A span's ends are fractions, so that a break such as 1/3 is never moved. Arrays hold spans as rows
(left end, right end, width) of floats; the width is rounded by itself, and so keeps its digits.
"""

from __future__ import annotations

from fractions import Fraction
from itertools import pairwise

import numpy as np

from .._linalg.rounding import EPS
from .._resources import count_operations
from .._types import Array, Mask
from .user_function import UserFunction

Span = tuple[Fraction, Fraction]
Ends = tuple[float, float] | Span

# With more floats in a span, their values fix a polynomial of degree 30 to a small factor.
_FEW_FLOATS = 1024


def smooth_spans(function: UserFunction, domain: Ends) -> list[Span]:
    """The domain, cut at the breaks of `function`."""
    low, high = map(Fraction, domain)
    return list(pairwise([low, *(x for x in function.breaks if low < x < high), high]))


def span_ends(spans: list[Span]) -> Array:
    """The left end, right end and width of each span, (spans, 3)."""
    return np.array([[float(a), float(b), float(b - a)] for a, b in spans])


def cut_span(span: Span, parts: int, domain: Span) -> list[Span]:
    """Nearly equal parts. The new edges are dyadic in the domain, which wavelets resolve soon."""
    if parts == 1:
        return [span]
    low, length = domain[0], domain[1] - domain[0]
    start, step = (span[0] - low) / length, (span[1] - span[0]) / (length * parts)
    # 32 to 128 points of the dyadic grid fall in each part.
    grid = 1 << (6 + step.denominator.bit_length() - step.numerator.bit_length())
    first, stride, spacing = round(start * grid * parts), round(step * grid * parts), length / grid
    inner = [low + (first + j * stride) // parts * spacing for j in range(1, parts)]
    return list(pairwise([span[0], *inner, span[1]]))


def points_inside(ends: Array, t: Array) -> Array:
    """The relative positions t of each span, (spans, len(t)), kept off its ends."""
    inside = np.nextafter(ends[:, :1], np.inf), np.nextafter(ends[:, 1:2], -np.inf)
    return np.clip(ends[:, :1] + ends[:, 2:] * t, *inside)


def scattered(count: int, dimension: int = 0) -> Array:
    """Evenly spread positions in (0, 1) that avoid round numbers, and differ between dimensions."""
    step = (np.sqrt(2.0) + dimension) ** 0.5 if dimension else (np.sqrt(5.0) - 1) / 2
    return np.asarray(np.arange(1, count + 1) * step % 1)


def sample(function: UserFunction, ends: Array, t: Array) -> tuple[Array, Array]:
    """The values at the relative positions t of each span, (spans, len(t)).

    Also returns, for each span, how much rounding the points and the values may have changed them.
    """
    values = function(points_inside(ends, t))
    count_operations(2 * values.size * len(t))
    # Rounding a point moves the value by the slope times the spacing of floats.
    conditioning = np.minimum(np.maximum(-ends[:, 0], ends[:, 1]) / ends[:, 2], 1e9)
    least, most = values.min(axis=1), values.max(axis=1)
    return values, EPS * np.maximum(-least, most) + EPS * conditioning * (most - least)


def holds_few_floats(ends: Array, count: int = _FEW_FLOATS) -> Mask:
    """Which spans are so narrow that a polynomial may hide between their floats."""
    return np.asarray(ends[:, 2] < count * np.spacing(np.abs(ends[:, :2]).max(axis=1)))


def holds_no_float(ends: Array) -> Mask:
    """Which spans can be sampled only at their ends, where a value may belong to either side."""
    return np.nextafter(ends[:, 0], np.inf) >= ends[:, 1]
