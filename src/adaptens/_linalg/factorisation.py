"""LU factorisations of dense and of sparse matrices.

A sparse matrix is ordered twice. Minimum degree decides the fill, but it breaks its many ties by
the numbering that it is given: on a mesh that was numbered by refinement it makes twelve times the
fill that it makes after reverse Cuthill-McKee.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, final

import numpy as np
import scipy

from .._resources import LONG_CALL, count_operations, interruptibly, reserve
from .._types import Integers
from .matrices import Matrix, sparse
from .triangular_solves import backward, forward

Solver = Callable[[Any], Any]
"""The map from b, (n, r), to a matrix's inverse times b."""

# The width of a three-dimensional grid of 50^3 points, whose factors take over a gigabyte.
_WIDEST_ENVELOPE = 1500
_ALWAYS_QUICK = 2000  # rows, even if the factors fill in completely
_NARROW = 4  # up to this width, the envelope has hardly more entries than the matrix
_LONG_ROW = 3000  # entries, on which minimum degree spends a hundredth of a second


@final
@dataclass(frozen=True, eq=False)
class Ordering:
    """The reverse Cuthill-McKee order of a sparse matrix. Others with its pattern can share it.

    Attributes:
        width: The mean distance from a row's first entry to the diagonal, in this order. It is
            about the size of the largest separator, and so of the factors' largest dense block.
        longest_row: The most entries in a row.
    """

    order: Integers
    width: float
    longest_row: int

    @staticmethod
    def of(matrix: Matrix) -> Ordering:
        pattern = sparse(abs(matrix) + abs(matrix).T)
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True)
        position = np.argsort(order)
        rows, columns = pattern.nonzero()
        widths = np.zeros(len(order), dtype=np.int64)
        np.maximum.at(widths, rows, position[rows] - position[columns])
        return Ordering(
            order.astype(np.int64), float(widths.mean()), int(np.diff(pattern.indptr).max())
        )

    @property
    def fill(self) -> float:
        """About the entries of one factor. The constants fit grids in two to four dimensions."""
        size, width = len(self.order), self.width
        return float(min(4 * size * np.log2(2 + width) + 16 * width**2, size * (1 + width)))

    @property
    def is_final(self) -> bool:
        """Whether minimum degree would be slow, and has no fill to save, as on a star.

        On a chain it is quick, and its order of elimination rounds less than the natural one.
        """
        return self.width <= _NARROW and self.longest_row > _LONG_ROW

    @property
    def cost(self) -> float:
        """The time to factorise, as operations. Minimum degree is slow on a long row."""
        ordering = 0.0 if self.is_final else 10.0 * self.longest_row**2
        return 2000 * self.fill + 100 * self.width**3 + ordering

    @property
    def is_affordable(self) -> bool:
        """Whether a factorisation promises to be quick."""
        return self.width <= _WIDEST_ENVELOPE


@final
@dataclass(frozen=True, eq=False)
class SparseLU:
    """matrix[rows][:, columns] = lower @ upper_transposed.T, real or complex.

    Both factors are lower triangular CSR arrays. They are copied out of SuperLU's object, which
    does not pickle, solves one column at a time, and is freed only by the thread that made it.
    """

    lower: Matrix
    upper_transposed: Matrix
    rows: Integers
    columns: Integers

    @staticmethod
    def of(
        matrix: Matrix, ordering: Ordering | None = None, threshold: float = 0.01
    ) -> SparseLU | None:
        """None at a zero pivot. A diagonal pivot stays if it has `threshold` of the largest."""
        ordering = ordering or Ordering.of(matrix)
        order = ordering.order
        # SuperLU's two factors and their copies, each with its indices.
        reserve(matrix.nnz + 4 * ordering.fill, "a sparse factorisation", "use a smaller matrix")
        count_operations(2 * matrix.nnz + 20 * ordering.width**3)
        ordered, options = matrix[order][:, order].tocsc(), {"SymmetricMode": True, "Equil": False}
        further: Any = "NATURAL" if ordering.is_final else "MMD_AT_PLUS_A"

        def factorise() -> SparseLU | None:
            try:
                lu = scipy.sparse.linalg.splu(ordered, further, threshold, options=options)
            except RuntimeError:
                return None
            rows, columns = order[np.argsort(lu.perm_r)], order[np.argsort(lu.perm_c)]
            return SparseLU(for_kernels(lu.L), for_kernels(lu.U.T), rows, columns)

        return interruptibly(factorise, ordering.cost)

    @property
    def size(self) -> int:
        """The number of entries."""
        return int(self.lower.nnz + self.upper_transposed.nnz)

    def solve(self, b: Any) -> Any:
        """The inverse times b, (n, r)."""
        count_operations(2 * self.size * b.shape[1])
        lower, upper = self.lower, self.upper_transposed
        x = np.ascontiguousarray(b[self.rows], dtype=lower.dtype)
        forward(lower.indptr, lower.indices, lower.data, x)
        backward(upper.indptr, upper.indices, upper.data, x)
        solution = np.empty_like(x)
        solution[self.columns] = x
        return solution


def is_affordable(matrix: Matrix) -> bool:
    """Whether a sparse matrix promises a quick factorisation."""
    return matrix.shape[0] <= 3 * _WIDEST_ENVELOPE or Ordering.of(matrix).is_affordable


def is_slow_to_factorise(matrix: Matrix) -> bool:
    """Whether that takes more than about half a second."""
    return matrix.shape[0] > _ALWAYS_QUICK and Ordering.of(matrix).cost > LONG_CALL


def for_kernels(triangle: Any) -> Matrix:
    """With sorted rows, and the one type of index that the kernels are compiled for."""
    triangle = sparse(triangle)
    triangle.sort_indices()
    triangle.indptr = triangle.indptr.astype(np.int64)
    triangle.indices = triangle.indices.astype(np.int64)
    return triangle


def factorised(matrix: Matrix) -> Solver | None:
    """The inverse of a real matrix, or None if it is singular."""
    if not isinstance(matrix, np.ndarray):
        lu = SparseLU.of(matrix)
        return lu.solve if lu else None
    count_operations(len(matrix) ** 3)
    factors, pivots, singular = interruptibly(
        lambda: scipy.linalg.lapack.dgetrf(matrix), len(matrix) ** 3
    )
    # SciPy shifts the pivots in place while it solves, so threads must not share them.
    return None if singular else lambda b: scipy.linalg.lu_solve((factors, pivots.copy()), b)
