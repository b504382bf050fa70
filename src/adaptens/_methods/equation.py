"""An equation as a method sees it: scaled, with its constants and its residuals.

Neither f nor A u can be had exactly, so both are computed to a tolerance. The exact residual's norm
is then at most the computed one's, plus the two errors, plus an allowance for rounding. Divided by
sigma, a bound of the least singular value from below, that bounds the error of u. Spectral
constants that were neither proved nor estimated by inverse iteration are tested on each application
of A.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, final

from .._algebra.affine_form import AffineForm
from .._algebra.right_hand_sides import approximate_on, magnitude_on
from .._caching import cached_property
from .._errors import AdaptensError
from .._interfaces.basis import Basis
from .._interfaces.coarsener import Coarsener
from .._interfaces.format import TensorFormat, as_format
from .._interfaces.metric import Metric, Preconditioner
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation, RightHandSide
from .._interfaces.tensors.compression import largest_rank
from .._interfaces.tensors.conversion import network_of, padded, supports, tensor_from_network
from .._interfaces.tensors.distance import distance
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import times
from .._linalg.rounding import relative_rounding
from .._linalg.tree import Tree
from .constants import Constants
from .gram_residual import gram_residual

# The share of the tolerance that the iteration must reach. The rest is spent on compressing the
# result, so a smaller share gives a smaller tensor for more steps.
SHARE_FOR_RESIDUAL = 0.75
_WORTH_SHARING = 40  # the rank from which an image takes twenty times as long as a change of tree


class ContradictionError(AdaptensError):
    """The iteration has shown the spectral bounds to be false."""


@final
@dataclass(frozen=True, eq=False)
class Residual:
    """f - A u, computed to a tolerance. All three numbers are in the dual norm.

    Attributes:
        form: Returns `tensor`.
        norm: The norm of what was computed.
        error: A bound of the approximations in f and A u.
        rounding: The allowance for rounding, which no residual shows.
        unresolved: `error`, if it could not be brought down to the tolerance; otherwise 0.
    """

    form: Callable[[], Tensor]
    norm: float
    error: float
    rounding: float
    unresolved: float

    @cached_property
    def tensor(self) -> Tensor:
        """The residual itself. If it was only measured, it is formed when first asked for."""
        return self.form()

    @property
    def bound(self) -> float:
        """A bound of the exact residual's norm."""
        return self.norm + self.error + self.rounding

    @property
    def floor(self) -> float:
        """The part of `bound` that no further step can lower."""
        return self.rounding + self.unresolved


@final
@dataclass(eq=False)
class Equation:
    """A u = f, with f scaled to a norm near 1, and all that `solve` was told.

    Attributes:
        constants: lambda, Lambda and the best fixed step.
        direct: Whether `preconditioner` inverts the operator itself to any accuracy.
        guaranteed: False once an estimate has entered any result.
        latest: The last residual, from which `solve` tells why a method gave up.
        estimates: Which of "rhs" and "operator" have reported an error that is only estimated.
        cache: For a method to keep what depends on the operator alone. The auxiliary equations
            that estimate the least singular value share it.
        error_sampler: What estimates the error, if A has no bounded inverse.
        caveats: Why it may not be the equation that the user means.
    """

    operator: Operator
    rhs: RightHandSide
    bases: tuple[Basis, ...]
    constants: Constants
    metric: Metric
    preconditioner: Preconditioner | None
    direct: bool
    format: TensorFormat[Any]
    coarsener: Coarsener
    rtol: float
    atol: float
    max_rank: int | None
    guaranteed: bool = True
    latest: Residual | None = None
    estimates: set[str] = field(default_factory=set)
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)
    _known_rhs: tuple[float, Approximation] | None = field(default=None, repr=False)
    error_sampler: Callable[[Tensor], float] | None = None
    caveats: tuple[str, ...] = ()

    def target(self, norm: float) -> float:
        """The bound to reach near an iterate of this norm, with room for that norm to shrink."""
        return max(self.atol, self.rtol * (norm / self.metric.looseness) / (1 + 2 * self.rtol))

    def goal(self, norm: float, floor: float, share: float = SHARE_FOR_RESIDUAL) -> float:
        """The residual's bound at which to stop iterating, if no step can get below `floor`."""
        target = self.target(norm) * self.constants.least_singular
        # If the floor leaves next to no room below the target, settle for getting near the floor.
        return floor + share * (target - floor) if floor < 0.95 * target else 1.5 * floor

    def with_rhs(self, rhs: RightHandSide, **changes: Any) -> Equation:
        """Another equation on the same space, with these attributes changed besides."""
        return replace(self, rhs=rhs, latest=None, estimates=set(), _known_rhs=None, **changes)

    def is_met(self, error_bound: float, norm: float) -> bool:
        """Whether the tolerance holds, relative to this iterate and to the exact solution."""
        least_norm = norm / self.metric.looseness - error_bound
        return error_bound <= max(self.atol, self.rtol * least_norm)

    def rhs_bound(self) -> float:
        """A bound of the dual norm of f, from its l2 bound."""
        return self._rhs_bound

    @cached_property
    def _rhs_bound(self) -> float:
        return self.metric.embedding * magnitude_on(self.rhs, self.bases).rounded_up()

    @property
    def rhs_rank(self) -> int:
        """The largest rank of the last approximation of f."""
        return largest_rank(self._known_rhs[1].tensor) if self._known_rhs else 1

    def reach(self, v: Tensor) -> float:
        """How much A can magnify a tensor like v: Lambda, or the norm of A on the support of v.

        The second serves for an unbounded operator. A tolerance for the residual, divided by this
        number, is one for the iterate.
        """
        if self.constants.continuity < math.inf:
            return self.constants.continuity
        return max(self.operator.norm_on(v), self.constants.least_singular)

    def rounding(self, v: Tensor) -> float:
        """The allowance for the rounding in a few sweeps over v, in the norm of solutions."""
        # A distance from the space counts twice: in the residual, and as a part of the error.
        return relative_rounding(len(v.bases)) * self.metric.noise(v) + 2 * self.metric.distance(v)

    def approximate_rhs(self, tol: float) -> Approximation:
        """f within `tol` in the dual norm: the paper's RHS. A fitting last result is reused."""
        if self._known_rhs is not None:
            known_tol, known = self._known_rhs
            # Reuse it if it is accurate enough, but not so much finer that its size makes the step
            # dearer; if it is exact; or if it has shown that f cannot be resolved any further.
            if (
                known.error <= tol <= 4 * known_tol
                or known.error == 0
                or tol <= known_tol < known.error / 2
            ):
                return known
        embedding = self.metric.embedding
        f = approximate_on(self.rhs, self.bases, tol / embedding, self.format)
        self._record_if_estimated("rhs", f)
        known = Approximation(padded(f.tensor, self.bases), times(embedding, f.error))
        self._known_rhs = tol, known
        return known

    def apply(self, v: Tensor, tol: float) -> Approximation:
        """A v within `tol` in the dual norm: the paper's APPLY. It also tests unproved bounds."""
        if not v.magnitude():
            return Approximation(v)
        image = self.operator.apply(v, tol)
        self._record_if_estimated("operator", image)
        if not (self.constants.proved or self.constants.estimated):
            self._test_constants(v, image)
        return image

    def residual(self, u: Tensor, tol: float) -> Residual:
        """f - A u within `tol`."""
        return self._residual_of(u, *self._both_sides(u, tol), tol)

    def shared_out(self, tensors: Sequence[Tensor]) -> list[Tensor]:
        """The same tensors, on the tree on which several threads form their images soonest.

        The cores of a train are worked on in a row, but its two halves at once if the root lies
        between them. The choice does not depend on the number of threads, and so no result does.
        """
        u = max(tensors, key=largest_rank)
        modes = len(u.bases)
        is_train = modes >= 6 and u.format.tree(modes) == Tree.linear(modes)
        is_large = is_train and largest_rank(u) >= _WORTH_SHARING
        if not is_large or self.operator.parametric_form(modes, math.inf):
            return list(tensors)
        form = self.operator.kronecker_form(tree := Tree.two_trains(modes))
        if form is None or form.core.tree != tree:
            return list(tensors)
        ht = as_format("ht").with_tree(tree)
        return [
            tensor_from_network(v.bases, supports(v), network_of(v).as_two_trains(), ht)
            for v in tensors
        ]

    def residual_for(
        self, load: RightHandSide, u: Tensor, image: Approximation, tol: float
    ) -> Residual:
        """load - A u within `tol`, if A u has been computed within half of that."""
        other = self.with_rhs(load, format=u.format)
        residual = other._residual_of(u, other.approximate_rhs(tol / 2), image, tol)
        self.guaranteed, self.latest = other.guaranteed, residual
        return residual

    def _residual_of(
        self, u: Tensor, f: Approximation, image: Approximation, tol: float
    ) -> Residual:
        load = f.tensor if u.format == self.format else f.tensor.to(u.format)
        tensor = load - image.tensor
        norm = distance(image.tensor, load) if self.metric.is_l2 else None
        norm = self.metric.dual_norm(tensor) if norm is None else norm
        return self._recorded(
            u, tol, lambda: tensor, norm, f.error + image.error, len(tensor.bases)
        )

    def measured_residual(self, u: Tensor, tol: float) -> Residual | None:
        """The same without forming it, if A is affine in parameters and `tol` allows squares."""
        if self.error_sampler is not None:
            return self._sampled_residual(u, tol, self.error_sampler)
        form = self.operator.parametric_form(len(u.bases), math.inf)
        # Only `apply` tests constants that were given.
        if not isinstance(form, AffineForm) or self.constants.given or not u.magnitude():
            return None
        if (coordinates := self.metric.coordinates(form.order[0])) is None:
            return None
        f = self.approximate_rhs(tol / 2)
        is_within = all(v.bases == form.bases[: len(v.bases)] for v in (u, f.tensor))
        measured = gram_residual(form, coordinates, u, f.tensor, tol / 2) if is_within else None
        if measured is None:
            return None
        norm, error, guaranteed = measured
        self._record_if_estimated("operator", Approximation(u, error, guaranteed))
        later = partial(self._difference, u, tol)
        return self._recorded(u, tol, later, norm, f.error + error, len(form.bases))

    def _sampled_residual(
        self, u: Tensor, tol: float, sampler: Callable[[Tensor], float]
    ) -> Residual:
        """sigma is 1 then, so the estimate of the error takes the place of the residual's norm."""
        self._record_if_estimated("rhs", self.approximate_rhs(tol))
        self._record_if_estimated("operator", Approximation(u, guaranteed=False))
        self.latest = Residual(partial(self._difference, u, tol), sampler(u), 0.0, 0.0, 0.0)
        return self.latest

    def _both_sides(self, u: Tensor, tol: float) -> tuple[Approximation, Approximation]:
        f = self.approximate_rhs(tol / 2 if u.magnitude() else tol)
        return f, self.apply(u, max(tol - f.error, tol / 2))

    def _difference(self, u: Tensor, tol: float) -> Tensor:
        f, image = self._both_sides(u, tol)
        difference: Tensor = f.tensor - image.tensor
        return difference

    def _recorded(
        self,
        u: Tensor,
        tol: float,
        form: Callable[[], Tensor],
        norm: float,
        error: float,
        modes: int,
    ) -> Residual:
        rounding = relative_rounding(modes) * self.rhs_bound()
        rounding += times(self._norm_for_rounding(u), self.rounding(u))
        # A slight excess is not yet a sign that f or A has reached the limit of its accuracy.
        unresolved = error if error > 1.5 * tol else 0.0
        self.latest = Residual(form, norm, error, rounding, unresolved)
        return self.latest

    def _record_if_estimated(self, source: str, result: Approximation) -> None:
        if not result.guaranteed:
            self.guaranteed = False
            self.estimates.add(source)

    def _norm_for_rounding(self, v: Tensor) -> float:
        """The norm of A by which rounding is magnified, with terms that cancel counted in full.

        It is the larger of Lambda and the norm on the support of v, or whichever of them is finite.
        """
        local, overall = self.operator.norm_on(v), self.constants.continuity
        return min(local, overall) if math.inf in (local, overall) else max(local, overall)

    def _test_constants(self, v: Tensor, image: Approximation) -> None:
        """Raise if v and its image show lambda to be too large, or Lambda too small.

        The margin of 1e-5 lets constants pass that are sharp and were given to a few digits only.
        """
        norm = self.metric.norm(v)
        slack = (image.error + times(self._norm_for_rounding(v), self.rounding(v))) / norm
        quotient = (image.tensor / norm).inner(v / norm)
        if quotient + slack < self.constants.coercivity - 1e-5 * abs(self.constants.coercivity):
            raise ContradictionError(
                f"a tensor v has <A v, v> = {quotient:.6g} ||v||^2, below lambda = "
                f"{self.constants.coercivity:.6g}"
            )
        gain = image.tensor.norm() / norm if self.metric.is_l2 else quotient
        if gain - slack > self.constants.continuity * (1 + 1e-5):
            raise ContradictionError(
                f"a tensor v has ||A v|| = {gain:.6g} ||v||, above Lambda = "
                f"{self.constants.continuity:.6g}"
            )
