"""Interpolation of a function of several variables on a tensor grid of Gauss nodes.

The error along each axis is found with the other variables held at their nodes, and the pieces with
the largest errors are bisected. If the function has derivative bounds, that error is the remainder
of polynomial interpolation, and samples at further nodes, the probes, only check the bounds.
Otherwise it is estimated from the probes. `recorded_grid` does better for a function with a record.

The values form an array with one axis for each variable, of the length of its nodes.
"""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, final

import numpy as np

from adaptens.toolkit import ArgumentError, Array, UserFunction, gauss, reserve
from adaptens.toolkit.provisional import (
    EPS,
    beyond_rounding,
    close_breaks_caveat,
    frobenius,
    sampling_caveats,
)

from .axis import Axis

MAX_GRID = 2**21  # points, whose values take 16 MiB
# On a piece. It equals the limit of `fit_piecewise`, with which a part may fit the interpolant.
_MAX_NODES = 24
# Nodes of one variable. It keeps one rough variable from taking up the whole grid.
_MAX_AXIS = 1024
MAX_ROUNDS = 48  # after so many bisections, a piece holds only a few floats


@final
@dataclass(frozen=True, eq=False)
class Grid:
    """A function's values on the axes, and the distance of their interpolant from it.

    Attributes:
        max_error: A bound of that distance at any point between the edges.
        error: A bound of it in L2.
        guaranteed: Whether both bounds are proved.
    """

    axes: tuple[Axis, ...]
    values: Array
    max_error: float
    error: float
    guaranteed: bool


def grid_caveats(
    function: UserFunction, coarse: Sequence[Axis], factor: str | None = None
) -> tuple[str, ...]:
    """Why the grid that `interpolated` has made from the axes `coarse` is not `guaranteed`."""
    if not any(axis.edges for axis in coarse):
        return ()
    caveats = sampling_caveats(function, factor, max_count(coarse))
    if has_close_edges(coarse):
        caveats += (close_breaks_caveat(function, factor),)
    return caveats


def has_close_edges(axes: Sequence[Axis]) -> bool:
    """Whether a piece holds so few floats that its polynomial can vanish at all of them."""
    pieces = (piece for axis in axes for piece in pairwise(axis.edges))
    return any(b - a < _MAX_NODES * math.ulp(max(-a, b)) for a, b in pieces)


def max_count(coarse: Sequence[Axis]) -> int:
    """The most nodes on a piece for which the grid still fits."""
    continuous = sum(bool(axis.edges) for axis in coarse)
    fitting = int((MAX_GRID / _points(coarse)) ** (1 / max(continuous, 1)))
    return min(max(fitting, 2), _MAX_NODES)


def of_variables(function: UserFunction, count: int) -> UserFunction:
    """`function`, taking one argument for each of `count` variables.

    A callable that accepts a single argument instead is given an (n, variables) array.
    """
    given = function.given
    if count == 1 or given is None or not _accepts(given, 1):
        return function
    if _accepts(given, count):
        if defaults := _defaults_among(given, count):
            warnings.warn(
                f"{function.name} gets one argument for each of its {count} variables, in place of "
                f"the default of {defaults[0]}. If it takes one array of points, write the others "
                "after a *, as in lambda p, *, c=c: ...",
                stacklevel=2,
            )
        return function

    def stacked(*coordinates: Any) -> Any:
        return given(np.stack(coordinates, axis=-1))

    bound = function.derivative_bound if function.guaranteed else None
    return UserFunction(stacked, function.breaks, bound, function.name)


def _accepts(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # it shows no signature
        pass
    return True


def _defaults_among(function: Any, count: int) -> list[str]:
    """The names of those of its first `count` positional arguments that have a default."""
    try:
        first = list(inspect.signature(function).parameters.values())[:count]
    except ValueError:
        return []
    return [p.name for p in first if p.default is not p.empty and p.kind is not p.KEYWORD_ONLY]


def reserve_samples(axes: Sequence[Axis]) -> None:
    """Refuse a grid whose points and values do not fit in memory."""
    points = math.prod(len(axis.nodes) for axis in axes)
    reserve(points * (2 * len(axes) + 2), "samples on a product basis", "use more modes")


def sample(function: UserFunction, axes: Sequence[Axis]) -> Array:
    """The values on the grid."""
    reserve_samples(axes)
    return function(*np.ix_(*(axis.nodes for axis in axes)))


def weighted(values: Array, axes: Sequence[Axis]) -> Array:
    """Values whose l2 norm is the function's L2 norm."""
    for k, axis in enumerate(axes):
        values = np.moveaxis(axis.weighted(np.moveaxis(values, k, 0)), 0, k)
    return values


def sampled_grid(function: UserFunction, coarse: Sequence[Axis]) -> Grid:
    """Bisect the pieces of each axis until only rounding is left, or the grid is full."""
    axes, proved = _with_nodes(function, coarse)
    l2_errors: list[float] = []
    for _ in range(MAX_ROUNDS):
        values = sample(function, axes)
        axis_errors = {
            k: _axis_error(function, axes, values, k, proved) for k, a in enumerate(axes) if a.edges
        }
        l2_errors.append(sum(error for _, error, _ in axis_errors.values()))
        # Even beside a singularity, 12 bisections lower the L2 error if the function has a norm.
        if len(l2_errors) > 30 and l2_errors[-1] > 0.9 * max(l2_errors[-24:-12]) > 0:
            raise ArgumentError(f"{function.name} seems unbounded, and not square-integrable")
        worst_first = sorted(axis_errors.items(), key=lambda item: -item[1][0].max())
        finer = bisected(axes, {k: to_bisect for k, (_, _, to_bisect) in worst_first})
        if finer is None:
            break
        measured, axes = axes, finer
    else:
        axes = measured
    # Each variable's error passes through the interpolation in the variables before it.
    max_error, amplification = 0.0, 1.0
    for k, (peaks, _, _) in axis_errors.items():
        max_error += amplification * float(peaks.max())
        amplification *= axes[k].lebesgue_constant if proved else 1.0
    mass = math.prod(axis.part.mass for axis in axes)
    error = max_error * math.sqrt(mass) if proved else l2_errors[-1]
    if proved:
        function.require_useful_bounds(error)
    guaranteed = (proved and not has_close_edges(coarse)) or not axis_errors
    return Grid(tuple(axes), values, max_error, error, guaranteed)


def bisected(axes: Sequence[Axis], marked: Mapping[int, Any]) -> list[Axis] | None:
    """The axes with the marked pieces halved, axis by axis while the grid fits; None if none is."""
    finer = list(axes)
    for k, pieces in marked.items():
        trial = [*finer[:k], axes[k].halved(pieces), *finer[k + 1 :]]
        if _points(trial) <= MAX_GRID and len(trial[k].nodes) <= _MAX_AXIS:
            finer = trial
    return finer if _points(finer) > _points(axes) else None


def check_derivative_bound(function: UserFunction, axes: Sequence[Axis]) -> None:
    """Refuse derivative bounds that samples on these pieces contradict."""
    axes, has_bounds = _with_nodes(function, [replace(axis, count=1) for axis in axes])
    values = sample(function, axes) if has_bounds else None
    for k, axis in enumerate(axes):
        if axis.edges and values is not None:
            _axis_error(function, axes, values, k, True)


def unproved_misfit(
    function: UserFunction, axes: Sequence[Axis], values: Array
) -> tuple[float, float]:
    """What probes show of the interpolant's error beyond rounding: at any point, and in L2."""
    errors = [_axis_error(function, axes, values, k, False) for k, a in enumerate(axes) if a.edges]
    return sum(float(peaks.max()) for peaks, _, _ in errors), sum(l2 for _, l2, _ in errors)


def _points(axes: Sequence[Axis]) -> int:
    return math.prod(len(axis.nodes) for axis in axes)


def _remainder(function: UserFunction, count: int, widths: Array) -> Array:
    """Interpolation at n Gauss nodes of width h errs by at most M_n h^n n! / (2n)!."""
    gauss_constant = math.factorial(count) / math.factorial(2 * count)
    root = function.derivative_bound(count) ** (1 / count) * gauss_constant ** (1 / count)
    with np.errstate(over="ignore"):
        return (root * widths) ** count  # type: ignore[no-any-return]


def _with_nodes(function: UserFunction, coarse: Sequence[Axis]) -> tuple[list[Axis], bool]:
    """The axes with their numbers of nodes, and whether derivative bounds prove the errors.

    With such bounds, an axis gets the number whose remainder is least after two bisections.
    Otherwise it gets as many as fit.
    """
    counts = range(1, max_count(coarse) + 1)
    usable = [n for n in counts if math.isfinite(function.derivative_bound(n))]

    def best(axis: Axis) -> int:
        width = axis.widths.max(keepdims=True)
        return min(usable, key=lambda n: _remainder(function, n, width / 4)[0], default=counts[-1])

    return [replace(a, count=best(a)) if a.edges else a for a in coarse], bool(usable)


def _axis_error(
    function: UserFunction, axes: Sequence[Axis], values: Array, k: int, proved: bool
) -> tuple[Array, float, Any]:
    """Along axis k: each piece's largest error, the L2 error, and which pieces to bisect."""
    # Seven more nodes give a rule that measures the misfit, away from the nodes that were fitted.
    axis, probes = axes[k], replace(axes[k], count=axes[k].count + 7)
    others = [*axes[:k], *axes[k + 1 :]]
    exact = np.moveaxis(sample(function, [*axes[:k], probes, *axes[k + 1 :]]), k, 0)
    misfit = exact - axis.interpolate(np.moveaxis(values, k, 0), gauss(probes.count)[0])
    pieces, norm = len(axis.widths), frobenius(weighted(exact, [probes, *others]))
    max_misfits = np.abs(misfit).reshape(pieces, -1).max(axis=1)
    magnitudes = np.abs(exact).reshape(pieces, -1).max(axis=1)
    # Rounding a node moves the value by the slope times the spacing of floats, so a piece that is
    # narrow and far from 0 loses digits. 64 roundings allow for the callable and the interpolation.
    conditioning = np.abs(axis.nodes).reshape(pieces, -1).max(axis=1) / axis.widths
    rounding_level = 64 * EPS * magnitudes * (1 + np.minimum(conditioning, 1e3))
    l2_misfits = np.array(
        [frobenius(piece) for piece in np.split(weighted(misfit, [probes, *others]), pieces)]
    )
    if proved:
        errors = _remainder(function, axis.count, axis.widths)
        node_rounding = EPS * magnitudes * np.minimum(conditioning, 1e9)
        # The wide margin keeps a callable that loses some digits from being refused.
        margin = 1e3 * (rounding_level + node_rounding + EPS * magnitudes.max())
        if (max_misfits > errors + margin).any():
            raise ArgumentError(
                f"the values of {function.name} along variable {k} contradict "
                f"derivative_bound({axis.count}): correct it, or add the missing point to breaks"
            )
        to_bisect = errors > EPS * magnitudes.max() / 1e3
        # A misfit that the remainder does not explain is counted, twice for the points not probed.
        is_noisy = beyond_rounding(frobenius(l2_misfits), norm) > 0
        is_noisy = is_noisy | (max_misfits > 16 * EPS * magnitudes.max())  # for a multiplier
        return (
            errors + np.where(is_noisy & (max_misfits > errors), 2 * max_misfits, 0),
            0.0,
            to_bisect,
        )
    is_rounding = max_misfits <= np.minimum(rounding_level, 64 * EPS * magnitudes.max())
    is_rounding &= beyond_rounding(frobenius(l2_misfits[is_rounding]), norm) == 0
    l2_misfits[is_rounding], max_misfits[is_rounding] = 0.0, 0.0
    # Pieces whose errors are a thousand times below the worst wait for a later round.
    is_large = l2_misfits > max(EPS * norm, l2_misfits.max() / 1e3)
    to_bisect = (max_misfits > 4 * rounding_level) & is_large
    # The factors are margins for what the probes miss.
    return 2 * max_misfits, 4 * frobenius(l2_misfits), to_bisect
