"""The expansion of a function of several variables, through its parts' own expansions."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, final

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
    ListedExpansion,
    PointBasis,
    UnboundedBasis,
    caveat_subject,
    frobenius,
    remaining_tolerance,
    truncated_rows,
)

from .axis import EDGE, Axis, unbounded_part_caveats
from .boxes import all_rows, sum_of_products
from .grid import MAX_GRID, Grid, grid_caveats, interpolated, of_variables, sample, weighted
from .separation import Separated

if TYPE_CHECKING:
    from .product import Product


def expand_on_product(basis: Product, given: UserFunction) -> Expansion:
    """Exact where all parts are finite, and otherwise by interpolation."""
    function = of_variables(given, len(basis.parts))
    axes = [Axis.of(part, function.breaks, damped=True) for part in basis.parts]
    if all(isinstance(part, PointBasis) for part in basis.parts):
        values = weighted(listed_values(function, axes), axes).ravel()
        return ListedExpansion(basis.first(len(values)), values)
    return _ProductExpansion(
        basis, function, interpolated(function, axes), grid_caveats(given, axes)
    )


def listed_values(function: UserFunction, axes: list[Axis]) -> Array:
    """The values at all points of discrete axes."""
    shape = tuple(len(axis.nodes) for axis in axes)
    if function.values is None:
        try:
            return sample(function, axes)
        except (ArgumentError, IndexError):  # it may index with its arguments
            integers: Any = np.ix_(*map(np.arange, shape))
            return function(*integers)
    if function.values.shape != shape:
        raise ArgumentError(
            f"{function.name} must have the shape {shape}, not {function.values.shape}"
        )
    return function.values


def _beyond_edges(function: UserFunction, grid: Grid) -> tuple[float, bool]:
    """The L2 norm outside the grid, and whether that is proved."""
    cut = [k for k, axis in enumerate(grid.axes) if axis.is_cut_off]
    if not cut:
        return 0.0, True
    parts = [grid.axes[k].part for k in cut]
    shares = [part.share_beyond(EDGE) for part in parts if isinstance(part, UnboundedBasis)]
    if len(shares) == len(cut) and function.derivative_bound(0) < math.inf:
        mass = math.prod(axis.part.mass for axis in grid.axes)
        return function.derivative_bound(0) * math.sqrt(mass * sum(shares)), True
    sized, estimate = weighted(grid.values, grid.axes), 0.0
    for k in cut:
        depth = EDGE - np.abs(grid.axes[k].nodes)
        outer, inner = (frobenius(sized.compress(depth // 4 == band, k)) for band in (0, 1))
        if outer > 0.9 * inner:
            raise ArgumentError(
                f"{function.name} seems not to be square-integrable in variable {k}: "
                "it must grow more slowly than exp(x^2 / 4)"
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
        separated = Separated.of(grid)
        self._basis, self._weights = basis, separated.weights
        self._terms = [
            [part.expand(separated.function(k, t)) for k, part in enumerate(basis.parts)]
            for t in range(len(self._weights))
        ]
        self._norms = np.array([[own.norm() for own in term] for term in self._terms])
        self._size = frobenius(weighted(grid.values, grid.axes))
        # The grid had to guess the parts' measures. Their norms show whether it guessed right.
        self._measured = bool(self._weights @ np.abs(self._norms - 1).sum(1) <= 1e-12 * self._size)
        error = separated.error + outside
        self._error = error if error > EPS**2 * self._size else 0.0
        uniform = separated.error == grid.error and all(
            part.gram(part.first(2)) is None for part in basis.parts
        )
        self._guaranteed = grid.guaranteed and proved and (self._measured or uniform)
        subject = caveat_subject(function)
        caveats += unbounded_part_caveats(subject, grid.axes)
        if not proved and function.derivative_bound(0) == math.inf:
            caveats += (
                f"{subject} was not sampled beyond |x| = {EDGE} on a product basis, so its norm "
                "there is an estimate; make its derivative_bound(0) finite to get a proof.",
            )
        if not (self._measured or uniform):
            caveats += (
                f"{subject} was fitted in a norm that is not that of {basis!r}, so the error is an "
                "estimate, and no proof is available; give each variable a mode of its own.",
            )
        inherited = (text for term in self._terms for part in term for text in part.caveats())
        self._caveats = tuple(dict.fromkeys([*caveats, *inherited]))
        self._levels: dict[float, Coefficients] = {}  # a race only computes one twice

    def norm(self) -> float:
        return self._size if self._measured else super().norm()

    def caveats(self) -> tuple[str, ...]:
        return self._caveats

    def coefficients(self, indices: Indices) -> Array:
        split, total = self._basis.split(indices), np.zeros(len(indices))
        for weight, term in zip(self._weights, self._terms, strict=True):
            pairs = zip(term, split, strict=True)
            total += weight * np.prod([e.coefficients(own)[row] for e, (own, row) in pairs], axis=0)
        return total

    def approximate(self, tol: float) -> Coefficients:
        level = self._size or 1.0
        while level > max(tol / 4, EPS * self._size) and self._size:
            level /= 4
        if level not in self._levels:
            self._levels[level] = self._summed(level)
        fine = self._levels[level]
        spare = max(remaining_tolerance(tol, fine.defect) - fine.tail - fine.defect, 0.0)
        indices, values, dropped = truncated_rows(fine.indices, fine.values, spare)
        # What is dropped differs from the exact coefficients by the defect.
        tail = math.hypot(fine.tail, dropped + fine.defect) if dropped else fine.tail
        return Coefficients(indices, values, tail, fine.defect, fine.guaranteed)

    def _summed(self, tol: float) -> Coefficients:
        """The sum of all terms, each expanded to its share of `tol`, if that fits."""
        sizes = self._weights * self._norms.prod(axis=1)
        while True:
            share = max(max(tol, self._error / 4) / self._norms.size, 2 * EPS * self._size)
            found = [
                [
                    own.approximate(share * n / (size or 1))
                    for own, n in zip(term, norms, strict=True)
                ]
                for term, norms, size in zip(self._terms, self._norms, sizes, strict=True)
            ]
            sets = [union([own.indices for own in part])[0] for part in zip(*found, strict=True)]
            if math.prod(map(len, sets)) <= MAX_GRID or tol > self._size:
                break
            tol = 2 * share * self._norms.size
        columns = [
            np.stack([gather(term[k].indices, term[k].values, own) for term in found], axis=1)
            for k, own in enumerate(sets)
        ]
        tail = defect = self._error
        for weight, term, norms in zip(self._weights, found, self._norms, strict=True):
            pairs = list(zip(term, sets, strict=True))
            # One term's tail may fall on indices that another term brought in.
            inside = np.array(
                [c.defect if len(c.indices) == len(own) else c.error for c, own in pairs]
            )
            upper = np.maximum(norms + [own.defect for own in term], 1e-300)
            tail += weight * upper.prod() * frobenius([own.tail for own in term] / upper)
            defect += weight * upper.prod() * float((inside / upper).sum())
        values = sum_of_products(self._weights, columns).ravel()
        if not tail:  # a polynomial keeps no coefficients that are only rounding
            values[np.abs(values) <= 8 * EPS * self._size] = 0
        guaranteed = self._guaranteed and all(own.guaranteed for term in found for own in term)
        return Coefficients(all_rows(sets), values, float(tail), float(defect), guaranteed)
