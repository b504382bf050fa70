"""The basis of a finite set of weighted points.

A function is a vector of values, and its coefficients are those values times the square roots of
the weights. So expansions and pointwise products are exact.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import numpy as np

from adaptens import Basis
from adaptens.toolkit import (
    ArgumentError,
    ArgumentTypeError,
    Array,
    Coefficients,
    Expansion,
    Indices,
    UserFunction,
    integer,
    real_array,
    reserve,
)
from adaptens.toolkit.provisional import (
    ListedExpansion,
    cached_property,
    index_range,
)

MAX_SIZE = 10**8  # a single vector of this size takes 800 MB


@final
class Finite(Basis):
    """The points 0, ..., size - 1. Member i is the indicator of point i over sqrt(weights[i])."""

    name = "finite"
    size: int

    def __init__(self, size: int | None = None, weights: Any = None) -> None:
        given = None if weights is None else real_array("weights", weights, 1)
        if size is None and given is not None:
            size = len(given)
        if size is None:
            raise ArgumentTypeError('the basis "finite" needs its size, such as size=10')
        self.size = integer("size", size, 1, MAX_SIZE)
        if given is not None and (len(given) != self.size or given.min() <= 0):
            raise ArgumentError(f"weights must be {self.size} positive numbers, one for each point")
        self._weights = None if given is None or (given == 1).all() else given
        self.domain = (0.0, self.size - 1.0)
        self.mass = float(self.size if given is None else given.sum())

    def options(self) -> dict[str, Any]:
        return {"size": self.size, "weights": None if self._weights is None else self.weights}

    def __reduce__(self) -> tuple[Any, ...]:
        return Finite, (self.size, self._weights)

    @property
    def weights(self) -> Array:
        """The measure of each point, read-only."""
        return np.broadcast_to(1.0 if self._weights is None else self._weights, self.size)

    @cached_property
    def roots(self) -> Array:
        """sqrt(weights): a function's coefficients are its values times these."""
        return np.broadcast_to(1.0 if self._weights is None else np.sqrt(self._weights), self.size)

    def root_weights(self) -> Array:
        """The attribute `roots`, as the protocol `PointBasis` asks for it."""
        return self.roots

    @cached_property
    def everything(self) -> Indices:
        """The index set of all points."""
        reserve(self.size, "the points of a finite basis", "use a smaller size")
        return index_range(0, self.size)

    def first(self, count: int) -> Indices:
        return self.everything if count >= self.size else index_range(0, count)

    def contains(self, x: Array) -> Any:
        return super().contains(x) & (x == np.floor(x))

    def evaluate(self, indices: Indices, x: Array) -> Array:
        reserve(len(x) * len(indices), "the values of members", "ask for fewer at a time")
        return np.equal.outer(x, indices[:, 0]) / self.roots[indices[:, 0]]

    def synthesis(self, indices: Indices, frame: Array) -> Callable[[Array], Array]:
        points = indices[:, 0].astype(np.float64)

        def values(x: Array) -> Array:
            rows = np.minimum(np.searchsorted(points, x), len(points) - 1)
            return frame[rows] * ((points[rows] == x) / self.roots[indices[rows, 0]])[:, None]  # type: ignore[no-any-return]

        return values

    def integrals(self, indices: Indices) -> Array:
        return self.roots[indices[:, 0]]

    def constant(self) -> Coefficients:
        return Coefficients(self.everything, self.roots.copy())

    def products(self, indices: Indices, left: Array, right: Array) -> tuple[Basis, Indices, Array]:
        return self, indices, left / self.roots[indices] * right

    def expand(self, function: UserFunction) -> Expansion:
        return ListedExpansion(self.everything, self.values_of(function) * self.roots)

    def values_of(self, function: UserFunction) -> Array:
        """The value at each point. A callable gets integers, so it may index with them."""
        if function.values is None:
            reserve(2 * self.size, "the values on a finite basis", "use a smaller size")
            return function.at_all_points(self.everything[:, 0])
        if function.values.shape != (self.size,):
            raise ArgumentError(
                f"{function.name} must hold one value for each of the {self.size} points, "
                f"but its shape is {function.values.shape}"
            )
        return function.values
