"""The interface of an operator on one mode."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, final

import numpy as np

from .._caching import cached_property
from .._errors import ArgumentError, ArgumentTypeError
from .._fitting.caveats import unexplained_estimate
from .._linalg.bounds import Bounds
from .._linalg.indices import gather, locate
from .._linalg.matrices import Matrix, from_column_blocks
from .._linalg.rounding import relative_rounding
from .._types import Array, Indices
from .arithmetic import LinearMap
from .basis import Basis
from .coefficients import Coefficients
from .symbol import Symbol

if TYPE_CHECKING:
    from .operator import Operator

# How many unit vectors a factor is applied to at once. Larger blocks need fewer calls but larger
# dense images. A local factor's image of a block has few rows, so the whole work is linear.
_UNIT_VECTORS = 256

_PROBED_MEMBERS = 64  # any growth shows on a few, and these are cheap on every basis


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


@final
@dataclass(frozen=True, eq=False)
class GalerkinMatrix:
    """A finite section of a factor's infinite matrix.

    Attributes:
        matrix: A square NumPy array, or a SciPy array in CSR format. Nobody writes to it.
        error: A bound of its error in the spectral norm, apart from rounding.
        guaranteed: False if that bound is an estimate.
    """

    matrix: Matrix
    error: float = 0.0
    guaranteed: bool = True

    @staticmethod
    def from_images(indices: Indices, image_of: Callable[[slice], Coefficients]) -> GalerkinMatrix:
        """`image_of(block)` is the factor times the members `indices[block]`, one a column."""
        blocks, errors, guaranteed = [], [], True
        for start in range(0, len(indices), _UNIT_VECTORS):
            image = image_of(slice(start, start + _UNIT_VECTORS))
            rows = locate(image.indices, indices)
            blocks.append((rows[rows >= 0], image.values[rows >= 0]))
            errors.append(image.error)
            guaranteed = guaranteed and image.guaranteed
        return GalerkinMatrix(from_column_blocks(blocks), math.hypot(*errors), guaranteed)


class FormDomain(ABC):
    """The functions on which a differential factor is defined, such as those with zero ends.

    The factor's bounds and its symmetry hold on these alone, and its errors are in `dual_norm`.
    """

    @abstractmethod
    def members(self, indices: Indices) -> tuple[Indices, Array]:
        """An index set that holds `indices`, and orthonormal columns for the domain within it."""

    @abstractmethod
    def dual_norm(self, indices: Indices, frame: Array) -> float:
        """The root of the sum of the columns' squared norms, as functionals on the domain."""

    def measured(self, formal: Operator) -> Operator:
        """`formal`, which was built from factors with this domain, in a norm that suits them."""
        return formal


class Factor(LinearMap, ABC):
    """A linear operator F on one mode, as an infinite matrix in `basis`. It has `+ - * @ .T`.

    Attributes:
        basis: The basis of its arguments and results.
        projects: True if `apply` gives exact values and errs by its tail alone. That allows each
            mode of a Kronecker product a looser tolerance.
        exact: True if `apply` makes no error at all. That saves weighting its argument.
        form_domain: For a differential factor, where it is defined. It gives each operator that
            holds the factor its norm.
    """

    basis: Basis
    projects: bool = False
    exact: bool = False
    form_domain: FormDomain | None = None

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

    def galerkin_matrix(self, indices: Indices, tol: float) -> GalerkinMatrix:
        """The entries of F between these members, to about `tol` in the spectral norm.

        By default F is applied to unit vectors, a block of them at a time.
        """

        def image(block: slice) -> Coefficients:
            count = len(indices[block])
            return self.apply(indices[block], np.eye(count), tol * count**0.5)

        return GalerkinMatrix.from_images(indices, image)

    def transpose(self) -> Factor:
        """The adjoint. Override it unless F is symmetric."""
        if not self.bounds().symmetric:
            raise ArgumentError(f"{type(self).__name__} has no .T: it must define transpose()")
        return self

    def norm_on(self, indices: Indices) -> float:
        """A bound of the norm on these members alone, finite even if F is unbounded."""
        return self.bounds().norm

    def gain_on(self, indices: Indices, frame: Array) -> float:
        """A bound of the norm on the span of these orthonormal columns, if F is unbounded.

        The errors of the other factors in a Kronecker product are multiplied by it.
        """
        return self.norm_on(indices)

    def symbol(self) -> Symbol | None:
        """The function by which F multiplies, if it does. Sums are then bounded point by point."""
        return None

    def is_pointwise(self) -> bool:
        """Whether F multiplies by a function, even one without a `symbol`. Such factors commute."""
        return self.symbol() is not None

    def sharpened(self) -> Factor:
        """The same factor with sharper `bounds`, if F has a proof that is too slow for its own."""
        return self

    def eigenvalue_floors(self, count: int) -> Array:
        """Bounds from below of the `count` lowest eigenvalues of F's symmetric part, ascending.

        Those of a small matrix are found without it.
        """
        return np.full(count, self.sharpened().bounds().lower)

    def rounding_error(self) -> float:
        """How far, in the spectral norm, rounding moved F from what the user stated.

        It is for a factor that is built by arithmetic on floats, as a sum of matrices is, or
        that is called symmetric in spite of a tiny skew part. `apply` and `galerkin_matrix` may
        leave this error out, and `bounds` holds with it and without.
        """
        return 0.0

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


def norm_on_with_error(factor: Factor, indices: Indices) -> float:
    """`norm_on`, raised so far that one mode's allowance for rounding covers `rounding_error`.

    It serves beside unbounded factors. There the error has no bound of its own.
    """
    error = factor.rounding_error()
    return factor.norm_on(indices) + (error / relative_rounding(0) if error < math.inf else 0.0)


def uncancelled_norm(factor: Factor) -> float:
    """A bound of a factor's norm in which its terms that cancel count in full."""
    norm = max(factor.bounds().norm, factor.norm_on(factor.basis.first(1)))
    if factor.basis.size is None and norm < math.inf:
        # Unbounded terms may add up to a bounded polynomial. Their norms grow with the members.
        return norm if factor.norm_on(factor.basis.first(_PROBED_MEMBERS)) <= norm else math.inf
    return norm


def caveats_of(factors: Iterable[Factor]) -> tuple[str, ...]:
    """The factors' caveats. One that estimates without saying why gets a general sentence."""
    sentences: list[str] = []
    for factor in factors:
        sentences += (stated := factor.caveats())
        if not stated and not (factor.bounds().guaranteed and _images_are_proved(factor)):
            sentences.append(unexplained_estimate(f"The factor {type(factor).__name__}"))
    return tuple(sentences)


def _images_are_proved(factor: Factor) -> bool:
    """Whether the factor proves its errors, judged by one cheap application."""
    return factor.apply(factor.basis.first(1), np.ones((1, 1)), 0.1).guaranteed


def require_hashable(factors: Iterable[Factor]) -> None:
    """Equal factors are found by their hashes, so that work on them is done once."""
    for factor in {id(factor): factor for factor in factors}.values():
        try:
            hash(factor)
        except TypeError:
            raise ArgumentTypeError(
                f"the factor {type(factor).__name__} cannot be hashed, as a dataclass that "
                "compares by its fields cannot if it is not frozen or holds arrays: write "
                "@dataclass(eq=False), or define __eq__ and __hash__"
            ) from None
