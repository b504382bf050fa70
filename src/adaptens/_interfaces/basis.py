"""The interface of a basis."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, final

import numpy as np

from .._errors import ArgumentError
from .._fitting.user_function import UserFunction
from .._linalg.dense import frobenius
from .._linalg.indices import gather, union
from .._types import Array, Indices
from .coefficients import Coefficients
from .named import Named


class Expansion(ABC):
    """The coefficients of one function g in one basis: the integrals of g times each member."""

    @abstractmethod
    def approximate(self, tol: float) -> Coefficients:
        """Coefficients, (n,), whose error is at most `tol`.

        If `tol` is out of reach, return the best there is, with its larger error. It may be 0
        or inf. Calls come from any thread, and the result depends on `tol` alone.
        """

    def norm(self) -> float:
        """The l2 norm of all coefficients, as accurately as is practical."""
        tol, norm = math.inf, 0.0
        # Each round gains four digits, and the count only guards against an endless loop. A tail
        # enters the norm by its square, so 1e-8 of it is as harmless as a defect at rounding level.
        for _ in range(40):
            head = self.approximate(tol)
            norm = frobenius(head.values)
            if head.error > tol or (head.tail <= 1e-8 * norm and head.defect <= 1e-15 * norm):
                break
            tol = head.error / 1e4
        return norm

    def coefficients(self, indices: Indices) -> Array:
        """The coefficients of these members, as accurately as is practical."""
        # A little above rounding, which an expansion may be unable to get below.
        accurate = self.approximate(1e-13 * self.norm())
        return gather(accurate.indices, accurate.values, indices)

    def caveats(self) -> tuple[str, ...]:
        """A sentence for each thing that it only estimates, which says how to get it proved."""
        return ()


class Basis(Named, ABC):
    """An orthonormal system of one mode, usually infinite. It knows nothing of tensors.

    Points `x` have shape (len(x),), or (len(x), variables) in a mode of several variables.

    Attributes:
        width: The number of columns of an index set.
        size: The number of members, or None for infinitely many.
        domain: The ends of a single variable's range.
        mass: The measure of the whole domain.
        orthonormal_in: If it has a `gram`, the name of the norm in which it is orthonormal.
    """

    width: int = 1
    size: int | None = None
    orthonormal_in: str = ""
    domain: tuple[float, float] = (0.0, 1.0)
    mass: float = 1.0

    @abstractmethod
    def evaluate(self, indices: Indices, x: Array) -> Array:
        """The members' values, (len(x), len(indices))."""

    @abstractmethod
    def integrals(self, indices: Indices) -> Array:
        """The members' integrals against the measure, (len(indices),)."""

    @abstractmethod
    def expand(self, function: UserFunction) -> Expansion:
        """Prepare to expand `function`."""

    def first(self, count: int) -> Indices:
        """The index set of the `count` coarsest members, or of all if there are fewer."""
        return np.arange(min(count, self.size or count), dtype=np.int64).reshape(-1, 1)

    def labels(self, indices: Indices) -> list[Any]:
        """A plain value for each row: an int, or a tuple of such values. Files store these."""
        rows = np.asarray(indices).tolist()
        return [row[0] for row in rows] if self.width == 1 else [tuple(row) for row in rows]

    def indices(self, labels: Iterable[Any]) -> Indices:
        """The row of each label, in the order given. Refuses what is no member's label."""
        given = list(labels)
        rows = np.array(given)
        valid = rows.dtype.kind in "iu" and rows.size == len(given) * self.width
        if given and not (valid and rows.min() >= 0 and rows.max() < (self.size or 2**63)):
            raise ArgumentError(f"labels holds values that are no labels of {self!r}")
        return rows.astype(np.int64).reshape(len(given), self.width)

    @property
    def parts(self) -> tuple[Basis, ...]:
        """One basis for each variable. A row of this basis is their rows, side by side."""
        return (self,)

    def without_conditions(self) -> Basis:
        """The same members without boundary conditions, if this basis carries any."""
        return self

    @final
    def fits(self, other: Basis) -> bool:
        """Whether the two can meet in one mode: data need not state the boundary conditions."""
        return (
            self == other
            or self == other.without_conditions()
            or self.without_conditions() == other
        )

    def contains(self, x: Array) -> Any:
        """For each point, whether it lies in the domain."""
        return (self.domain[0] <= x) & (x <= self.domain[1])

    def synthesis(self, indices: Indices, frame: Array) -> Callable[[Array], Array]:
        """The map from points to the values, (len(x), r), of the functions in `frame`."""

        def values(x: Array) -> Array:
            # Each piece's table of values has about 2^20 entries, which bounds the memory.
            pieces = np.array_split(x, 1 + len(x) * len(indices) // 2**20)
            return np.concatenate([self.evaluate(indices, piece) @ frame for piece in pieces])

        return values

    def slopes(self, indices: Indices, frame: Array, x: Array) -> Array:
        """The derivatives, (len(x), r), of the functions in `frame`, if it has one variable."""
        raise ArgumentError(f"{self!r} has no gradient: its class must define slopes()")

    def constant(self) -> Coefficients | None:
        """The function 1, or None if it is no finite combination of members."""
        indices = self.first(1)
        integrals = self.integrals(indices)
        exact = self.gram(indices) is None and math.isclose(
            integrals[0] ** 2, self.mass, rel_tol=1e-14
        )
        return Coefficients(indices, integrals) if exact else None

    def gram(self, indices: Indices) -> Array | None:
        """The L2 Gram matrix of these members, if they are orthonormal in another product."""
        return None

    def products(self, indices: Indices, left: Array, right: Array) -> tuple[Basis, Indices, Array]:
        """The pointwise products of the functions in `left` and `right`, column by column.

        They may come in another L2-orthonormal basis of the same variable and measure, if that
        makes them exact. Here they are expanded in this one, to about eight digits.
        """
        columns = []
        for pair in np.stack([left.T, right.T], axis=-1):
            values = self.synthesis(indices, pair)
            expansion = self.expand(UserFunction(lambda x, v=values: v(x).prod(axis=1)))
            columns.append(expansion.approximate(1e-8 * expansion.norm()))
        merged = union([column.indices for column in columns])[0]
        frame = np.stack([gather(c.indices, c.values, merged) for c in columns], axis=1)
        return self, merged, frame

    def positions(self, indices: Indices) -> tuple[Array, Array] | None:
        """For plots of a multiscale basis: each member's centre in the domain, and its level."""
        return None
