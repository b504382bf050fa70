"""Interpolation of a function of several variables on a tensor grid of Gauss nodes."""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any, final

import numpy as np

from adaptens import Basis
from adaptens.toolkit import ArgumentError, Array, UserFunction, gauss, legendre_values, reserve

from .hermite import root_density
from .rows import EPS, frobenius

MAX_GRID = 2**21
EDGE = 20  # where an infinite domain is cut off
_MAX_NODES = 24
_MAX_AXIS = 1024


@final
@dataclass(frozen=True, eq=False)
class Axis:
    """The points of a discrete variable, or `count` Gauss nodes between each two `edges`.

    An infinite domain is cut off. With `damped`, its nodes are weighed by the normal density.
    """

    part: Basis
    edges: tuple[Fraction, ...] = ()
    count: int = 1
    damped: bool = False

    @staticmethod
    def of(part: Basis, breaks: Sequence[Fraction], damped: bool) -> Axis:
        """The coarsest axis for `part`."""
        low, high = part.domain
        if part.size is not None and not part.contains(np.array([low + 0.5]))[0]:
            return Axis(part)
        ends = (
            Fraction(-EDGE if low == -math.inf else low),
            Fraction(EDGE if high == math.inf else high),
        )
        infinite = high - low == math.inf
        inner = {*breaks, *map(Fraction, range(-EDGE, EDGE, 4) if infinite else ())}
        edges = (ends[0], *sorted(x for x in inner if ends[0] < x < ends[1]), ends[1])
        return Axis(part, edges, damped=damped and infinite)

    @property
    def is_cut_off(self) -> bool:
        """Whether the domain goes on beyond the edges."""
        return self.part.domain[1] - self.part.domain[0] == math.inf

    @cached_property
    def widths(self) -> Array:
        """Of the pieces."""
        return np.array([float(b - a) for a, b in pairwise(self.edges)])

    @cached_property
    def nodes(self) -> Array:
        """Ascending."""
        if not self.edges:
            return self.part.domain[0] + np.arange(self.part.size or 0, dtype=np.float64)
        edges = np.array([float(edge) for edge in self.edges])[:, None]
        inside = np.nextafter(edges[:-1], np.inf), np.nextafter(edges[1:], -np.inf)
        return np.clip(edges[:-1] + self.widths[:, None] * gauss(self.count)[0], *inside).ravel()  # type: ignore[no-any-return]

    @cached_property
    def roots(self) -> Array:
        """The square roots of quadrature weights for the usual measure on such a domain."""
        if not self.edges:
            return np.abs(self.part.integrals(self.part.first(len(self.nodes))))
        roots = np.sqrt(np.outer(self.widths, gauss(self.count)[1])).ravel()
        if self.damped:
            return roots * root_density(self.nodes)
        return roots * math.sqrt(self.part.mass / self.widths.sum())

    @cached_property
    def transform(self) -> Array:
        """From the values on a piece to its orthonormal Legendre coefficients."""
        nodes, weights = gauss(self.count)
        forward = legendre_values(nodes, self.count)
        rough = forward.T * weights
        return rough + (np.eye(self.count) - rough @ forward) @ rough

    @cached_property
    def lebesgue(self) -> float:
        """By how much interpolation may magnify the largest value. It does so at the ends."""
        return float(np.abs(legendre_values(np.zeros(1), self.count) @ self.transform).sum())

    def interpolate(self, values: Array, t: Array) -> Array:
        """From values at the nodes to those at the positions t of each piece, on the first axis."""
        matrix = legendre_values(t, self.count) @ self.transform
        moved = matrix @ values.reshape(len(self.widths), self.count, -1)
        return moved.reshape(-1, *values.shape[1:])

    def halved(self, which: Any) -> Axis:
        """With the marked pieces bisected."""
        middles = [
            (a + b) / 2 for (a, b), own in zip(pairwise(self.edges), which, strict=True) if own
        ]
        return replace(self, edges=tuple(sorted([*self.edges, *middles])))


@final
@dataclass(frozen=True, eq=False)
class Grid:
    """A function's values on the axes, and the distance of their interpolant from it.

    Attributes:
        largest: A bound of that distance at any point between the edges.
        error: A bound of it in L2.
    """

    axes: tuple[Axis, ...]
    values: Array
    largest: float
    error: float
    guaranteed: bool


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
    # Between neighbouring floats, the samples cannot tell which side a value belongs to.
    inside = all(
        math.nextafter(a, math.inf) < float(b) for x in coarse for a, b in pairwise(x.edges)
    )
    return Grid(tuple(axes), values, largest, error, (proved and inside) or not found)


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
    continuous = sum(bool(axis.edges) for axis in coarse)
    most = int((MAX_GRID / _points(coarse)) ** (1 / max(continuous, 1)))
    counts = range(1, min(max(most, 2), _MAX_NODES) + 1)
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
