"""Arithmetic on operators whose norms differ.

Let the norm of V bound that of W: ||v||_W <= c ||v||_V. An operator on W is then one on V too, with
its bounds times c^2 and its errors times c. So a sum is measured in the strongest norm among its
terms: the identity plus a Laplacian, in that of H1_0.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import final

from .._errors import ArgumentError
from .._interfaces.basis import Basis
from .._interfaces.kronecker_form import KroneckerForm
from .._interfaces.metric import Metric, Preconditioner
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import Bounds, is_multiple_of_identity, times
from .._linalg.per_mode import PerMode
from .._linalg.rounding import EPS
from .._linalg.tree import Tree


def strongest_metric(operators: Sequence[Operator]) -> Metric:
    """That of the operators' norms which bounds all the others with the least constant.

    The default name loses a tie, so that an l2 norm which was given another name keeps it.
    """
    metrics = [operator.metric() for operator in operators]
    rivals = [metric for metric in metrics if not metric.is_l2]

    def weakness(metric: Metric) -> tuple[float, bool]:
        constants = (metric.embedding_into(other) or math.inf for other in rivals)
        return max(constants, default=1.0), metric.name == Metric().name

    for metric in sorted(metrics, key=weakness):
        if all(metric.embedding_into(other) for other in metrics):
            return metric
    names = " and ".join(dict.fromkeys(metric.name for metric in metrics if not metric.is_l2))
    raise ArgumentError(
        f"the operators each have a norm of their own ({names}), and neither bounds the other: "
        "state the whole sum through the options of one problem"
    )


def norm_name(metric: Metric, bases: Sequence[Basis]) -> str:
    """The name of the norm. That of the coefficients is L2 only if the bases make it so."""
    if metric.name != Metric().name:
        return metric.name
    by_mode = PerMode.of(bases).map(lambda basis: [_norm_of(part) for part in basis.parts])
    variables: dict[str, list[int]] = {}
    for variable, name in enumerate(name for names in by_mode for name in names):
        variables.setdefault(name, []).append(variable)
    if len(variables) == 1:
        ((name, listed),) = variables.items()
        return name if name == "L2" or len(listed) == 1 else f"{name} in each variable"
    *rare, commonest = sorted(variables, key=lambda name: (len(variables[name]), name == "L2"))
    named = [f"{name} in variable {', '.join(map(str, variables[name]))}" for name in rare]
    return "; ".join([*named, f"{commonest} in the others"])


def _norm_of(basis: Basis) -> str:
    is_l2 = basis.gram(basis.first(1)) is None
    return "L2" if is_l2 else basis.orthonormal_in or f"l2 of the {basis.name!r} coefficients"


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
    """`operator` restricted to a smaller space, and measured in the stronger norm of that space.

    The operator's original norm is at most `embedding` times that of `metric`.
    """

    def __init__(self, operator: Operator, metric: Metric, embedding: float) -> None:
        self._operator, self._metric, self._embedding = operator, metric, embedding
        self.bases, self.open_ended, self.tree = operator.bases, operator.open_ended, operator.tree

    def bounds(self) -> Bounds:
        weak = self._operator.bounds().scaled(
            self._embedding**2 * (1 + 8 * EPS)
        )  # rounded outwards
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

    def transpose(self) -> Operator:
        return _Embedded(self._operator.T, self._metric, self._embedding)

    def __eq__(self, other: object) -> bool:
        """So that a sum finds the transpose of this term among the others."""
        is_alike = isinstance(other, _Embedded) and other._metric is self._metric
        return is_alike and other._operator == self._operator  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash(self._operator)


def inverse_of_sum(
    terms: Sequence[tuple[float, Operator]], metric: Metric
) -> Preconditioner | None:
    """An approximate inverse of the sum of weight * operator, in a norm other than l2.

    The sum is modelled as weight * (A + shift I). A is the largest of the terms that have such a
    norm, and stands in for all of them. The shift stands in for the terms that are measured in l2.
    """
    l2_bounds = Bounds.sum(A.bounds().scaled(w) for w, A in terms if A.metric().is_l2)
    non_l2_terms = [(w, A) for w, A in terms if not A.metric().is_l2]
    largest = max(non_l2_terms, key=lambda term: abs(term[0]) * term[1].bounds().norm)[1]
    weight = sum(
        w if A is largest else w * A.bounds().center / (largest.bounds().center or 1)
        for w, A in non_l2_terms
    )
    if not weight:
        return None
    is_model_exact = all(A is largest for _, A in non_l2_terms) and is_multiple_of_identity(
        l2_bounds
    )
    shift = l2_bounds.scaled(1 / weight).lower
    if shift and (inverse := largest.shifted_inverse(shift, metric)):
        return DividedInverse(inverse, weight, exact=is_model_exact)
    inverse = largest.inverse(metric) or largest.preconditioner()
    return inverse and DividedInverse(inverse, weight, exact=is_model_exact and not shift)


@final
class DividedInverse(Preconditioner):
    """The inverse of weight * A, from an inverse of A.

    `exact=False` says that weight * A only approximates the operator that is to be inverted.
    """

    def __init__(self, inverse: Preconditioner, weight: float, *, exact: bool = True) -> None:
        self._inverse, self._weight, self.exact = inverse, weight, exact and inverse.exact

    def apply(self, r: Tensor, accuracy: float, tol: float) -> Tensor:
        return self._inverse.apply(r / self._weight, accuracy, tol)
