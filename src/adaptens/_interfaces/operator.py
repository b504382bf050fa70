"""The interface of an operator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

from .._errors import ArgumentError
from .._tensors.tensor import Tensor
from .._tensors.tree import Tree
from .arithmetic import Linear
from .basis import Basis
from .bounds import Bounds
from .metric import Metric, Preconditioner
from .rhs import Approximation, RightHandSide


class Operator(Linear, ABC):
    """A linear operator A on tensors of any format. It has `+ - * @` and `.T`.

    Attributes:
        bases: One basis for each mode; for the first few, if it is `open_ended`.
        open_ended: True if `apply` may switch on further modes. These have measures of mass 1.
        tree: The tree that it suggests to "ht": a `Tree`, "balanced", "linear" or None.
    """

    bases: tuple[Basis, ...]
    open_ended: bool = False
    tree: Tree | str | None = None

    @abstractmethod
    def bounds(self) -> Bounds:
        """Spectral bounds, between the norm and the dual norm of `metric`. Called often."""

    @abstractmethod
    def apply(self, v: Tensor, tol: float) -> Approximation:
        """A v in the format of v, with an error of at most `tol` in the dual norm of `metric`.

        If `tol` is out of reach, return the best there is, with its larger error. It may be 0.
        v has the modes of `bases`. Beside an open-ended operator it has more, on which A is I.
        """

    def transpose(self) -> Operator:
        """The adjoint. Override it unless A is symmetric."""
        if not self.bounds().symmetric:
            raise ArgumentError(f"{type(self).__name__} has no .T: it must define transpose()")
        return self

    def metric(self) -> Metric:
        """The norms of solutions and residuals."""
        return Metric()

    def norm_on(self, v: Tensor) -> float:
        """A bound of the norm on tensors with the support of v, finite even if A is unbounded.

        It scales the allowance for rounding, so terms that cancel count in full.
        """
        return self.bounds().norm

    def preconditioner(self) -> Preconditioner | None:
        """What `solve` preconditions with, unless the user gives something else."""
        return None

    def inverse(self, metric: Metric) -> Preconditioner | None:
        """An approximate inverse that truncates in `metric`, if A can be `preconditioner=`."""
        return None

    @cached_property
    def T(self) -> Operator:
        """The adjoint."""
        adjoint = self.transpose()
        adjoint.__dict__.setdefault("T", self)  # so that A @ A.T is seen to be symmetric
        return adjoint

    def _plus(self, other: Any) -> Any:
        from .._algebra.operators import OperatorSum

        return OperatorSum.of([self, other]) if isinstance(other, Operator) else NotImplemented

    def _times(self, weight: float) -> Any:
        from .._algebra.operators import OperatorMultiple

        return OperatorMultiple(weight, self)

    def __matmul__(self, other: Any) -> Any:
        from .._algebra.operators import OperatorProduct
        from .._algebra.right_hand_sides import Applied

        if isinstance(other, Operator):
            return OperatorProduct.of([self, other])
        return Applied(self, other) if isinstance(other, RightHandSide) else NotImplemented

    def __repr__(self) -> str:
        more = " or more" if self.open_ended else ""
        return f"<{type(self).__name__} on {len(self.bases)}{more} modes>"
