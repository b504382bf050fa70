"""The expansion of a function of several variables, through its parts' own expansions.

The function is interpolated on a grid, and the interpolant is separated into a sum of products of
functions of one variable. Each of these is expanded by its part. The outer products of their
coefficients are added up on a box, from which the smallest entries are dropped.

The errors of the interpolation, of the separation and of cutting off an infinite domain may lie
anywhere, so they count in both the tail and the defect.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, final

import numpy as np

from adaptens.toolkit import (
    ArgumentError,
    Array,
    Coefficients,
    Expansion,
    Indices,
    UserFunction,
    gather,
    union,
)
from adaptens.toolkit.provisional import (
    EPS,
    WEAK_PROOF,
    ListedExpansion,
    PointBasis,
    UnboundedBasis,
    beyond_rounding,
    caveat_subject,
    far_growth,
    frobenius,
    remaining_tolerance,
    truncated_rows,
)

from .axis import CUTOFF, Axis, has_guessed_measure, unbounded_part_caveats
from .boxes import all_rows, sum_of_products
from .grid import MAX_GRID, Grid, grid_caveats, of_variables, reserve_samples, weighted
from .recorded_grid import interpolated
from .separation import Separated

if TYPE_CHECKING:
    from .product import Product


def expand_on_product(basis: Product, given: UserFunction) -> Expansion:
    """Exact where all parts are finite, and otherwise by interpolation."""
    function = of_variables(given, len(basis.parts))
    axes = [Axis.of(part, function.breaks, normal_weights=True) for part in basis.parts]
    if all(isinstance(part, PointBasis) for part in basis.parts):
        values = weighted(listed_values(function, axes), axes).ravel()
        return ListedExpansion(basis.first(len(values)), values)
    grid = interpolated(function, axes)
    return _ProductExpansion(basis, function, grid, grid_caveats(function, axes))


def listed_values(function: UserFunction, axes: list[Axis]) -> Array:
    """The values at all points of discrete axes."""
    shape = tuple(len(axis.nodes) for axis in axes)
    if function.values is None:
        reserve_samples(axes)
        return function.at_all_points(*np.ix_(*map(np.arange, shape)))
    if function.values.shape != shape:
        raise ArgumentError(
            f"{function.name} must have the shape {shape}, not {function.values.shape}"
        )
    return function.values


def _beyond_edges(function: UserFunction, grid: Grid) -> tuple[float, bool]:
    """The L2 norm outside the grid, and whether that is proved."""
    cut_off = [k for k, axis in enumerate(grid.axes) if axis.is_cut_off]
    if not cut_off:
        return 0.0, True
    parts = [grid.axes[k].part for k in cut_off]
    shares = [part.share_beyond(CUTOFF) for part in parts if isinstance(part, UnboundedBasis)]
    weighted_values, estimate = weighted(grid.values, grid.axes), 0.0
    if len(shares) == len(cut_off):
        growth = far_growth(function, [axis.part.domain for axis in grid.axes], CUTOFF)
        largest = min(function.derivative_bound(0), max(-growth.low, growth.high))
        root_mass = math.sqrt(math.prod(axis.part.mass for axis in grid.axes))
        if largest < math.inf:
            return largest * root_mass * math.sqrt(sum(shares)), True
        # A function that grows needs the measure itself.
        tail = root_mass * growth.normal_tail(CUTOFF, len(cut_off))
        if tail <= WEAK_PROOF * frobenius(weighted_values) and all(map(has_guessed_measure, parts)):
            return tail, True
    for k in cut_off:
        # The norms on the last two bands of width 4 are continued as a geometric series, with a
        # margin of 4.
        depth = CUTOFF - np.abs(grid.axes[k].nodes)
        outer, inner = (
            frobenius(weighted_values.compress(depth // 4 == band, k)) for band in (0, 1)
        )
        if outer > 0.9 * inner:
            raise ArgumentError(
                f"{function.name} seems not to be square-integrable in variable {k}: "
                f"its product with exp(-x^2 / 4) must fall well before |x| = {CUTOFF:g}. If it "
                "falls only later, give that variable a mode of its own"
            )
        estimate += 4 * outer * outer / (inner - outer) if outer else 0.0
    return estimate, False


@final
class _ProductExpansion(Expansion):
    """Expands each function of one variable finely, sums the products, and drops small entries."""

    def __init__(
        self, basis: Product, function: UserFunction, grid: Grid, caveats: tuple[str, ...]
    ) -> None:
        outside, proved = _beyond_edges(function, grid)
        unknown = [k for k, part in enumerate(basis.parts) if not has_guessed_measure(part)]
        # Terms far below the grid's own error are not worth their expansions.
        may_drop = not unknown and grid.error < math.inf
        separated = Separated.of(grid, unknown, grid.error / 4 if may_drop else 0.0)
        self._basis, self._weights = basis, separated.weights
        self._terms = [
            [part.expand(separated.function(k, t)) for k, part in enumerate(basis.parts)]
            for t in range(len(self._weights))
        ]
        self._norms = np.array([[part.norm() for part in term] for term in self._terms])
        self._norm = frobenius(weighted(grid.values, grid.axes))
        self._measure_is_right, error = not unknown, separated.error
        # Under another measure only a bound at every point holds, which a rough function lacks.
        is_pointwise = (
            bool(unknown)
            and all(part.gram(part.first(2)) is None for part in basis.parts)
            and separated.error_under_any <= max(30 * error, WEAK_PROOF * self._norm)
        )
        error = (separated.error_under_any if is_pointwise else error) + outside
        self._error = error if error > EPS**2 * self._norm else 0.0
        self._guaranteed = grid.guaranteed and proved and (not unknown or is_pointwise)
        subject = caveat_subject(function)
        caveats += unbounded_part_caveats(subject, grid.axes)
        if not proved and function.derivative_bound(0) == math.inf:
            caveats += (
                f"{subject} was not sampled beyond |x| = {CUTOFF} on a product basis, so its norm "
                "there is an estimate; make its derivative_bound(0) finite to get a proof.",
            )
        if unknown and not is_pointwise:
            caveats += (
                f"{subject} was fitted in a norm that is not that of {basis!r}, so the error is an "
                "estimate, and no proof is available; give each variable a mode of its own.",
            )
        inherited = (text for term in self._terms for part in term for text in part.caveats())
        self._caveats = tuple(dict.fromkeys([*caveats, *inherited]))
        self._sums: dict[float, Coefficients] = {}  # a race only computes one twice

    def norm(self) -> float:
        return self._norm if self._measure_is_right else super().norm()

    def caveats(self) -> tuple[str, ...]:
        return self._caveats

    def coefficients(self, indices: Indices) -> Array:
        split, total = self._basis.split(indices), np.zeros(len(indices))
        for weight, term in zip(self._weights, self._terms, strict=True):
            pairs = zip(term, split, strict=True)
            by_part = [part.coefficients(rows)[position] for part, (rows, position) in pairs]
            total += weight * np.prod(by_part, axis=0)
        return total

    def approximate(self, tol: float) -> Coefficients:
        # Sums are formed only for the tolerances norm / 4^k, so that later calls can reuse them.
        kept_tol = self._norm or 1.0
        while kept_tol > max(tol / 4, EPS * self._norm) and self._norm:
            kept_tol /= 4
        if kept_tol not in self._sums:
            self._sums[kept_tol] = self._summed(kept_tol)
        fine = self._sums[kept_tol]
        spare = max(remaining_tolerance(tol, fine.defect) - fine.tail - fine.defect, 0.0)
        indices, values, dropped = truncated_rows(fine.indices, fine.values, spare)
        # What is dropped differs from the exact coefficients by the defect.
        tail = math.hypot(fine.tail, dropped + fine.defect) if dropped else fine.tail
        return Coefficients(indices, values, tail, fine.defect, fine.guaranteed)

    def _summed(self, tol: float) -> Coefficients:
        """The sum of all terms, each expanded to its share of `tol`, if that fits."""
        term_norms = self._weights * self._norms.prod(axis=1)
        while True:
            part_tol = max(max(tol, self._error / 4) / self._norms.size, 2 * EPS * self._norm)
            terms = [
                [
                    expansion.approximate(part_tol * norm / (term_norm or 1))
                    for expansion, norm in zip(term, norms, strict=True)
                ]
                for term, norms, term_norm in zip(self._terms, self._norms, term_norms, strict=True)
            ]
            sets = [union([c.indices for c in part])[0] for part in zip(*terms, strict=True)]
            if math.prod(map(len, sets)) <= MAX_GRID or tol > self._norm:
                break
            tol = 2 * part_tol * self._norms.size
        columns = [
            np.stack([gather(term[k].indices, term[k].values, rows) for term in terms], axis=1)
            for k, rows in enumerate(sets)
        ]
        tail = defect = self._error
        for weight, term, norms in zip(self._weights, terms, self._norms, strict=True):
            pairs = list(zip(term, sets, strict=True))
            # One term's tail may fall on indices that another term brought in.
            errors_inside = np.array(
                [c.defect if len(c.indices) == len(rows) else c.error for c, rows in pairs]
            )
            # In a product, the relative tails of the parts add in squares and their defects
            # linearly.
            norm_bounds = np.maximum(norms + [c.defect for c in term], 1e-300)
            tail += weight * norm_bounds.prod() * frobenius([c.tail for c in term] / norm_bounds)
            defect += weight * norm_bounds.prod() * float((errors_inside / norm_bounds).sum())
        values = sum_of_products(self._weights, columns).ravel()
        if not tail:  # a polynomial keeps no coefficients that are only rounding
            is_small = np.abs(values) <= 8 * EPS * self._norm
            if not beyond_rounding(frobenius(values[is_small]), self._norm):
                values[is_small] = 0
        guaranteed = self._guaranteed and all(c.guaranteed for term in terms for c in term)
        return Coefficients(all_rows(sets), values, float(tail), float(defect), guaranteed)
