"""The interface of an iterative method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, final

from .. import _registry
from .named import Named
from .tensors.tensor import Tensor

if TYPE_CHECKING:
    from .._methods.equation import Equation


@final
@dataclass(frozen=True, eq=False)
class Iterate:
    """One step's result.

    Attributes:
        u: The iterate.
        error_bound: A bound of its distance from the solution, rounding included.
        residual: The norm of the last residual that was computed.
        largest_rank: The largest rank on the way to u, if the method keeps track of it.
        final: False if a later step will compress this one: the solve then goes on even though
            the bound may meet the tolerance.
    """

    u: Tensor
    error_bound: float
    residual: float
    largest_rank: int = 0
    final: bool = True


class Method(Named, ABC):
    """How to iterate. `solve` keeps the history, the limits and the best iterate.

    Attributes:
        needs_coercivity: If true, `solve` refuses an operator that is not known to be coercive,
            or that is unbounded and has no preconditioner. Otherwise it hands over any, and the
            method's bounds must divide by `equation.constants.least_singular`.
    """

    needs_coercivity: bool = True

    @abstractmethod
    def iterate(self, equation: Equation, start: Tensor) -> Iterator[Iterate]:
        """Yield one iterate a step, from `start` on. End when no further progress is possible.

        `solve` stops asking once a final iterate meets the tolerance.
        """

    def near_null_vector(self, equation: Equation, u: Tensor) -> Tensor | None:
        """A v for which ||A v|| / ||v|| is small, if the method has a quick way to one.

        An estimate of the least singular value starts from it. u is a rough solution.
        """
        return None


def as_method(given: Any) -> Method:
    """From a name or an object."""
    return given if isinstance(given, Method) else _registry.create("method", given, {})
