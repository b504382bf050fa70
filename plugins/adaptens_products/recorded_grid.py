"""Interpolation on a tensor grid, with the errors that the function's record proves.

The pieces of the axes form boxes, and the record bounds the error along each axis on each box. The
pieces with the largest errors are bisected. The samples are the callable's, so what rounding does
to them is measured, and counted too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from itertools import pairwise

import numpy as np

from adaptens.toolkit import Array, Integers, UserFunction
from adaptens.toolkit.provisional import EPS, LOOSE, WEAK_PROOF, BoxBounds, frobenius, scattered

from .axis import Axis
from .grid import (
    MAX_ROUNDS,
    Grid,
    bisected,
    check_derivative_bound,
    max_count,
    sample,
    sampled_grid,
    unproved_misfit,
    weighted,
)

_CHECKS = 128  # the fewest nodes at which the callable is compared with its record
_UNBOUNDED_ROUNDS = 10  # an error that is still infinite after so many bisections is a pole's
_NEGLIGIBLE = EPS / 1e3  # of the largest value; interpolation along other axes magnifies an error


def interpolated(function: UserFunction, coarse: Sequence[Axis]) -> Grid:
    """The grid that the record proves, unless one from the samples is far more accurate."""
    grid = _recorded_grid(function, coarse) if any(axis.edges for axis in coarse) else None
    if grid is None:
        return sampled_grid(function, coarse)
    check_derivative_bound(function, grid.axes)
    if not grid.error <= WEAK_PROOF * frobenius(weighted(grid.values, grid.axes)):
        other = sampled_grid(function, coarse)
        if not grid.error <= 30 * other.error:
            function.drop_record(LOOSE if grid.error < math.inf else "could not be bounded")
            return other
    return grid


def _spans(axis: Axis) -> list[tuple[Fraction, Fraction]]:
    return list(pairwise(axis.edges)) or [(Fraction(x),) * 2 for x in axis.nodes.tolist()]


def _recorded_grid(function: UserFunction, coarse: Sequence[Axis]) -> Grid | None:
    ranges = [(spans[0][0], spans[-1][1]) for spans in map(_spans, coarse)]
    if (boxes := BoxBounds.of(function, ranges)) is None:
        return None
    axes = [
        Axis.of(a.part, more, a.normal_weights)
        for a, more in zip(coarse, boxes.breaks, strict=True)
    ]
    if not boxes.can_be_sampled([span for axis in axes for span in pairwise(axis.edges)]):
        return None
    axes = _with_nodes(boxes, axes)
    for round_ in range(1, MAX_ROUNDS + 1):
        values, importance = sample(function, axes), _on_boxes([a.largest_roots for a in axes])
        size = float((_largest_on_boxes(values, axes) * importance).max())
        negligible = _NEGLIGIBLE * size / importance
        counts = sorted({axis.count for axis in axes})
        by_count = boxes.on_boxes(list(map(_spans, axes)), counts, negligible)
        errors = [by_count[counts.index(axis.count), k] for k, axis in enumerate(axes)]
        if round_ == _UNBOUNDED_ROUNDS and not np.isfinite(errors).all():
            function.drop_record("could not be bounded")
            return None
        finer = bisected(axes, _marked(axes, [e * importance for e in errors], _NEGLIGIBLE * size))
        if finer is None or round_ == MAX_ROUNDS or boxes.is_spent:
            break
        axes = finer

    places = _checked_nodes(axes)
    root_masses = _on_boxes([axis.root_masses for axis in axes])
    # A box's own values set its scale, or else the function's norm does; never a peak elsewhere.
    mean_size = frobenius(weighted(values, axes)) / frobenius(root_masses / importance)
    sizes = np.maximum(_largest_on_boxes(values, axes), mean_size / importance)
    checked = tuple(place // a.count for place, a in zip(places, axes, strict=True))
    points = [axis.nodes[place] for axis, place in zip(axes, places, strict=True)]
    if (rounding := boxes.sampling_error(points, sizes[checked])) is None:
        return None
    # An error passes through the interpolation along its own axis, and along those before it.
    max_errors, amplification = np.zeros(importance.shape), 1.0
    for axis, along in zip(axes, errors, strict=True):
        own = axis.lebesgue_constant if axis.edges else 1.0
        max_errors, amplification = (
            max_errors + amplification * (1 + own) * along,
            amplification * own,
        )
    max_misfit, l2_misfit = unproved_misfit(function, axes, values)
    noise = rounding * _largest_on_boxes(values, axes).max()
    max_error = float(max_errors.max()) + max_misfit + amplification * noise
    # In L2, interpolation at Gauss nodes magnifies nothing.
    with np.errstate(invalid="ignore"):
        l2_errors = (2 * sum(errors) + rounding * sizes) * root_masses
    error = frobenius(l2_errors) + l2_misfit if np.isfinite(l2_errors).all() else math.inf
    # An error that comes from a bound at every point holds under any measure.
    uniform = max_error * math.sqrt(math.prod(axis.part.mass for axis in axes))
    is_rounding = uniform <= 4 * EPS * frobenius(weighted(values, axes))
    return Grid(tuple(axes), values, max_error, uniform if is_rounding else error, True)


def _checked_nodes(axes: Sequence[Axis]) -> list[Integers]:
    """For each axis, the positions of some nodes of the grid, with one at least in every box.

    Rounding may spoil the callable on a whole box, where the samples then look smooth.
    """
    shape = [len(axis.nodes) // axis.count for axis in axes]
    boxes = math.prod(shape)
    pieces = np.unravel_index(np.arange(max(boxes, _CHECKS)) % boxes, shape)
    return [
        piece * axis.count + (scattered(len(piece), k) * axis.count).astype(int)
        for k, (axis, piece) in enumerate(zip(axes, pieces, strict=True))
    ]


def _with_nodes(boxes: BoxBounds, axes: Sequence[Axis]) -> list[Axis]:
    """The axes with as many nodes as fit, or as few as make a polynomial exact."""
    counts, spans = range(1, max_count(axes) + 1), list(map(_spans, axes))
    # Only breaks are worth a look at single boxes, and only if they are few.
    shape = tuple(map(len, spans))
    if math.prod(shape) > 256:
        spans, shape = [[(s[0][0], s[-1][1])] for s in spans], (1,) * len(axes)
    errors = boxes.on_boxes(spans, counts, np.full(shape, np.finfo(float).max))
    is_exact = errors.reshape(len(counts), len(axes), -1).max(axis=2) == 0
    is_exact[-1] = True
    return [
        replace(axis, count=counts[int(is_exact[:, k].argmax())]) if axis.edges else axis
        for k, axis in enumerate(axes)
    ]


def _on_boxes(by_piece: Sequence[Array]) -> Array:
    return np.asarray(np.maximum(reduce(np.multiply.outer, by_piece), 1e-280))


def _largest_on_boxes(values: Array, axes: Sequence[Axis]) -> Array:
    shape = [n for axis in axes for n in (len(axis.nodes) // axis.count, axis.count)]
    return np.asarray(np.abs(values).reshape(shape).max(axis=tuple(range(1, len(shape), 2))))


def _marked(axes: Sequence[Axis], errors: Sequence[Array], negligible: float) -> dict[int, Array]:
    """Which pieces to bisect, for each axis, the worst axis first."""
    peaks = {
        k: np.moveaxis(errors[k], k, 0).reshape(len(axis.widths), -1).max(axis=1)
        for k, axis in enumerate(axes)
        if axis.edges
    }
    marked = {}
    for k in sorted(peaks, key=lambda k: -peaks[k].max()):
        holds_floats = axes[k].widths > 2.0**-36 * np.abs(axes[k].nodes[:: axes[k].count])
        # Pieces whose errors are a million times below the worst wait for a later round.
        is_large = peaks[k] >= peaks[k][holds_floats].max(initial=0) / 1e6
        marked[k] = holds_floats & is_large & (peaks[k] > negligible)
    return marked
