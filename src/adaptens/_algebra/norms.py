"""Arithmetic on operators whose norms differ.

Let the norm of V bound that of W: ||v||_W <= c ||v||_V. An operator on W is then one on V too, with
its bounds times c^2 and its errors times c. So a sum is measured in the strongest norm among its
terms: the identity plus a Laplacian, in that of H1_0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import final

from .._errors import ArgumentError
from .._interfaces.kronecker_form import KroneckerForm
from .._interfaces.metric import Metric, Preconditioner
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import Bounds, times
from .._linalg.tree import Tree


def strongest_metric(operators: Sequence[Operator]) -> Metric:
    """The first norm that bounds all the others. Among names for l2, any beats the default."""
    metrics = [operator.metric() for operator in operators]
    for metric in sorted(metrics, key=lambda metric: metric.name == Metric().name):
        if all(metric.embedding_into(other) for other in metrics):
            return metric
    names = " and ".join(dict.fromkeys(metric.name for metric in metrics if not metric.is_l2))
    raise ArgumentError(
        f"the operators each have a norm of their own ({names}), and neither bounds the other: "
        "state the whole sum through the options of one problem"
    )


def in_metric(operator: Operator, metric: Metric) -> Operator:
    """The operator, measured in a norm that bounds its own."""
    embedding = metric.embedding_into(weaker := operator.metric())
    assert embedding is not None
    is_same = embedding == 1 == weaker.embedding_into(metric)
    return operator if is_same else _Embedded(operator, metric, embedding)


def require_l2(operator: Operator, where: str) -> None:
    """Refuse an operator whose images are only functionals on its solutions' space."""
    if not (metric := operator.metric()).is_l2:
        raise ArgumentError(
            f"an operator with its own norm ({metric.name}) cannot stand in {where}, as its images "
            "lie outside that space: add operators to it, or multiply it by numbers"
        )


@final
class _Embedded(Operator):
    """`operator` on a smaller space, whose norm is at least its own over `embedding`."""

    def __init__(self, operator: Operator, metric: Metric, embedding: float) -> None:
        self._operator, self._metric, self._embedding = operator, metric, embedding
        self.bases, self.open_ended, self.tree = operator.bases, operator.open_ended, operator.tree

    def bounds(self) -> Bounds:
        weak = self._operator.bounds().scaled(self._embedding**2)
        # The weaker norm may be arbitrarily small beside the stronger, so the range reaches 0.
        lower, upper = min(weak.lower, 0.0), max(weak.upper, 0.0)
        return Bounds(weak.norm, lower, upper, weak.symmetric, guaranteed=weak.guaranteed)

    def apply(self, v: Tensor, tol: float) -> Approximation:
        image = self._operator.apply(v, tol / self._embedding)
        return replace(image, error=times(self._embedding, image.error))

    def metric(self) -> Metric:
        return self._metric

    def norm_on(self, v: Tensor) -> float:
        # The rounding that the weaker norm allows for must be covered too.
        weak, strong = self._operator.metric().noise(v), self._metric.noise(v)
        gain = max(self._embedding, weak / strong if strong else 0.0)
        return self._embedding * gain * self._operator.norm_on(v)

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        return self._operator.kronecker_form(tree)


def inverse_of_sum(
    terms: Sequence[tuple[float, Operator]], metric: Metric
) -> Preconditioner | None:
    """For a sum of weight * operator, in a norm other than l2.

    The strongest term with such a norm stands for all of them, and each term in l2 is replaced by
    a multiple of the identity.
    """
    plain = Bounds.sum(A.bounds().scaled(w) for w, A in terms if A.metric().is_l2)
    normed = [(w, A) for w, A in terms if not A.metric().is_l2]
    main = max(normed, key=lambda term: abs(term[0]) * term[1].bounds().norm)[1]
    weight = sum(
        w if A is main else w * A.bounds().center / (main.bounds().center or 1) for w, A in normed
    )
    if not weight:
        return None
    is_whole = all(A is main for _, A in normed) and plain.radius == 0
    shift = plain.scaled(1 / weight).lower
    if shift and (inverse := main.shifted_inverse(shift, metric)):
        return DividedInverse(inverse, weight, exact=is_whole)
    inverse = main.inverse(metric) or main.preconditioner()
    return inverse and DividedInverse(inverse, weight, exact=is_whole and not shift)


@final
class DividedInverse(Preconditioner):
    """From an inverse of A, that of weight * A. It is not exact if that only stands in."""

    def __init__(self, inverse: Preconditioner, weight: float, *, exact: bool = True) -> None:
        self._inverse, self._weight, self.exact = inverse, weight, exact and inverse.exact

    def apply(self, r: Tensor, accuracy: float, tol: float) -> Tensor:
        return self._inverse.apply(r / self._weight, accuracy, tol)
