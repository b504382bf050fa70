"""One mode of several variables.

Each variable has a basis of its own, called a part. A row of an index set is the parts' rows side
by side, and a member is the product of their members. Nearly every method splits the rows by part,
asks each part, and multiplies the answers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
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
    Integers,
    UserFunction,
    reserve,
    svd,
)
from adaptens.toolkit.provisional import EPS, point_blocks

from .boxes import Box, all_rows, along, sum_of_products

# With only two members for each, a box of this many variables has 65536 rows.
MAX_VARIABLES = 16


@final
class Product(Basis):
    """The products of one member of each basis. A label is the tuple of theirs."""

    name = "product"

    def __init__(self, bases: Sequence[Basis]) -> None:
        given = list(bases) if isinstance(bases, Iterable) else []
        if not given or not all(isinstance(basis, Basis) for basis in given):
            raise ArgumentTypeError(
                'bases must be a list of bases, such as [basis("legendre")] * 2'
            )
        self._parts = tuple(part for basis in given for part in basis.parts)
        if len(self._parts) > MAX_VARIABLES:
            raise ArgumentError(f"bases may have {MAX_VARIABLES} variables at most: use more modes")
        if any(part.mass == math.inf for part in self._parts):
            raise ArgumentError(
                'bases must have finite mass: give "hermite_functions" a mode of its own'
            )
        self._ends = np.cumsum([part.width for part in self._parts])
        self.width = int(self._ends[-1])
        self.size = math.prod(part.size or 0 for part in self._parts) or None
        self.mass = math.prod(part.mass for part in self._parts)
        if len(self._parts) == 1:
            self.domain = self._parts[0].domain

    def options(self) -> dict[str, Any]:
        return {"bases": list(self._parts)}

    @property
    def parts(self) -> tuple[Basis, ...]:
        return self._parts

    def split(self, indices: Indices) -> list[tuple[Indices, Integers]]:
        """For each part, the index set that occurs, and the position of each row in it."""
        columns = np.split(indices, self._ends[:-1], axis=1)
        uniques = [np.unique(column, axis=0, return_inverse=True) for column in columns]
        return [(np.ascontiguousarray(rows), position.ravel()) for rows, position in uniques]

    def boxed(self, indices: Indices, frame: Array) -> Box:
        """`frame` with an axis for each part."""
        sets, positions = zip(*self.split(indices), strict=True)
        shape = (*map(len, sets), frame.shape[1])
        reserve(math.prod(shape), "a frame on a product basis", "use one mode for each variable")
        values = np.zeros(shape)
        values[positions] = frame
        return Box(sets, values)

    def first(self, count: int) -> Indices:
        count = min(count, self.size or count)
        # The smallest cube that holds `count` rows, nearly. Its rows are then taken shell by shell.
        side = max(int(count ** (1 / len(self._parts))), 1)
        while math.prod(min(side, part.size or side) for part in self._parts) < count:
            side += 1 + side // 8
        sets = [part.first(side) for part in self._parts]
        rows = all_rows(sets)
        if len(rows) == count:
            return rows
        places = np.indices([len(rows_of_part) for rows_of_part in sets]).reshape(len(sets), -1)
        return rows[np.sort(np.lexsort((places.sum(axis=0), places.max(axis=0)))[:count])]

    def labels(self, indices: Indices) -> list[Any]:
        columns = np.split(np.asarray(indices), self._ends[:-1], axis=1)
        pairs = zip(self._parts, columns, strict=True)
        by_part = [part.labels(np.ascontiguousarray(column)) for part, column in pairs]
        return list(zip(*by_part, strict=True))

    def indices(self, labels: Iterable[Any]) -> Indices:
        given, count = list(labels), len(self._parts)
        if not all(isinstance(x, tuple | list | np.ndarray) and len(x) == count for x in given):
            raise ArgumentError(f"labels of {self!r} must be tuples of {count} labels")
        return np.hstack([p.indices([x[k] for x in given]) for k, p in enumerate(self._parts)])

    def _columns(self, x: Array) -> Array:
        """One contiguous row for each variable."""
        return np.array(np.reshape(x, (len(x), len(self._parts))).T, np.float64, order="C")

    def contains(self, x: Array) -> Any:
        pairs = zip(self._parts, self._columns(x), strict=True)
        return np.logical_and.reduce([part.contains(points) for part, points in pairs])

    def evaluate(self, indices: Indices, x: Array) -> Array:
        reserve(2 * len(x) * len(indices), "the values of members", "ask for fewer at a time")
        values = np.ones((len(x), len(indices)))
        for part, (rows, position), points in zip(
            self._parts, self.split(indices), self._columns(x), strict=True
        ):
            values *= part.evaluate(rows, points)[:, position]
        return values

    def synthesis(self, indices: Indices, frame: Array) -> Callable[[Array], Array]:
        split = self.split(indices)
        # Summing one variable at a time is quicker, unless the box is mostly zeros.
        if math.prod(len(rows) for rows, _ in split) > 16 * len(indices):
            return super().synthesis(indices, frame)
        box = self.boxed(indices, frame)
        leading = self._parts[0].synthesis(box.sets[0], box.values.reshape(len(box.sets[0]), -1))

        def on_block(columns: Array) -> Array:
            values = leading(columns[0])
            for part, rows, x in zip(self._parts[1:], box.sets[1:], columns[1:], strict=True):
                unfolded = values.reshape(len(x), len(rows), -1)
                values = (part.evaluate(rows, x)[:, None] @ unfolded)[:, 0]
            return values

        def values(x: Array) -> Array:
            result = np.empty((len(x), frame.shape[1]))
            for block in point_blocks(len(x), box.values[0].size):
                result[block] = on_block(self._columns(x[block]))
            return result

        return values

    def integrals(self, indices: Indices) -> Array:
        pairs = zip(self._parts, self.split(indices), strict=True)
        return np.prod([part.integrals(rows)[position] for part, (rows, position) in pairs], axis=0)  # type: ignore[no-any-return]

    def constant(self) -> Coefficients | None:
        ones = [one for part in self._parts if (one := part.constant()) is not None]
        if len(ones) < len(self._parts):
            return None
        rows = all_rows([one.indices for one in ones])
        values = sum_of_products(np.ones(1), [one.values[:, None] for one in ones])
        return Coefficients(rows, values.ravel())

    def gram(self, indices: Indices) -> Array | None:
        pairs = list(zip(self._parts, self.split(indices), strict=True))
        grams = [part.gram(rows) for part, (rows, _) in pairs]
        if all(gram is None for gram in grams):
            return None
        reserve(2 * len(indices) ** 2, "a Gram matrix")
        result = np.ones((len(indices), len(indices)))
        for gram, (_, (_, row)) in zip(grams, pairs, strict=True):
            result *= np.equal.outer(row, row) if gram is None else gram[np.ix_(row, row)]
        return result

    def expand(self, function: UserFunction) -> Expansion:
        from .expansion import expand_on_product

        return expand_on_product(self, function)

    def products(self, indices: Indices, left: Array, right: Array) -> tuple[Basis, Indices, Array]:
        both = np.hstack([left, right])
        scales = np.abs(both).max(axis=0) + np.finfo(float).tiny
        box = self.boxed(indices, both / scales)
        core, part_products = box.values, []
        for axis, part in enumerate(self._parts):
            # The part multiplies all pairs from a basis of the functions that occur along its axis.
            span, singular_values, _ = svd(np.moveaxis(core, axis, 0).reshape(core.shape[axis], -1))
            rank = max(int(np.sum(singular_values > EPS * singular_values[0])), 1)
            # A basis that saves less than half is not worth its rounding.
            span = span[:, :rank] if 2 * rank <= len(span) else np.eye(len(span))
            core, rank = along(core, axis, span.T), span.shape[1]
            reserve(4 * len(span) * rank**2, "products on a product basis")
            part_products.append(
                part.products(box.sets[axis], span.repeat(rank, 1), np.tile(span, rank))
            )
        bases, sets, tables = zip(*part_products, strict=True)
        rows, count = all_rows(sets), left.shape[1]
        reserve(2 * core[..., 0].size ** 2 + len(rows) * count, "products on a product basis")
        values = np.empty((len(rows), count))
        for j in range(count):
            pairs: Any = np.kron(core[..., j], core[..., count + j])
            for axis, table in enumerate(tables):
                pairs = along(pairs, axis, table)
            values[:, j] = pairs.ravel() * scales[j] * scales[count + j]
        return Product(bases), rows, values
