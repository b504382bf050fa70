"""What `solve` returns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar, cast, final

from .._linalg.scale import Scale
from .display import solution_html, solution_text
from .metric import Metric
from .rhs import RightHandSide
from .tensors.tensor import Tensor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._analysis.functional import Pairing

_UNRECORDED = (
    "Something in this bound was estimated, but what it was has not been recorded; solve the "
    "equation again to learn it, and how to get a proof."
)

Size = TypeVar("Size", float, Scale)


def relative_bound(bound: Size, norm: Size) -> float:
    """bound / norm. For the norm 0 it is inf, unless the bound is 0 too."""
    return float(bound / norm) if norm else math.inf if bound else 0.0


def _analysis() -> ModuleType:
    """The layer above, which is written in terms of `Solution`, and so is imported on first use."""
    from .._analysis import solution_methods

    return solution_methods


def plots() -> ModuleType:
    """The pictures, which are imported on first use too, as Matplotlib is optional."""
    from .. import _plots

    return _plots


@final
@dataclass(frozen=True)
class Step:
    """One step of a solve.

    Attributes:
        error_bound: A bound of the error of this step's iterate.
        residual: The norm of the last residual that was computed.
        max_rank: The largest rank of the iterate.
        support: Its number of indices, summed over the modes.
        operations: Floating-point operations since the start, estimated from array shapes.
        seconds: The time since the start.
        intermediate_rank: The largest rank of the iterate, the residual and, in "richardson",
            their sum.
    """

    error_bound: float
    residual: float
    max_rank: int
    support: int
    operations: float
    seconds: float
    intermediate_rank: int


@final
@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """An approximate solution, with a bound of its distance from the exact one.

    Attributes:
        u: The approximation.
        error_bound: The bound, in the norm that `error_norm` names.
        relative_error_bound: `error_bound` over the norm of `u`.
        error_norm: The name of the norm.
        guaranteed: True if the bound is proved, and False if it is an estimate.
        converged: Whether the bound meets the tolerance.
        status: Why the solve ended, as a short code such as "converged" or "max_rank".
        message: The same in a sentence, with the remedy.
        history: One `Step` for each step.
        caveats: A sentence for each thing that was estimated, which says how to get it proved.
            There is none exactly if `guaranteed`.
    """

    u: Tensor
    error_bound: float
    relative_error_bound: float
    error_norm: str
    guaranteed: bool
    converged: bool
    status: str
    message: str
    history: tuple[Step, ...]
    _embedding: float = 1.0  # of the metric; all that a file keeps of it
    _metric: Metric | None = field(default=None)
    caveats: tuple[str, ...] = ()
    _target: float = 0.0  # the bound that the tolerance asked for, to draw; 0 if it is not known

    def __post_init__(self) -> None:
        caveats = () if self.guaranteed else tuple(self.caveats) or (_UNRECORDED,)
        object.__setattr__(self, "caveats", caveats)

    def functional(self, g: RightHandSide) -> Pairing:
        """The pair of <g, u>, such as the integral of g u, and a bound of its error.

        The pair's attribute `guaranteed` is true if this solution and the expansion of g both are.
        """
        return cast("Pairing", _analysis().functional(self, g))

    def integrate(self, variables: Any, weights: Sequence[Any] | None = None) -> Solution:
        """`u.integrate`, as a solution in the other variables with an L2 bound of its own.

        Under probability measures, that also bounds the errors of its mean and standard deviation.
        """
        return cast(Solution, _analysis().output(self, variables, weights))

    def save(self, path: str | PathLike[str]) -> None:
        """Write to a file that `load` reads. An existing file is replaced atomically."""
        from .._files import save

        save(self, path)

    def plot(self, mode: int = 0) -> Figure:
        """Draw the convergence, the ranks over the tree, and the active indices of one mode."""
        return cast("Figure", plots().plot_solution(self, mode))

    def __repr__(self) -> str:
        return solution_text(self)

    def _repr_html_(self) -> str:
        return solution_html(self)
