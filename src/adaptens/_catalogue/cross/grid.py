"""Where one variable is sampled, and how functions of it are read from their values there.

A grid has n nodes, and as many orthonormal functions that interpolate at them. The measure is that
of the variable's basis, scaled to the mass 1 if it is finite. A frame, (n, r), holds the
coefficients of r functions on the grid's functions, which need not be the basis's members.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import final

import numpy as np

from ..._interfaces.basis import Basis
from ..._interfaces.coefficients import Coefficients
from ..._resources import reserve
from ..._types import Array

FIRST_COUNT = 4  # nodes: the fewest that show a function to be linear

Column = Callable[[float], Coefficients]
"""One function's coefficients on the members of a basis, to a tolerance."""


def root_mass(basis: Basis) -> float:
    """The factor from a norm on the grid to that under the basis's own measure."""
    return math.sqrt(basis.mass) if math.isfinite(basis.mass) else 1.0


def next_count(count: int) -> int:
    """The number of nodes to try next. Two more meet both an even and an odd function."""
    return count + max(2, count // 4)


def last_terms(coefficients: Array) -> float:
    """The norm of the last rows of an interpolant, which stands in for its error."""
    return float(np.linalg.norm(coefficients[-max(2, len(coefficients) // 4) :]))


class Grid(ABC):
    """An immutable set of nodes.

    Attributes:
        basis: That of the variable.
        nodes: (n,).
        root_weights: For each node, roughly the root of the measure that it stands for.
    """

    basis: Basis
    nodes: Array
    root_weights: Array

    @abstractmethod
    def interpolate(self, values: Array) -> Array:
        """The frame of the functions with these values at the nodes, (n, r)."""

    @abstractmethod
    def evaluate(self, frame: Array, x: Array) -> Array:
        """The values, (len(x), r)."""

    @abstractmethod
    def refined(self, frame: Array, x: Array, values: Array, tol: float) -> tuple[Grid, float]:
        """A finer grid or, if `tol` is met or out of reach, this one; and the error of `frame`.

        Function j is known to take the value `values[j]` at `x[j]`, besides those at the nodes.
        """

    @abstractmethod
    def fresh_rule(self, random: np.random.Generator) -> tuple[Array, Array]:
        """The nodes and root weights of a quadrature rule, off the grid where that is possible."""

    @abstractmethod
    def column(self, coefficients: Array) -> Column:
        """The integrals of one function, (n,), against the members, over `root_mass`."""

    def envelope(self, x: Array) -> Array:
        """A function of norm 1, by whose square points are drawn while nothing is known of g."""
        return np.ones(len(x))


@final
class PointGrid(Grid):
    """All points of a discrete domain."""

    def __init__(self, basis: Basis) -> None:
        assert basis.size is not None
        self.basis, self._indices = basis, basis.first(basis.size)
        self.nodes = np.arange(basis.size, dtype=np.float64)
        self._rotation = None  # from the points to the members, if these are other functions
        if hasattr(basis, "root_weights"):
            roots = basis.root_weights()
        else:
            reserve(3 * basis.size**2, "the members at all points", "use a smaller basis")
            members = basis.evaluate(self._indices, self.nodes)
            roots = 1 / np.hypot.reduce(members, axis=1)
            self._rotation = members.T * roots
        self.root_weights = roots / root_mass(basis)

    def interpolate(self, values: Array) -> Array:
        return values * self.root_weights[:, None]

    def evaluate(self, frame: Array, x: Array) -> Array:
        points = x.astype(np.int64)
        return frame[points] / self.root_weights[points, None]

    def refined(self, frame: Array, x: Array, values: Array, tol: float) -> tuple[Grid, float]:
        return self, 0.0

    def fresh_rule(self, random: np.random.Generator) -> tuple[Array, Array]:
        return self.nodes, self.root_weights

    def column(self, coefficients: Array) -> Column:
        values = coefficients if self._rotation is None else self._rotation @ coefficients
        return lambda tol: Coefficients(self._indices, values)
