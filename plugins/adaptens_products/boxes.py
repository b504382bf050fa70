"""Coefficients on a box, which is the Cartesian product of one index set for each part.

On a box, a frame of a product basis is a full array with an axis for each part, so that a factor of
one part can be applied along its axis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from adaptens.toolkit import Array, Indices, count_operations, locate, reserve, union


def all_rows(sets: Sequence[Indices]) -> Indices:
    """The index set of all combinations."""
    count = math.prod(map(len, sets))
    reserve(count * sum(indices.shape[1] + 1 for indices in sets), "the members of a product basis")
    places = np.indices([len(indices) for indices in sets]).reshape(len(sets), -1)
    return np.hstack([indices[place] for indices, place in zip(sets, places, strict=True)])


def along(array: Array, axis: int, matrix: Array) -> Array:
    """Apply `matrix` to one axis."""
    count_operations(2 * array.size * len(matrix))
    return np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)


def sum_of_products(weights: Array, columns: Sequence[Array]) -> Array:
    """The sum over t of weights[t] times the outer product of the columns[k][:, t]."""
    shape = [len(column) for column in columns]
    reserve(math.prod(shape[:-1]) * (len(weights) + shape[-1]), "a function of several variables")
    rows = weights[None]
    for column in columns[:-1]:
        rows = (rows[:, None] * column).reshape(-1, len(weights))
    return (rows @ columns[-1].T).reshape(shape)


@final
@dataclass(frozen=True, eq=False)
class Box:
    """`values` has an axis for each index set, and a last one for the columns of a frame."""

    sets: tuple[Indices, ...]
    values: Array

    def unfolded(self, axis: int) -> Array:
        """The values as a frame of one part, with a column for each entry of the other axes."""
        moved = np.ascontiguousarray(np.moveaxis(self.values, axis, 0))
        return moved.reshape(len(moved), -1)

    def __add__(self, other: Box) -> Box:
        sets = tuple(union(pair)[0] for pair in zip(self.sets, other.sets, strict=True))
        shape = (*map(len, sets), self.values.shape[-1])
        reserve(2 * math.prod(shape), "a frame on a product basis")
        values = np.zeros(shape)
        for box in (self, other):
            values[np.ix_(*map(locate, box.sets, sets))] += box.values
        return Box(sets, values)
