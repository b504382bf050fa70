"""What `eigs` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, final

from .._types import Array
from .display import eigenpairs_text
from .solution import Step, plots
from .tensors.tensor import Tensor

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@final
@dataclass(frozen=True, eq=False, repr=False)
class Eigenpairs:
    """Approximate eigenpairs, each with an interval that holds a point of the spectrum.

    Attributes:
        values: The k values, ascending. Each is the Rayleigh quotient of its vector.
        vectors: The k tensors. They have norm 1, and are orthogonal to about their accuracy.
        error_bounds: The k intervals `values +- error_bounds` hold k points of the spectrum,
            counted with multiplicity.
        lower_bound: No point of the spectrum lies below it.
        complete: True if it is proved that the intervals hold the k lowest eigenvalues.
        guaranteed: True if the bounds are proved, and False if they are estimates.
        converged: Whether all bounds meet the tolerance.
        status: Why the run ended, as a short code such as "converged" or "max_rank".
        message: The same in a sentence, with the remedy.
        history: One `Step` for each step, of the pair that was furthest from its tolerance.
        caveats: A sentence for each thing that was estimated. There is none exactly if
            `guaranteed`.
    """

    values: Array
    vectors: tuple[Tensor, ...]
    error_bounds: Array
    lower_bound: float
    complete: bool
    guaranteed: bool
    converged: bool
    status: str
    message: str
    history: tuple[Step, ...]
    caveats: tuple[str, ...]
    _target: float = 0.0  # the same as in a `Solution`

    def plot(self) -> Figure:
        """Draw the convergence, the values above their lower bound, and the first one's ranks."""
        figure: Figure = plots().plot_eigenpairs(self)
        return figure

    def __repr__(self) -> str:
        return eigenpairs_text(self)
