"""Evaluating a basis at quadrature nodes that lie between floats.

A basis takes points as floats. Far from 0, or in a narrow cell, the nearest float is a poor
stand-in for a node, and beside a cut it may lie on the wrong side of a jump. So the members are
evaluated at two neighbouring floats of the node's own cell, and interpolated linearly.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from .._types import Array

# Linear interpolation errs by the squared spacing times the second derivative over 8. For the
# degree 40 on a cell of width 1, Markov's inequality in L2 keeps that below this share of the norm.
_CURVATURE = 2.0**19


def exact_nodes(
    starts: Sequence[Fraction], offsets: Array, cuts: Array, domain: tuple[Any, Any]
) -> Array:
    """The nodes starts[i] + offsets[i, j], as rows (x, y, share) that stand for x + share (y - x).

    No cut may lie between a start and its nodes.
    """
    edges = _edges(cuts, domain)
    rounded = np.array([[float(start)] for start in starts])
    rests = np.array([[float(start - Fraction(float(start)))] for start in starts])
    # The edges are floats, so the float at or below a start is in the same cell as that start.
    below = np.where(rests < 0, np.nextafter(rounded, -np.inf), rounded)
    cell = np.searchsorted(edges[:-1], below, side="right") - 1
    first, last = np.nextafter(edges[cell], np.inf), np.nextafter(edges[cell + 1], -np.inf)
    x = np.clip(rounded + (rests + offsets), first, last)
    lacking = (rests + offsets) - (x - rounded)
    is_up = ((lacking > 0) | (x == first)) & (x < last)
    y = np.clip(np.nextafter(x, np.where(is_up, np.inf, -np.inf)), first, last)
    shares = np.divide(lacking, y - x, out=np.zeros(x.shape), where=y != x)
    # Beside an edge a node may lie beyond both floats, but only by rounding if it seems far off.
    shares = np.clip(shares, -2.0, 2.0)
    return np.stack([x, y, shares], axis=-1).reshape(-1, 3)


def at_nodes(function: Callable[[Array], Array], nodes: Array) -> Array:
    """The values, (nodes, ...), of a function of floats."""
    x, y, shares = np.ascontiguousarray(nodes.T)
    values = function(x)
    return np.asarray(values + (shares * (function(y) - values).T).T)


def misplacement(nodes: Array, cuts: Array, domain: tuple[Any, Any]) -> Array:
    """At each node, the relative error that `at_nodes` leaves in the members."""
    edges, x = _edges(cuts, domain), nodes[:, 0]
    widths = np.diff(edges)[np.searchsorted(edges[:-1], x, side="right") - 1]
    return np.asarray(np.minimum(_CURVATURE * (np.spacing(np.abs(x)) / widths) ** 2, 2.0))


def _edges(cuts: Array, domain: tuple[Any, Any]) -> Array:
    low, high = map(float, domain)
    return np.unique([low, *cuts[(low < cuts) & (cuts < high)], high])
