"""The norm in which an operator's equation is solved, and preconditioners."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from .._types import Array, Indices
from .coarsener import Coarsener
from .rhs import RightHandSide
from .tensors.compression import coarsened, recompressed
from .tensors.tensor import Tensor


class Coordinates:
    """A change of coordinates on one mode that turns a norm and its dual into l2 norms.

    Each method maps a frame on its indices to another. This class itself changes nothing.

    Attributes:
        embedding: A bound of the norm of `from_residual`.
        stretch: A norm is at most this times the l2 norm in these coordinates.
    """

    embedding: float = 1.0
    stretch: float = 1.0

    def from_solution(self, indices: Indices, frame: Array) -> tuple[Indices, Array]:
        """To the coordinates of the norm."""
        return indices, frame

    def to_solution(self, indices: Indices, frame: Array) -> tuple[Indices, Array]:
        """The inverse of `from_solution`, and the transpose of `from_residual`."""
        return indices, frame

    def from_residual(self, indices: Indices, frame: Array) -> tuple[Indices, Array]:
        """To the coordinates of the dual norm."""
        return indices, frame


class Metric:
    """A norm ||v|| of solutions, and its dual ||r||_* of residuals. This class itself is l2.

    Subclass it for another norm. Bounds rest on `norm`, `dual_norm`, `embedding`, `noise` and
    `distance` alone: the solver measures what `recompress` and `coarsen` did. A metric pickles.

    Attributes:
        name: What `Solution.error_norm` reports.
        embedding: ||v||_l2 <= embedding ||v||, and so ||r||_* <= embedding ||r||_l2.
        looseness: If `norm` is only a bound from above, by what factor it may be too large.
        is_l2: Whether this is the l2 norm of the coefficients, under any name. A subclass that
            overrides `norm`, `dual_norm` or `distance` has False, unless it says otherwise.
        steady_only: If the operator was rewritten in a way that keeps only the solution of A u = f,
            the sentence with which `eigs` and `evolve` refuse it. Sums and multiples inherit it.
    """

    embedding: float = 1.0
    looseness: float = 1.0
    is_l2: bool = True
    steady_only: str = ""

    def __init__(self, name: str = "L2") -> None:
        self.name = name

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "is_l2" not in vars(cls) and {"norm", "dual_norm", "distance"} & vars(cls).keys():
            cls.is_l2 = False

    def embedding_into(self, other: Metric) -> float | None:
        """A c with ||v||_other <= c ||v|| for all v of this space, or None if there is none.

        Operators can be added if the norm of one of them bounds those of all the others.
        """
        if other is self or (self.is_l2 and other.is_l2):
            return 1.0
        return self.embedding if other.is_l2 else None

    def coordinates(self, mode: int) -> Coordinates | None:
        """Those in which the norm is l2, if it differs from l2 in this mode at most."""
        return Coordinates() if self.is_l2 else None

    def norm(self, v: Tensor) -> float:
        """||v||, exact up to rounding."""
        return v.norm()

    def dual_norm(self, r: Tensor) -> float:
        """An upper bound of ||r||_*."""
        return r.norm()

    def noise(self, v: Tensor) -> float:
        """The largest norm of a tensor with the support and the l2 norm of v.

        Rounding perturbs the coefficients of v by a tiny fraction of their l2 norm, in no
        particular direction. That fraction times this number is the solver's allowance for it in
        this norm. In H1, say, it is the l2 norm of v times the largest ratio of the H1 to the L2
        norm on its support.
        """
        return v.norm()

    def distance(self, v: Tensor) -> float:
        """A bound of the distance of v from the solution space, if tensors can leave it."""
        return 0.0

    def load_caveats(self, f: RightHandSide) -> tuple[str, ...]:
        """For a `steady_only` operator: why the rewriting may not hold for this term of a load."""
        return ()

    def admit(self, v: Tensor) -> Tensor:
        """A tensor near v that lies in the solution space, say by its boundary values."""
        return v

    def recompress(self, v: Tensor, tol: float, max_rank: int | None = None) -> Tensor:
        """A tensor of lower ranks, about `tol` or less away from v."""
        return recompressed(v, tol, max_rank).tensor

    def coarsen(self, v: Tensor, tol: float, coarsener: Coarsener) -> Tensor:
        """A tensor with fewer indices, about `tol` or less away from v."""
        return coarsened(v, tol, coarsener).tensor


class Preconditioner(ABC):
    """An approximate inverse. It steers the iteration, and no bound depends on it.

    Attributes:
        exact: True if it tends to the inverse of its own operator as `accuracy` falls. The solver
            then applies it to the right-hand side in place of iterating.
    """

    exact: bool = False

    @abstractmethod
    def apply(self, r: Tensor, accuracy: float, tol: float) -> Tensor:
        """The inverse times r, to about the relative `accuracy`.

        The result may be truncated by `tol` besides, in the norm of solutions.
        """
