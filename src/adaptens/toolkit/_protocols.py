"""Optional protocols, by which a basis tells other plugins more than `Basis` does.

A basis follows a protocol by having its members, and need not inherit from it. A basis that
follows none still works everywhere, though some results are then slower to get, or are estimates.
"""

from __future__ import annotations

from typing import ClassVar, Protocol, runtime_checkable

from .._fitting.piecewise import PiecewisePolynomial
from .._interfaces.factor import Factor
from .._types import Array, Indices


@runtime_checkable
class NumberedBasis(Protocol):
    """An infinite basis whose labels are 0, 1, 2, ..., from coarse to fine.

    A function of the label, such as that of factor("diagonal"), can then be sampled far out
    without listing the members in between.

    Attributes:
        max_label: The last label that the basis accepts.
    """

    max_label: ClassVar[int]


@runtime_checkable
class PointBasis(Protocol):
    """A basis of the points 0, ..., size - 1, whose member i vanishes at every point but i.

    On a product of such bases, expansions and multiplication are exact.
    """

    def root_weights(self) -> Array:
        """The square root of each point's measure, (size,). Member i is 1 over it at point i."""


@runtime_checkable
class MeasuredBasis(Protocol):
    """A basis of one continuous variable that tells its measure.

    Without this, a product basis can prove only errors that are small at every point.
    """

    def kind_of_measure(self) -> str:
        """It is "uniform", "normal" for the standard normal one, or "other"."""


@runtime_checkable
class UnboundedBasis(Protocol):
    """A basis on an infinite domain that can bound what lies where |x| > edge.

    A product basis cuts such a domain off, and needs these bounds to prove the error of the cut.
    """

    def share_beyond(self, edge: float) -> float:
        """A bound of the measure of the points with |x| > edge, divided by `mass`."""

    def norm_beyond(self, indices: Indices, frame: Array, edge: float) -> float:
        """The L2 norm over |x| > edge of the functions in `frame`, (len(indices), r), together."""


@runtime_checkable
class MultiplyingBasis(Protocol):
    """A basis of one variable that can multiply by a piecewise polynomial as it is given.

    A product basis multiplies by hundreds of these, and factor("multiply") would fit each anew.
    """

    def polynomial_multiplier(self, polynomial: PiecewisePolynomial) -> Factor:
        """The factor that multiplies by `polynomial`, taken to be zero beyond its edges."""


@runtime_checkable
class LinearMultiplier(Protocol):
    """A factor that may be the multiplication by a linear function of its variable."""

    def linear_coefficients(self) -> tuple[float, float] | None:
        """(c, h) if it multiplies by exactly c + h t, and otherwise None.

        The basis must be Legendre's, numbered by degree, and t runs from -1 to 1 over its domain.
        """
