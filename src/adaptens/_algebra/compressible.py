"""The paper's APPLY for a factor that is known through its compressed matrices (section 4.1)."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from .._interfaces.coefficients import Coefficients
from .._interfaces.factor import Factor
from .._resources import count_operations, reserve
from .._tensors.indices import add_blocks
from .._types import Array, Indices

_MAX_LEVEL = 60
_MAX_ENTRIES = 2**24


class CompressibleFactor(Factor):
    """An s*-compressible factor F: give `bounds`, and a sequence of sparse matrices F_j near F.

    `apply` sorts the indices by their contractions into bins of doubling size. The largest get
    the most accurate matrix, and each further bin the next coarser one.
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
        contractions = np.linalg.norm(frame, axis=1)
        order = np.argsort(-contractions, kind="stable")
        bins = np.split(order, 2 ** np.arange(math.ceil(math.log2(len(order)))))
        weights = [float(np.linalg.norm(contractions[rows])) for rows in bins]
        bounds = self.bounds()

        def error_at(top: int) -> float:
            near = sum(self.error(top - p) * weight for p, weight in enumerate(weights[: top + 1]))
            return near + bounds.norm * math.hypot(*weights[top + 1 :])

        def entries_at(top: int) -> float:
            return sum(self.cost(top - p) * len(rows) for p, rows in enumerate(bins[: top + 1]))

        top = 0
        # The error counts as tail and as defect, since it may lie anywhere.
        while (
            math.sqrt(2) * error_at(top) > max(tol, 1e-17 * bounds.norm * math.hypot(*weights))
            and top < _MAX_LEVEL
            and entries_at(top + 1) <= _MAX_ENTRIES
        ):
            top += 1
        reserve(entries_at(top) * (frame.shape[1] + 2), "the image under a compressed factor")
        count_operations(2 * entries_at(top) * frame.shape[1])
        blocks = [(indices[order[:1]], np.zeros((1, frame.shape[1])))]
        for p, rows in enumerate(map(np.sort, bins[: top + 1])):
            reached, matrix = self.compressed(top - p, indices[rows])
            blocks.append((reached, np.asarray(matrix @ frame[rows])))
        error = error_at(top)
        return Coefficients(*add_blocks(blocks), error, error, bounds.guaranteed)
