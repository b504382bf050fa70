"""The separated log-normal operator, at the Gauss-Hermite nodes of its parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import final

import numpy as np
import scipy

from adaptens.toolkit import Array
from adaptens.toolkit.provisional import Nodes, ParametricForm


@lru_cache(maxsize=64)
def gauss_hermite(count: int) -> tuple[Array, Array]:
    """The nodes, and the orthogonal matrix from weighted values there to coefficients."""
    points, vectors = scipy.linalg.eigh_tridiagonal(np.zeros(count), np.sqrt(np.arange(1, count)))
    return np.asarray(points, np.float64), np.asarray(vectors, np.float64)


@final
@dataclass(frozen=True, eq=False)
class ExponentialForm(ParametricForm):
    """Term q is multiplied by exp(y @ rates[:, q]).

    Attributes:
        rates: (parameters, terms).
        accuracy: The root mean square of the separated field's relative error, at the worst cell.
    """

    rates: Array
    accuracy: float

    def nodes(self, parameter: int, count: int) -> Nodes:
        # Far out, the separated field may turn negative. So the nodes, which reach 2 sqrt(count),
        # end a little beyond where exp(rate y - y^2 / 4) falls below the accuracy.
        rate = float(np.abs(self.rates[parameter - 1]).max())
        reach = rate + math.sqrt(rate**2 + math.log(100 / self.accuracy))
        count = min(count, int(1.5 * reach**2))
        points, vectors = gauss_hermite(count)
        values = np.exp(np.outer(self.rates[parameter - 1], points))
        return Nodes(self.bases[parameter].first(count), vectors, np.arange(len(values)), values)
