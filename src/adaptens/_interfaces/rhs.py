"""The interface of a right-hand side."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, final

from .._linalg.scale import Scale
from .arithmetic import Linear
from .basis import Basis
from .format import TensorFormat

if TYPE_CHECKING:
    from .tensors.tensor import Tensor


@final
@dataclass(frozen=True, eq=False)
class Approximation:
    """A tensor, a bound of the error made in getting it, and whether that bound is proved."""

    tensor: Tensor
    error: float = 0.0
    guaranteed: bool = True


class RightHandSide(Linear, ABC):
    """A square-summable tensor of coefficients, usually with infinitely many. It has `+ - *`.

    Attributes:
        bases: One basis for each mode.
        open_ended: True if approximations may have further modes.
    """

    bases: tuple[Basis, ...]
    open_ended: bool = False
    _product_remedy = (
        "a pointwise product takes two tensors, such as solution.u or f.approximate(), and an "
        "operator is applied as A @ f"
    )

    @abstractmethod
    def norm_bound(self) -> float:
        """A bound of the l2 norm, or of the terms' norms added up if they cancel.

        It may leave out a part of a function that cannot be resolved. `to_tolerance` reports that.
        """

    @abstractmethod
    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        """A tensor in `format` with an l2 error of at most `tol`.

        If `tol` is out of reach, return the best there is, with its larger error.
        """

    def magnitude(self) -> Scale:
        """`norm_bound`, for a right-hand side whose norm may lie beyond the floats."""
        return Scale.of(self.norm_bound())

    def scaled(self, weight: Scale) -> RightHandSide:
        """weight times this. Override it together with `magnitude`."""
        from .._algebra.right_hand_sides import Multiple

        return Multiple(weight, self)

    def approximate(
        self, *, rtol: float | None = None, atol: float | None = None, format: Any = "ht"
    ) -> Tensor:
        """A tensor within `atol`, or `rtol` times the norm. With neither, rtol = 1e-6.

        Warns with `ConvergenceWarning` if the tolerance is out of reach.
        """
        from .._algebra.approximate import approximate

        return approximate(self, rtol, atol, format)

    def caveats(self) -> tuple[str, ...]:
        """A sentence for each thing that f only estimates, which says how to get it proved."""
        return ()
