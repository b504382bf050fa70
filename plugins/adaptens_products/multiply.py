"""Multiplication by a bounded function of several variables.

The function is interpolated on a grid, and the interpolant is separated into a sum of products of
functions of one variable. Each of these becomes a multiplier on its part. A term is applied to a
frame on a box, one axis after the other, and the terms' images are added.

The spectral bounds are the range of the function: that of the interpolant, widened by its error,
and on an infinite domain that of samples further out.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

import adaptens
from adaptens import Basis, Factor
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Bounds,
    Coefficients,
    Identity,
    Indices,
    UserFunction,
    gather,
    union,
)
from adaptens.toolkit.provisional import (
    EPS,
    MultiplyingBasis,
    PointBasis,
    UnboundedBasis,
    caveat_subject,
    check_norm,
    far_growth,
    far_range,
    far_range_caveats,
    frobenius,
    multiplier_bounds,
    optional_norm,
    remaining_tolerance,
    truncated_rows,
)

from .axis import CUTOFF, Axis, unbounded_part_caveats
from .boxes import Box, all_rows, sum_of_products
from .expansion import listed_values
from .grid import MAX_GRID, Grid, grid_caveats, of_variables
from .interpolant import Interpolant
from .product import Product
from .recorded_grid import interpolated
from .separation import Separated


def multiply_factor(
    basis: Product,
    *,
    function: Any,
    breaks: Any = None,
    derivative_bound: Callable[[int], float] | None = None,
    norm_bound: float | None = None,
) -> Factor:
    """The factor that multiplies by `function`."""
    given = UserFunction(function, breaks, derivative_bound)
    return _multiplier(basis, given, optional_norm(norm_bound))


def _multiplier(basis: Product, given: UserFunction, norm_bound: float) -> Factor:
    function = of_variables(given, len(basis.parts))
    axes = [Axis.of(part, function.breaks, normal_weights=False) for part in basis.parts]
    if function.constant is not None:
        check_norm("norm_bound", norm_bound, abs(function.constant))
        return function.constant * Identity(basis)  # type: ignore[no-any-return]
    if all(isinstance(part, PointBasis) for part in basis.parts):
        values = listed_values(function, axes).ravel()
        check_norm("norm_bound", norm_bound, float(np.abs(values).max()))
        return adaptens.factor("diagonal", basis, values=values)
    if any(part.gram(part.first(2)) is not None for part in basis.parts):
        raise ArgumentError('"multiply" on a product needs parts that are orthonormal in L2')
    far = [_far_range(function, axes, k) for k, axis in enumerate(axes) if axis.is_cut_off]
    grid = interpolated(function, axes)
    if not grid.guaranteed:
        _refuse_poles(function, grid)
    separated = Separated.of(grid, uniform=range(len(axes)))
    near, widening = _near_range(separated)
    value_range = min(low for low, _ in [near, *far]), max(high for _, high in [near, *far])
    proved = grid.guaranteed and not far
    beyond = far_growth(function, [part.domain for part in basis.parts], CUTOFF) if far else None
    reached = float(np.abs(grid.values).max())
    bounds = multiplier_bounds(function, norm_bound, value_range, widening, proved, beyond, reached)
    terms = [
        (weight, [_on_part(part, separated.arguments(k, t)) for k, part in enumerate(basis.parts)])
        for t, weight in enumerate(separated.weights.tolist())
    ]
    if not all(F.bounds().guaranteed for F in terms[0][1]):  # a part's tails may have been cut off
        bounds = replace(bounds, guaranteed=False)
    caveats = [
        *grid_caveats(function, axes, "multiply"),
        *(far_range_caveats(given, norm_bound) if beyond and not beyond.is_bounded else ()),
        *unbounded_part_caveats(caveat_subject(given, "multiply"), axes),
        *(text for _, factors in terms for factor in factors for text in factor.caveats()),
    ]
    distinct = tuple(dict.fromkeys(caveats))
    return ProductMultiplier(basis, terms, separated.max_error, bounds, grid.guaranteed, distinct)


def _far_range(function: UserFunction, axes: list[Axis], k: int) -> tuple[float, float]:
    """The range of samples far out along variable k, with the others at a few of their nodes."""
    # Irregular, so that no symmetry hides the growth.
    positions = np.array([0.13, 0.41, 0.53, 0.87])
    points = [axis.nodes[(positions * len(axis.nodes)).astype(int)] for axis in axes]
    return far_range(lambda x: function(*points[:k], x[:, None], *points[k + 1 :]), function.name)


def _refuse_poles(function: UserFunction, grid: Grid) -> None:
    """Where bisection has gone deep and the interpolant still misses by much, there is a pole."""
    deep = any(a.edges and a.widths.min() < 1e-9 * a.widths.sum() for a in grid.axes)
    typical = frobenius(np.asarray(np.median(np.abs(grid.values))))
    # A jump also draws bisection, but its values and its misfit stay near the typical size.
    if deep and grid.max_error > 8 * typical and np.abs(grid.values).max() > 30 * typical > 0:
        raise ArgumentError(f"{function.name} seems unbounded: it must be bounded")


def _near_range(separated: Separated) -> tuple[tuple[float, float], float]:
    """Bounds of the function between the edges, and by how much they may be too wide."""
    axes, columns, overshoot = separated.axes, list(separated.columns), 0.0
    continuous = [k for k, axis in enumerate(axes) if axis.edges]
    points = math.prod(len(axis.nodes) for axis in axes)
    # Samples for each node: as many as fit twice the largest grid. 1024 already give six digits.
    density = min((2 * MAX_GRID / points) ** (1 / len(continuous)), 1024)
    for k in continuous:
        count = axes[k].count
        steps = 1 if count <= 2 else int(density * count)
        # In the angle, a polynomial is a cosine sum. Bernstein's inequality bounds its curvature,
        # and so by what share of its amplitude an extremum can exceed the nearest sample.
        overshoot += 0 if count <= 2 else ((count - 1) * np.pi / steps) ** 2 / 8
        positions = (1 - np.cos(np.linspace(0, np.pi, steps + 1))) / 2
        columns[k] = axes[k].interpolate(columns[k], positions)
    values = sum_of_products(separated.weights, columns)
    amplification = math.prod(axes[k].lebesgue_constant for k in continuous)
    if overshoot < 0.9:  # near 1, the Lebesgue constants give the better bound
        widening = float(np.ptp(values)) / 2 * overshoot / (1 - overshoot)
    else:
        values = sum_of_products(separated.weights, separated.columns)
        widening = float(np.ptp(values)) / 2 * (amplification - 1)
    # A sum of so many terms may be rounded by 32 EPS.
    widening += separated.max_error + amplification * 32 * EPS * float(np.abs(values).max())
    return (float(values.min()) - widening, float(values.max()) + widening), widening


def _on_part(part: Basis, arguments: dict[str, Any]) -> Factor:
    """The multiplier by one function of one variable, given as the options of "multiply"."""
    function = arguments["function"]
    if isinstance(part, MultiplyingBasis) and isinstance(function, Interpolant):
        return part.polynomial_multiplier(function.fit)
    try:
        return adaptens.factor("multiply", part, **arguments)
    except ArgumentError:  # no plugin multiplies on this basis
        return _Sampled(part, UserFunction(**arguments))


@final
@dataclass(frozen=True, eq=False)
class _Sampled(Factor):
    """Multiplies on any basis by expanding the products anew, so its errors are estimates."""

    basis: Basis
    function: UserFunction

    def bounds(self) -> Bounds:
        values = self.function.values
        norm = self.function.derivative_bound(0) if values is None else np.abs(values).max()
        return Bounds(norm, symmetric=True)

    def caveats(self) -> tuple[str, ...]:
        return (
            f'No plugin offers factor("multiply") on the part {self.basis!r} of a product basis, '
            "so products there were only sampled; to get a proof, use a basis that has this "
            'factor, such as "legendre".',
        )

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        images, column_tol = [], tol / math.sqrt(2 * frame.shape[1])
        for column in frame.T:
            product = self._times_values(self.basis.synthesis(indices, column[:, None]))
            images.append(
                self.basis.expand(product).approximate(max(column_tol, EPS * frobenius(column)))
            )
        merged = union([image.indices for image in images])[0]
        values = np.stack([gather(image.indices, image.values, merged) for image in images], axis=1)
        error = math.hypot(*(image.error for image in images))
        return Coefficients(merged, values, error, error, guaranteed=False)

    def _times_values(self, other: Any) -> UserFunction:
        """The function times `other`, which maps points to values, (n, 1)."""
        function = self.function
        if function.values is None:
            return UserFunction(lambda x: function(x) * other(x)[:, 0], function.breaks)
        points = self.basis.domain[0] + np.arange(len(function.values), dtype=np.float64)
        return UserFunction(function.values * other(points)[:, 0])


@final
@dataclass(frozen=True, eq=False, repr=False)
class ProductMultiplier(Factor):
    """A weighted sum of products of the parts' multipliers.

    Attributes:
        summands: For each term, its weight and one multiplier for each part.
        fit_error: A bound of the sum's distance from the function, at any point between the edges.
        spectrum: The bounds of multiplying by the function.
        guaranteed: Whether `fit_error` is proved.
        sentences: The caveats.
    """

    basis: Product
    summands: list[tuple[float, list[Factor]]]
    fit_error: float
    spectrum: Bounds
    guaranteed: bool
    sentences: tuple[str, ...]

    def bounds(self) -> Bounds:
        return self.spectrum

    def caveats(self) -> tuple[str, ...]:
        return self.sentences

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        argument, frame_norm = self.basis.boxed(indices, frame), frobenius(frame)
        # The terms get an eighth of the tolerance, which leaves most of it for dropping rows.
        term_tol = max(tol / 8 / len(self.summands), EPS * frame_norm * self.spectrum.norm)
        total = Box(argument.sets, np.zeros(argument.values.shape))
        error = self.fit_error * frame_norm
        guaranteed = self.guaranteed and self.spectrum.guaranteed
        for axis, part in enumerate(self.basis.parts):
            if isinstance(part, UnboundedBasis):  # the summands vanish beyond the edge
                beyond = part.norm_beyond(argument.sets[axis], argument.unfolded(axis), CUTOFF)
                error += self.spectrum.norm * beyond
            elif part.domain[1] - part.domain[0] == math.inf:
                guaranteed = False
        for weight, factors in self.summands:
            norms = [factor.bounds().norm for factor in factors]
            image_bound = weight * math.prod(norms) * frame_norm
            if image_bound <= term_tol:
                error += image_bound
                continue
            box = Box(argument.sets, weight * argument.values)
            for axis, factor in enumerate(factors):
                later_norms = math.prod(norms[axis + 1 :])
                box, image = _applied(factor, box, axis, term_tol / len(factors) / later_norms)
                error += later_norms * image.error
                guaranteed = guaranteed and image.guaranteed
            total += box
        rows, values = all_rows(total.sets), total.values.reshape(-1, frame.shape[1])
        rows, values, dropped = truncated_rows(
            rows, values, remaining_tolerance(tol, error) - error
        )
        # Nothing is known of where the parts' errors lie, so they count in both.
        return Coefficients(rows, values, dropped + error, error, guaranteed)


def _applied(factor: Factor, box: Box, axis: int, tol: float) -> tuple[Box, Coefficients]:
    """`factor` along one axis of `box`: the new box, and the factor's result with its errors."""
    image = factor.apply(box.sets[axis], box.unfolded(axis), tol)
    others = np.delete(box.values.shape, axis)
    values = np.moveaxis(image.values.reshape(-1, *others), 0, axis)
    return Box((*box.sets[:axis], image.indices, *box.sets[axis + 1 :]), values), image
