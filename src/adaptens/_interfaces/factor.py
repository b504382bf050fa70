"""The interface of an operator on one mode."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import final

from .._errors import ArgumentError
from .._linalg.bounds import Bounds
from .._linalg.indices import gather
from .._types import Array, Indices
from .arithmetic import LinearMap
from .basis import Basis
from .coefficients import Coefficients


@final
@dataclass(frozen=True, eq=False)
class Eigenspace:
    """Eigenpairs, or Ritz pairs, of a symmetric factor.

    Attributes:
        indices: The rows of `vectors`.
        vectors: Orthonormal columns, (len(indices), m). None stands for the identity matrix.
        values: The eigenvalues, (m,).
    """

    indices: Indices
    vectors: Array | None
    values: Array


class Factor(LinearMap, ABC):
    """A linear operator F on one mode, as an infinite matrix in `basis`. It has `+ - * @ .T`.

    Attributes:
        basis: The basis of its arguments and results.
        projects: True if `apply` gives exact values and errs by its tail alone. That allows each
            mode of a Kronecker product a looser tolerance.
        exact: True if `apply` makes no error at all. That saves weighting its argument.
    """

    basis: Basis
    projects: bool = False
    exact: bool = False

    @abstractmethod
    def bounds(self) -> Bounds:
        """Spectral bounds. Called often: keep the result if it is costly."""

    @abstractmethod
    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        """F times `frame`, (len(indices), r), with an error of at most `tol` in Frobenius norm.

        Columns differ widely in size, and each must be accurate to rounding relative to itself.
        If `tol` is out of reach, return the best there is, with its larger error. It may be 0 or
        inf. Calls come from any thread, and must not write to their arguments.
        """

    def transpose(self) -> Factor:
        """The adjoint. Override it unless F is symmetric."""
        if not self.bounds().symmetric:
            raise ArgumentError(f"{type(self).__name__} has no .T: it must define transpose()")
        return self

    def norm_on(self, indices: Indices) -> float:
        """A bound of the norm on these members alone, finite even if F is unbounded."""
        return self.bounds().norm

    def diagonalise(self, indices: Indices, frame: Array, accuracy: float) -> Eigenspace | None:
        """For a symmetric F: a space in which (F + s)^-1 frame lies for all s >= 0.

        It should hold to the relative `accuracy`. Only preconditioners use the result, so no
        bound depends on it. None means that F cannot offer this.
        """
        return None

    def solve(self, indices: Indices, frame: Array) -> tuple[Indices, Array] | None:
        """About F^-1 frame, for preconditioners. None means that F cannot offer this."""
        space = self.diagonalise(indices, frame, 1e-3)
        if space is None:
            return None
        frame = gather(indices, frame, space.indices)
        if space.vectors is None:
            return space.indices, frame / space.values[:, None]
        return space.indices, (space.vectors / space.values) @ (space.vectors.T @ frame)

    def simplified_sum(self, terms: Sequence[tuple[float, Factor]]) -> Factor | None:
        """One factor for the sum of weight * factor, of which F is a term; or None.

        No term is itself a sum, and a multiple of F arrives as a single term. With None, the core
        keeps the terms apart and adds their images.
        """
        return None

    def simplified_product(self, factors: Sequence[Factor]) -> Factor | None:
        """One factor for factors[0] @ factors[1] @ ..., of which F is one; or None."""
        return None

    def caveats(self) -> tuple[str, ...]:
        """A sentence for each thing that F only estimates, which says how to get it proved."""
        return ()

    @cached_property
    def T(self) -> Factor:
        """The adjoint."""
        adjoint = self.transpose()
        adjoint.__dict__.setdefault("T", self)  # so that F @ F.T is seen to be symmetric
        return adjoint
