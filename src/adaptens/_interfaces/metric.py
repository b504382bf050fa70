"""The norm in which an operator's equation is solved, and preconditioners."""

from __future__ import annotations

from abc import ABC, abstractmethod

from .._linalg.bounds import Bounds
from .coarsener import Coarsener
from .tensors.compression import coarsened, recompressed
from .tensors.tensor import Tensor

# Below this condition number, plain steps gain a digit for less than an inverse costs.
_WORTH_INVERTING = 8


class Metric:
    """A norm ||v|| of solutions, and its dual ||r||_* of residuals. This class itself is l2.

    Subclass it for another norm. Bounds rest on `norm`, `dual_norm`, `embedding`, `noise` and
    `distance` alone: the solver measures what `recompress` and `coarsen` did. A metric pickles.

    Attributes:
        name: What `Solution.error_norm` reports.
        embedding: ||v||_l2 <= embedding ||v||, and so ||r||_* <= embedding ||r||_l2.
    """

    embedding: float = 1.0

    def __init__(self, name: str = "L2") -> None:
        self.name = name

    @property
    def is_l2(self) -> bool:
        """Whether this is the l2 norm of the coefficients, under any name."""
        return type(self) is Metric

    def norm(self, v: Tensor) -> float:
        """||v||, exact up to rounding."""
        return v.norm()

    def dual_norm(self, r: Tensor) -> float:
        """An upper bound of ||r||_*."""
        return r.norm()

    def noise(self, v: Tensor) -> float:
        """The largest norm of a tensor with the support and the l2 norm of v. Scales rounding."""
        return v.norm()

    def distance(self, v: Tensor) -> float:
        """A bound of the distance of v from the solution space, if tensors can leave it."""
        return 0.0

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


def is_worth_inverting(bounds: Bounds) -> bool:
    """Whether an operator with these bounds is so badly conditioned that an inverse saves time."""
    return bounds.norm >= _WORTH_INVERTING * bounds.lower
