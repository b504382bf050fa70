"""The energy norm of a sparse matrix on mode 0, and its inverse as a preconditioner.

The matrix is S M S, the operator at the midpoint of the parameters' intervals, where S is diagonal
and M has a diagonal near 1. A Cholesky factor of M turns the energy norm and its dual into l2
norms. This change of coordinates acts only on the frame of mode 0, (nodes, r), so it keeps the
ranks.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, final
from weakref import WeakKeyDictionary

import numpy as np
import scipy

from adaptens import Coarsener, RightHandSide, Tensor
from adaptens.toolkit import (
    Array,
    Indices,
    Metric,
    PerMode,
    Preconditioner,
    coarsened,
    frames_of,
    recompressed,
    with_frames,
)
from adaptens.toolkit.provisional import (
    Cholesky,
    CholeskyCoordinates,
    Coordinates,
    Matrix,
    cached_property,
    row_sum_norm,
)

from .rewritten import Rewriting
from .spectrum import Pencil

# The solver allows for at least this many unit roundoffs times `Metric.noise`: it is
# relative_rounding(1) / 2^-53.
_ROUNDOFFS = 54


@final
class Energy(Metric):
    """||v||^2 is the mean over the parameters of v^T S M S v, with S = diag(`scales`).

    With M = C C^T, solutions have the l2 norm in the coordinates C^T S v, and residuals in the
    coordinates C^-1 S^-1 r. All truncations are made in these.
    """

    rewriting: Rewriting | None = None

    def __init__(self, pencil: Pencil, scales: Array, roundoffs: float, matrix: str) -> None:
        """Products of the scaled matrices with a unit vector err by `roundoffs` unit roundoffs."""
        super().__init__(f"L2(y; energy norm of {matrix}), against the discrete problem")
        self._midpoint: Matrix = pencil.midpoint
        self._scales, self._factor = scales, pencil.factor
        self._uncertainty = pencil.uncertainty
        self._stretch = 1 / math.sqrt(1 - pencil.factor_error)
        self.looseness = self._stretch * math.sqrt(1 + pencil.factor_error)

        smallest = float(scales.min())
        least = pencil.least
        if smallest < scales.max():
            least = max(least, pencil.least_against(np.square(smallest / scales)))
        self.embedding = 1 / (smallest * math.sqrt(least))
        # Rounding in the tensor and in the sparse products is relative to the nodal values, and
        # that in solves with C is relative to the energy. C^-1 amplifies the last two.
        inverse, growth = 1 / math.sqrt(pencil.least), 2 * pencil.factor.growth
        products = (roundoffs * inverse + growth) / _ROUNDOFFS
        self._per_value = float(scales.max()) * (
            math.sqrt(row_sum_norm(pencil.midpoint)) + products
        )
        self._per_energy = growth * inverse / _ROUNDOFFS

    @cached_property
    def _factor(self) -> Cholesky:
        """The Cholesky factor of M. It is far larger than M, so a pickle leaves it behind."""
        factor = Cholesky.of(self._midpoint)
        assert factor is not None
        return factor

    @cached_property
    def spatial(self) -> CholeskyCoordinates:
        """The change of coordinates on mode 0."""
        coordinates = CholeskyCoordinates(self._factor, self._scales)
        coordinates.stretch, coordinates.embedding = self._stretch, self._stretch * self.embedding
        return coordinates

    def load_caveats(self, f: RightHandSide) -> tuple[str, ...]:
        return self.rewriting.load_caveats(f) if self.rewriting else ()

    def coordinates(self, mode: int) -> Coordinates | None:
        return None if mode else self.spatial

    @cached_property
    def _coordinates(self) -> dict[str, WeakKeyDictionary[Tensor, Tensor]]:
        """The coordinates of living tensors: a step asks for the same ones several times."""
        return {"solution": WeakKeyDictionary(), "residual": WeakKeyDictionary()}

    def __getstate__(self) -> dict[str, Any]:
        return {
            k: value
            for k, value in self.__dict__.items()
            if k not in ("_factor", "spatial", "_coordinates")
        }

    def from_solution(self, v: Tensor) -> Tensor:
        """v in the coordinates of the norm."""
        cache = self._coordinates["solution"]
        if v not in cache:
            cache[v] = _mapped(v, self.spatial.from_solution)
        return cache[v]

    def to_solution(self, z: Tensor) -> Tensor:
        """The inverse of `from_solution`."""
        v = _mapped(z, self.spatial.to_solution)
        self._coordinates["solution"][v] = z
        return v

    def from_residual(self, r: Tensor) -> Tensor:
        """r in the coordinates of the dual norm."""
        cache = self._coordinates["residual"]
        if r not in cache:
            cache[r] = _mapped(r, self.spatial.from_residual)
        return cache[r]

    def at_most(self, norm: float) -> float:
        """A bound of a true norm, from the norm that the rounded factor gives."""
        return self._stretch * norm

    def embedding_into(self, other: Metric) -> float | None:
        if (
            other is self
            or not isinstance(other, Energy)
            or len(other._scales) != len(self._scales)
        ):
            return super().embedding_into(other)
        ratios = other._scales / self._scales
        theirs = scipy.sparse.csr_array(other._midpoint * ratios * ratios[:, None])
        return other.at_most(math.sqrt(Pencil(self._midpoint, self._uncertainty).largest(theirs)))

    def norm(self, v: Tensor) -> float:
        return self.at_most(self.from_solution(v).norm())

    def dual_norm(self, r: Tensor) -> float:
        return self.at_most(self.from_residual(r).norm())

    def noise(self, v: Tensor) -> float:
        return self._per_value * v.norm() + self._per_energy * self.norm(v)

    def recompress(self, v: Tensor, tol: float, max_rank: int | None = None) -> Tensor:
        return self.to_solution(recompressed(self.from_solution(v), tol, max_rank).tensor)

    def coarsen(self, v: Tensor, tol: float, coarsener: Coarsener) -> Tensor:
        return self.to_solution(coarsened(self.from_solution(v), tol, coarsener).tensor)


@final
class MidpointInverse(Preconditioner):
    """The map from a residual to the solution that it gives at the midpoint."""

    def __init__(self, energy: Energy) -> None:
        self._energy = energy

    def apply(self, r: Tensor, accuracy: float, tol: float) -> Tensor:
        z = self._energy.from_residual(r)
        return self._energy.to_solution(recompressed(z, max(tol, accuracy * z.norm())).tensor)


def _mapped(v: Tensor, function: Callable[[Indices, Array], tuple[Indices, Array]]) -> Tensor:
    """v with a linear map applied to mode 0."""
    first, *others = frames_of(v)
    return with_frames(v, PerMode.of([function(*first), *others]))
