"""The paper's APPLY for a factor that is known through its compressed matrices (section 4.1)."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cache
from typing import Any

import numpy as np

from .._errors import ArgumentError
from .._interfaces.coefficients import Coefficients
from .._interfaces.factor import Factor
from .._linalg.bounds import times
from .._linalg.indices import add_blocks, is_index_set
from .._resources import count_operations, reserve
from .._types import Array, Indices

_MAX_LEVEL = 1000  # ends the search if `error` does not fall
_MAX_ENTRIES = 2**24  # in all the compressed matrices of one call; their values take 128 MiB
_MAX_COLUMN = 2**18  # entries in one column, so that a few indices cannot take all of those
_ROUNDING = 1e-17  # relative to ||F|| ||frame||; a smaller error is not worth its work


class CompressibleFactor(Factor):
    """An s*-compressible factor F: give `bounds`, and a sequence of sparse matrices F_j near F.

    `apply` sorts the indices by their contractions into bins of doubling size. The largest get
    the most accurate matrix, and each further bin the next coarser one. The work is near-optimal
    if the cost about doubles from level to level. A tolerance is out of reach if it needs a level
    above 1000, over 2^18 entries in a column, or over 2^24 in all.
    """

    @abstractmethod
    def compressed(self, level: int, columns: Indices) -> tuple[Indices, Any]:
        """These columns of F_level: an index set of rows, and a dense or SciPy sparse matrix."""

    @abstractmethod
    def error(self, level: int) -> float:
        """A bound of ||F - F_level||, which falls to zero."""

    @abstractmethod
    def cost(self, level: int) -> float:
        """A bound of the number of entries in a column of F_level."""

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        contractions = np.hypot.reduce(np.abs(frame), axis=1)  # squares could underflow
        order = np.argsort(-contractions, kind="stable")
        bins = np.split(order, 2 ** np.arange((len(order) - 1).bit_length()))
        weights = [float(np.hypot.reduce(contractions[rows])) for rows in bins]
        top, error, entries = self._top_level(list(map(len, bins)), weights, tol)
        reserve(entries * (frame.shape[1] + 2), "the image under a compressed factor")
        count_operations(2 * entries * frame.shape[1])
        blocks = [(indices[order[:1]], np.zeros((1, frame.shape[1])))]  # never an empty result
        for p, rows in enumerate(map(np.sort, bins[: top + 1])):
            image_rows, matrix = self._checked_columns(top - p, indices[rows])
            blocks.append((image_rows, np.asarray(matrix @ frame[rows])))
        # The error counts as tail and as defect, since it may lie anywhere.
        return Coefficients(*add_blocks(blocks), error, error, self.bounds().guaranteed)

    def _top_level(
        self, sizes: list[int], weights: list[float], tol: float
    ) -> tuple[int, float, float]:
        """The least J that will do if bin p gets F_(J - p), its error, and its count of entries."""
        norm, error_of, cost_of = self.bounds().norm, cache(self._checked_error), cache(self.cost)

        def error_at(top: int) -> float:
            near = sum(
                times(error_of(top - p), weight) for p, weight in enumerate(weights[: top + 1])
            )
            return near + times(norm, math.hypot(*weights[top + 1 :]))

        def entries_at(top: int) -> float:
            return sum(cost_of(top - p) * size for p, size in enumerate(sizes[: top + 1]))

        floor = _ROUNDING * norm * math.hypot(*weights) if norm < math.inf else 0.0
        top = 0
        while (
            math.hypot(error := error_at(top), error) > max(tol, floor)
            and top < _MAX_LEVEL
            and cost_of(top + 1) <= _MAX_COLUMN
            and entries_at(top + 1) <= _MAX_ENTRIES
        ):
            top += 1
        return top, error, entries_at(top)

    def _checked_error(self, level: int) -> float:
        if not (error := float(self.error(level))) >= 0:
            raise ArgumentError(
                f"{type(self).__name__}.error({level}) is {error}: it must bound a norm"
            )
        return error

    def _checked_columns(self, level: int, columns: Indices) -> tuple[Indices, Any]:
        """Rows out of order would be added up wrongly, and no bound would show it."""
        rows, matrix = self.compressed(level, columns)
        rows = np.ascontiguousarray(rows, dtype=np.int64)
        fits = rows.shape[1:] == columns.shape[1:] and matrix.shape == (len(rows), len(columns))
        if fits and is_index_set(rows) and not np.iscomplexobj(matrix):
            return rows, matrix
        raise ArgumentError(
            f"{type(self).__name__}.compressed must give an index set of shape "
            f"(m, {columns.shape[1]}), with distinct rows in lexicographic order, and a real "
            "matrix of shape (m, len(columns))"
        )
