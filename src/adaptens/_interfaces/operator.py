"""The interface of an operator."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from .._caching import cached_property
from .._errors import ArgumentError
from .._linalg.bounds import Bounds
from .._linalg.rounding import EPS
from .._linalg.stability import Stability
from .._linalg.tree import Tree
from .._types import Array
from .arithmetic import LinearMap
from .basis import Basis
from .kronecker_form import KroneckerForm, KroneckerTerm
from .metric import Metric, Preconditioner
from .parametric_form import ParametricForm
from .rhs import Approximation, RightHandSide
from .tensors.tensor import Tensor

# Condition numbers from which an inverse saves more steps than it costs: an exact one, and one
# that must diagonalise Galerkin matrices in every step.
_WORTH_INVERTING, _WORTH_APPROXIMATING = 8, 50


class Operator(LinearMap, ABC):
    """A linear operator A on tensors of any format. It has `+ - * @` and `.T`.

    Attributes:
        bases: One basis for each mode; for the first few, if it is `open_ended`.
        open_ended: True if `apply` may switch on further modes. These have measures of mass 1.
        tree: The tree that it suggests to "ht": a `Tree`, "balanced", "linear" or None.
        prefers_sweeps: Whether "auto" should start with sweeps, though A has a preconditioner.
    """

    bases: tuple[Basis, ...]
    open_ended: bool = False
    tree: Tree | str | None = None
    prefers_sweeps: bool = False

    @abstractmethod
    def bounds(self) -> Bounds:
        """Spectral bounds, between the norm and the dual norm of `metric`. Called often."""

    @abstractmethod
    def apply(self, v: Tensor, tol: float) -> Approximation:
        """A v in the format of v, with an error of at most `tol` in the dual norm of `metric`.

        If `tol` is out of reach, return the best there is, with its larger error. It may be 0.
        v has the modes of `bases`. Beside an open-ended operator it has more, on which A is I.
        """

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        """A as a core over factors, or None if it has no such form.

        The core is on the given binary tree if it can be had there exactly, and otherwise on a
        tree of its own. Sweeps, and the proofs and inverses of sums and products, work from it.
        """
        return None

    def parametric_form(self, modes: int, tol: float) -> ParametricForm | None:
        """A as a function of parameters, or None if it is none. Sweeps prefer this form.

        It has this many modes. An open-ended operator adds more, until what it leaves out has a
        norm of about `tol`.
        """
        return None

    def error_sampler(self, f: RightHandSide) -> Callable[[Tensor], float] | None:
        """For an A without a bounded inverse: a map from u to an estimate of its error."""
        return None

    def kronecker_terms(self) -> Sequence[KroneckerTerm] | None:
        """A as a short sum of Kronecker products, or None. No two of them act on one mode alone."""
        return None

    def stability(self) -> Stability:
        """The best bounds from below, by proofs that may cost more than `bounds`.

        `solve` calls it once, and only if `bounds` has not sufficed.
        """
        return Stability.of(self.bounds())

    def eigenvalue_floors(self, count: int) -> Array:
        """Bounds from below of the `count` lowest eigenvalues of A's symmetric part, ascending.

        They are in l2, whatever the metric, and may have either sign. They are proved if `bounds`
        is. The first is the growth rate of `evolve`, and the others make `eigs` complete.
        """
        metric, lower = self.metric(), self.bounds().lower
        if (stability := self.stability()).guaranteed:
            lower = max(lower, stability.coercivity)
        if not metric.is_l2:
            lower = lower / metric.embedding**2 * (1 - 4 * EPS) if lower >= 0 else -math.inf
        return np.full(count, lower)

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
        """What `solve` preconditions with, unless the user gives something else.

        By default it is A's own `inverse`, where that pays. A norm other than l2 always needs one,
        as its residuals and its solutions are measured differently.
        """
        metric, bounds = self.metric(), self.bounds()
        if not metric.is_l2:
            return self.inverse(metric)
        if bounds.norm < _WORTH_INVERTING * bounds.lower or not (inverse := self.inverse(metric)):
            return None
        return (
            inverse if inverse.exact or bounds.norm > _WORTH_APPROXIMATING * bounds.lower else None
        )

    def inverse(self, metric: Metric) -> Preconditioner | None:
        """An approximate inverse that truncates in `metric`, if A can be `preconditioner=`."""
        return None

    def shifted_inverse(self, shift: float, metric: Metric) -> Preconditioner | None:
        """The same for A + shift I, if A has a norm of its own. It preconditions sums with A."""
        return None

    def strong_form(self) -> Operator:
        """What `A @ u` applies, if `apply` takes for granted that u meets boundary conditions."""
        return self

    def simplified_sum(self, terms: Sequence[tuple[float, Operator]]) -> Operator | None:
        """One operator for the sum of weight * operator, of which A is a term; or None.

        No term is itself a sum or a multiple. With None, the core adds the terms' images.
        """
        return None

    def simplified_product(self, operators: Sequence[Operator]) -> Operator | None:
        """One operator for operators[0] @ operators[1] @ ..., of which A is one; or None."""
        return None

    def caveats(self) -> tuple[str, ...]:
        """A sentence for each thing that A only estimates, which says how to get it proved."""
        return ()

    @cached_property
    def T(self) -> Operator:
        """The adjoint."""
        adjoint = self.transpose()
        adjoint.__dict__.setdefault("T", self)  # so that A @ A.T is seen to be symmetric
        return adjoint

    def __repr__(self) -> str:
        more = " or more" if self.open_ended else ""
        return f"<{type(self).__name__} on {len(self.bases)}{more} modes>"


@runtime_checkable
class SizedImages(Protocol):
    """An operator in another norm than l2, whose terms may cancel in `A @ u`."""

    def size_of_terms(self, v: Tensor) -> float:
        """The l2 norms of its terms' images of v, added up, over the l2 norm of v."""
