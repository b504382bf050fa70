"""Interpolation of a function of several variables on a tensor grid of Gauss nodes."""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, final

import numpy as np

from adaptens.toolkit import ArgumentError, Array, UserFunction, gauss, reserve
from adaptens.toolkit.provisional import EPS, close_breaks_caveat, frobenius, sampling_caveats

from .axis import Axis

MAX_GRID = 2**21
_MAX_NODES = 24
_MAX_AXIS = 1024


@final
@dataclass(frozen=True, eq=False)
class Grid:
    """A function's values on the axes, and the distance of their interpolant from it.

    Attributes:
        largest: A bound of that distance at any point between the edges.
        error: A bound of it in L2.
        guaranteed: Whether both bounds are proved.
    """

    axes: tuple[Axis, ...]
    values: Array
    largest: float
    error: float
    guaranteed: bool


def grid_caveats(
    function: UserFunction, coarse: Sequence[Axis], factor: str | None = None
) -> tuple[str, ...]:
    """Why the grid that `interpolated` makes from the axes `coarse` is not `guaranteed`."""
    if not any(axis.edges for axis in coarse):
        return ()
    caveats = sampling_caveats(function, factor, _max_count(coarse))
    if _has_close_edges(coarse):
        caveats += (close_breaks_caveat(function, factor),)
    return caveats


def _has_close_edges(axes: Sequence[Axis]) -> bool:
    """Between neighbouring floats, the samples cannot tell which side a value belongs to."""
    return any(math.nextafter(a, math.inf) >= float(b) for x in axes for a, b in pairwise(x.edges))


def _max_count(coarse: Sequence[Axis]) -> int:
    """The most nodes on a piece for which the grid still fits."""
    continuous = sum(bool(axis.edges) for axis in coarse)
    fitting = int((MAX_GRID / _points(coarse)) ** (1 / max(continuous, 1)))
    return min(max(fitting, 2), _MAX_NODES)


def of_variables(function: UserFunction, count: int) -> UserFunction:
    """A callable of one argument gets an (n, variables) array; any other one argument each."""
    given = function.given
    if count == 1 or given is None or _accepts(given, count) or not _accepts(given, 1):
        return function

    def stacked(*coordinates: Any) -> Any:
        return given(np.stack(coordinates, axis=-1))

    return UserFunction(stacked, function.breaks, function.derivative_bound, function.name)


def _accepts(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # it shows no signature
        pass
    return True


def sample(function: UserFunction, axes: Sequence[Axis]) -> Array:
    """The values on the grid."""
    points = math.prod(len(axis.nodes) for axis in axes)
    reserve(points * (2 * len(axes) + 2), "samples on a product basis", "use more modes")
    return function(*np.ix_(*(axis.nodes for axis in axes)))


def weighted(values: Array, axes: Sequence[Axis]) -> Array:
    """Values whose l2 norm is the function's L2 norm."""
    for roots in np.ix_(*(axis.roots for axis in axes)):
        values = values * roots
    return values


def interpolated(function: UserFunction, coarse: Sequence[Axis]) -> Grid:
    """Bisect the pieces of each axis until only rounding is left, or the grid is full."""
    axes, proved = _with_nodes(function, coarse)
    history: list[float] = []
    for _ in range(48):
        values = sample(function, axes)
        found = {
            k: _misfit(function, axes, values, k, proved) for k, a in enumerate(axes) if a.edges
        }
        history.append(sum(error for _, error, _ in found.values()))
        if len(history) > 30 and history[-1] > 0.9 * max(history[-24:-12]) > 0:
            raise ArgumentError(f"{function.name} seems unbounded, and not square-integrable")
        finer = list(axes)
        for k, (_, _, is_open) in sorted(found.items(), key=lambda item: -item[1][0].max()):
            trial = [*finer[:k], axes[k].halved(is_open), *finer[k + 1 :]]
            if _points(trial) <= MAX_GRID and len(trial[k].nodes) <= _MAX_AXIS:
                finer = trial
        if _points(finer) == _points(axes):
            break
        measured, axes = axes, finer
    else:
        axes = measured
    # Each variable's error passes through the interpolation in the variables before it.
    largest, gain = 0.0, 1.0
    for k, (peaks, _, _) in found.items():
        largest += gain * float(peaks.max())
        gain *= axes[k].lebesgue if proved else 1.0
    mass = math.prod(axis.part.mass for axis in axes)
    error = largest * math.sqrt(mass) if proved else history[-1]
    guaranteed = (proved and not _has_close_edges(coarse)) or not found
    return Grid(tuple(axes), values, largest, error, guaranteed)


def _points(axes: Sequence[Axis]) -> int:
    return math.prod(len(axis.nodes) for axis in axes)


def _remainder(function: UserFunction, count: int, widths: Array) -> Array:
    """Interpolation at n Gauss nodes of width h errs by at most M_n h^n n! / (2n)!."""
    factor = math.factorial(count) / math.factorial(2 * count)
    root = function.derivative_bound(count) ** (1 / count) * factor ** (1 / count)
    with np.errstate(over="ignore"):
        return (root * widths) ** count  # type: ignore[no-any-return]


def _with_nodes(function: UserFunction, coarse: Sequence[Axis]) -> tuple[list[Axis], bool]:
    """As many nodes as fit, or as serve best by the derivative bounds, and whether those do."""
    counts = range(1, _max_count(coarse) + 1)
    usable = [n for n in counts if math.isfinite(function.derivative_bound(n))]

    def best(axis: Axis) -> int:
        width = axis.widths.max(keepdims=True)
        return min(usable, key=lambda n: _remainder(function, n, width / 4)[0], default=counts[-1])

    return [replace(a, count=best(a)) if a.edges else a for a in coarse], bool(usable)


def _misfit(
    function: UserFunction, axes: Sequence[Axis], values: Array, k: int, proved: bool
) -> tuple[Array, float, Any]:
    """Along axis k: each piece's largest error, the L2 error, and which pieces to bisect."""
    axis, probes = axes[k], replace(axes[k], count=axes[k].count + 7)
    others = [*axes[:k], *axes[k + 1 :]]
    exact = np.moveaxis(sample(function, [*axes[:k], probes, *axes[k + 1 :]]), k, 0)
    misfit = exact - axis.interpolate(np.moveaxis(values, k, 0), gauss(probes.count)[0])
    pieces, sized = len(axis.widths), weighted(exact, [probes, *others])
    peaks, tops = (np.abs(own).reshape(pieces, -1).max(axis=1) for own in (misfit, exact))
    # Rounding a node moves the value by the slope times the spacing of floats.
    reach = np.abs(axis.nodes).reshape(pieces, -1).max(axis=1) / axis.widths
    noise = 64 * EPS * tops * (1 + np.minimum(reach, 1e3))
    uncounted = np.minimum(noise, 64 * EPS * tops.max())
    if proved:
        errors = _remainder(function, axis.count, axis.widths)
        moved = EPS * tops * np.minimum(reach, 1e9)
        if (peaks > errors + 1e3 * (noise + moved + EPS * tops.max())).any():
            raise ArgumentError(
                f"the values of {function.name} along variable {k} contradict "
                f"derivative_bound({axis.count}): correct it, or add the missing point to breaks"
            )
        is_open = errors > EPS * tops.max() / 1e3
        return errors + np.where(peaks > errors + uncounted, 2 * peaks, 0), 0.0, is_open
    shares = np.array(
        [frobenius(own) for own in np.split(weighted(misfit, [probes, *others]), pieces)]
    )
    rounding = (peaks <= uncounted) & (shares <= 64 * EPS * frobenius(sized))
    shares[rounding], peaks[rounding] = 0.0, 0.0
    is_open = (peaks > 4 * noise) & (shares > max(EPS * frobenius(sized), shares.max() / 1e3))
    return 2 * peaks, 4 * frobenius(shares), is_open
