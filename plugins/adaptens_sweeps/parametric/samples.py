"""Random values of all parameters, drawn among their nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from adaptens.toolkit import Array, Integers, count_operations, gather
from adaptens.toolkit.provisional import Nodes, Train


@final
@dataclass(frozen=True, eq=False)
class Axis:
    """One parameter of the small problem.

    Attributes:
        load: The core of f at the nodes, (r_f, p, r_f').
        probabilities: How often each node is drawn, (p,). They are positive.
    """

    nodes: Nodes
    load: Array
    probabilities: Array

    @staticmethod
    def of(nodes: Nodes, f: Train, parameter: int, squares: Array | None = None) -> Axis:
        """`squares` is a solution's squared norm at each node, by default that of f."""
        load = core_at(nodes, f, parameter)
        squares = np.square(load).sum(axis=(0, 2)) if squares is None else squares
        squares = squares + 1e-12 * squares.sum() + 1e-300
        return Axis(nodes, load, squares / squares.sum())


def core_at(nodes: Nodes, train: Train, parameter: int) -> Array:
    """A train's core for this parameter, projected on the nodes: (r, p, r')."""
    frame = gather(train.indices[parameter], train.frames[parameter], nodes.indices)
    return (nodes.vectors.T @ frame) @ train.cores[parameter - 1]


@final
class Samples:
    """S values of the parameters. A function's squares at them add up to about its squared norm.

    Attributes:
        coefficients: The number that multiplies each term of the operator, (terms, S).
        loads: For each edge of the train, the functions of f beyond it, (r_f, S).
    """

    def __init__(
        self, axes: Sequence[Axis], terms: int, count: int, random: np.random.Generator
    ) -> None:
        self._axes, self.count = axes, count
        # Stratified, as in a Latin hypercube, so that no likely node is missed.
        levels = (np.arange(count) + random.random((len(axes), count))) / count
        self._drawn = [
            np.searchsorted(np.cumsum(axis.probabilities[:-1]), row)
            for axis, row in zip(axes, random.permuted(levels, axis=1), strict=True)
        ]
        self.coefficients = np.ones((terms, count))
        for axis, drawn in zip(axes, self._drawn, strict=True):
            self.coefficients[axis.nodes.terms] *= axis.nodes.values[:, drawn]
        self.loads = self.beyond_edges([axis.load for axis in axes])

    def beyond_edges(self, cores: Sequence[Array]) -> list[Array]:
        """For each edge of a train with these cores, the values of the functions beyond it."""
        values = [np.full((1, self.count), self.count**-0.5)]
        for position in range(len(cores), 0, -1):
            count_operations(2 * cores[position - 1].size * self.count)
            at_all_nodes = cores[position - 1] @ values[-1]
            drawn, weights = self._weighted(position)
            values.append(at_all_nodes[:, drawn, np.arange(self.count)] * weights)
        return values[::-1]

    def load_core(self, parameter: int) -> Array:
        """The values of f's core for this parameter, (S, r_f, r_f')."""
        drawn, weights = self._weighted(parameter)
        return self._axes[parameter - 1].load.swapaxes(0, 1)[drawn] * weights[:, None, None]

    def without(self, coefficients: Array, parameter: int) -> Array:
        """The coefficients without this parameter's factors."""
        nodes, others = self._axes[parameter - 1].nodes, coefficients.copy()
        factors = nodes.values[:, self._drawn[parameter - 1]]
        # Only a term that depends on no other parameter can vanish.
        others[nodes.terms] = np.divide(
            others[nodes.terms], factors, out=np.ones_like(factors), where=factors != 0
        )
        return others

    def _weighted(self, parameter: int) -> tuple[Integers, Array]:
        drawn = self._drawn[parameter - 1]
        return drawn, self._axes[parameter - 1].probabilities[drawn] ** -0.5
