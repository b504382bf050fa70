"""Multiples and sums of any operators, and what sums share with products.

These classes serve where no operand offers a `simplified_sum` or a `simplified_product`. A sum adds
the images under its parts. Where the parts' Kronecker forms combine into one for the whole, that
form supplies an inverse and further proofs of stability.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from typing import final

import numpy as np

from .. import _registry
from .._caching import cached_property
from .._interfaces.kronecker_form import KroneckerForm
from .._interfaces.metric import Metric, Preconditioner
from .._interfaces.operator import Operator
from .._interfaces.parametric_form import ParametricForm
from .._interfaces.rhs import Approximation, RightHandSide
from .._interfaces.tensors.modes import common_bases
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import Bounds, times
from .._linalg.channels import additions_in_a_row
from .._linalg.rounding import chain_gain, relative_rounding, rounded_down, sum_gain
from .._linalg.stability import Stability
from .._linalg.tree import Tree
from .._linalg.weights import weight_product, weight_underflow
from .._types import Array
from .affine_form import affine_sum
from .kronecker_forms import form_of_sum, forms_on_one_tree, sum_over_paths
from .norms import DividedInverse, in_metric, inverse_of_sum, strongest_metric
from .semidefinite import SemidefiniteOperator
from .symmetry import sum_bounds
from .term_by_term import apply_terms
from .uncancelled import norm_for_rounding


@final
class OperatorMultiple(Operator):
    """weight * operator, in that operator's metric."""

    def __init__(self, weight: float, operator: Operator) -> None:
        self.weight, self.operator = weight, operator
        self.bases, self.open_ended, self.tree = operator.bases, operator.open_ended, operator.tree

    def bounds(self) -> Bounds:
        return self.operator.bounds().scaled(self.weight)

    def apply(self, v: Tensor, tol: float) -> Approximation:
        if self.weight == 0:
            return Approximation(v * 0.0)
        image = self.operator.apply(v, tol / abs(self.weight))
        error = abs(self.weight) * image.error
        return Approximation(self.weight * image.tensor, error, image.guaranteed)

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        form = self.operator.kronecker_form(tree)
        return form and form_of_sum([self.weight], [form])

    def parametric_form(self, modes: int, tol: float) -> ParametricForm | None:
        form = self.operator.parametric_form(modes, tol / (abs(self.weight) or 1.0))
        return form and form.scaled(float(self.weight))

    def error_sampler(self, f: RightHandSide) -> Callable[[Tensor], float] | None:
        sampler = self.operator.error_sampler(f) if self.weight else None
        return sampler and (lambda u: sampler(self.weight * u) / abs(self.weight))

    def stability(self) -> Stability:
        return super().stability().sharpened(self.operator.stability().scaled(self.weight))

    def eigenvalue_floors(self, count: int) -> Array:
        if self.weight > 0:
            return np.asarray(rounded_down(self.weight * self.operator.eigenvalue_floors(count)))
        flattened = OperatorSum([self]).floors_of_flattened(count)
        return super().eigenvalue_floors(count) if flattened is None else flattened

    def caveats(self) -> tuple[str, ...]:
        return self.operator.caveats()

    def transpose(self) -> Operator:
        return OperatorMultiple(self.weight, self.operator.T)

    def strong_form(self) -> Operator:
        return OperatorMultiple(self.weight, self.operator.strong_form())

    def metric(self) -> Metric:
        return self.operator.metric()

    def norm_on(self, v: Tensor) -> float:
        lost = weight_underflow(self.weight) / relative_rounding(len(self.bases))
        return times(abs(self.weight) + lost, self.operator.norm_on(v))

    def preconditioner(self) -> Preconditioner | None:
        inner = self.operator.preconditioner()
        return DividedInverse(inner, self.weight) if inner and self.weight else None

    def inverse(self, metric: Metric) -> Preconditioner | None:
        inner = self.operator.inverse(metric)
        return DividedInverse(inner, self.weight) if inner and self.weight else None


class Composite(Operator):
    """What sums and products share."""

    def __init__(self, parts: Sequence[Operator]) -> None:
        self.parts, self._metric = tuple(parts), strongest_metric(parts)
        self.bases = common_bases("the operators", parts)
        self.open_ended = any(part.open_ended for part in parts)
        hints = [part.tree for part in parts if part.open_ended or not self.open_ended]
        self.tree = next((hint for hint in hints if hint is not None), None)
        self.prefers_sweeps = any(split_weight(part)[1].prefers_sweeps for part in parts)
        inner = [split_weight(part)[1] for part in parts]
        self.depth: int = 1 + max(A.depth if isinstance(A, Composite) else 0 for A in inner)
        # In the expression written out. A part that is used twice counts twice.
        self.leaves: int = sum(A.leaves if isinstance(A, Composite) else 1 for A in inner)

    def metric(self) -> Metric:
        return self._metric

    def _size_for_depth(self) -> float:
        """What this level adds to `norm_on`, if it lies beyond those that the allowance covers."""
        is_deep = chain_gain(self.depth) > 1
        return self.bounds().norm / 2 if is_deep and self.bounds().norm < math.inf else 0.0

    @property
    def _tree_of_form(self) -> Tree:
        if isinstance(self.tree, Tree) and self.tree.is_binary:
            return self.tree
        return Tree.balanced(len(self.bases))

    @cached_property
    def _flattened(self) -> Operator | None:
        """The same operator as one core over factors, which has proofs and inverses of its own."""
        if not self._metric.is_l2:  # those proofs and inverses work in l2 only
            return None
        form = self.kronecker_form(self._tree_of_form)
        return form and _registry.lookup("operator", "operator_from_core")(form.core, form.factors)

    @cached_property
    def _for_proofs(self) -> tuple[Operator, float] | None:
        """Nearly the same operator with proofs of its own, and a bound of their distance."""
        if self.bounds().norm == math.inf or not self._flattened:
            return None
        # The core of that form was rounded, relative to the parts and not to their sum. A proof
        # holds for all tensors, so a typical size of a dense core's products will not do.
        size = max(norm_for_rounding(self), _norm_of_paths(self, self._tree_of_form))
        return self._flattened, relative_rounding(len(self.bases)) * size

    def _forms(self, parts: Sequence[Operator], tree: Tree) -> list[KroneckerForm] | None:
        return None if self.open_ended else forms_on_one_tree(parts, tree)

    @abstractmethod
    def _stability_of_parts(self) -> Stability:
        """The bounds from below that follow for the whole from those of its parts."""

    def stability(self) -> Stability:
        best = super().stability()
        if not best.suffices(self.bounds()) and self._for_proofs:
            operator, error = self._for_proofs
            best = best.sharpened(operator.stability().lowered(error))
        return best if best.suffices(self.bounds()) else best.sharpened(self._stability_of_parts())

    def floors_of_flattened(self, count: int) -> Array | None:
        """`eigenvalue_floors` by the proofs of one core over factors, if there is one."""
        if not self._for_proofs:
            return None
        operator, error = self._for_proofs
        floors: Array = rounded_down(operator.eigenvalue_floors(count) - error)
        return np.maximum(floors, self.bounds().lower)

    def eigenvalue_floors(self, count: int) -> Array:
        flattened = self.floors_of_flattened(count)
        return super().eigenvalue_floors(count) if flattened is None else flattened

    def inverse(self, metric: Metric) -> Preconditioner | None:
        return self._flattened.inverse(metric) if self._flattened else None

    def caveats(self) -> tuple[str, ...]:
        return tuple(caveat for part in self.parts for caveat in part.caveats())

    def __eq__(self, other: object) -> bool:
        """Compare the parts, so that (A + B) @ (A + B).T is seen to be symmetric."""
        alike = isinstance(other, Composite) and type(other) is type(self)
        return alike and list(map(split_weight, self.parts)) == list(map(split_weight, other.parts))  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash((type(self), len(self.parts)))


@final
class OperatorSum(Composite):
    """The sum of `parts`."""

    @staticmethod
    def of(terms: Sequence[tuple[float, Operator]]) -> Operator:
        """The sum of weight * operator."""
        flat = [
            (weight_product(weight, inner_weight), part)
            for weight, operator in terms
            for inner_weight, part in map(split_weight, summands(operator))
        ]
        if simplified := next(filter(None, (part.simplified_sum(flat) for _, part in flat)), None):
            return simplified
        parts = [part if weight == 1 else OperatorMultiple(weight, part) for weight, part in flat]
        return parts[0] if len(parts) == 1 else OperatorSum(parts)

    @cached_property
    def _measured(self) -> list[Operator]:
        """The parts, each measured in the norm of the sum."""

        def measured(part: Operator) -> Operator:
            weight, operator = split_weight(part)
            embedded = in_metric(operator, self._metric)
            return part if embedded is operator else OperatorMultiple(weight, embedded)

        return list(map(measured, self.parts))

    @cached_property
    def _bounds(self) -> Bounds:
        return sum_bounds([split_weight(part) for part in self._measured])

    def bounds(self) -> Bounds:
        return self._bounds

    def apply(self, v: Tensor, tol: float) -> Approximation:
        return apply_terms(self._measured, v, tol)

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        weights, parts = zip(*map(split_weight, self.parts), strict=True)
        forms = self._forms(parts, tree)
        return form_of_sum(weights, forms) if forms else None

    def parametric_form(self, modes: int, tol: float) -> ParametricForm | None:
        if self.open_ended:
            return None
        return affine_sum([part.parametric_form(modes, tol) for part in self.parts])

    @cached_property
    def _for_proofs(self) -> tuple[Operator, float] | None:
        """An unbounded part is added exactly, as a rounded weight would move it without bound."""
        unbounded = [part for part in self.parts if part.bounds().norm == math.inf]
        if not unbounded or not self._metric.is_l2:
            return super()._for_proofs
        bounded = [part for part in self.parts if part.bounds().norm < math.inf]
        rest = OperatorSum(bounded) if bounded else None
        if not (rest and rest.bounds().norm < math.inf and rest._for_proofs):
            return None
        flattened, error = rest._for_proofs
        whole = OperatorSum.of([(1.0, part) for part in (flattened, *unbounded)])
        return None if isinstance(whole, OperatorSum) else (whole, error)

    def _stability_of_parts(self) -> Stability:
        if self._for_proofs:  # its proofs cover whatever those of the parts could show
            return Stability()
        parts = [part.stability() for part in self._measured]
        total = Bounds.sum(Bounds(lower=part.coercivity) for part in parts)
        apart = Stability(0.0, total.lower, all(part.guaranteed for part in parts))
        return apart if self._metric.is_l2 else apart.sharpened(self._stability_when_shifted())

    def _stability_when_shifted(self) -> Stability:
        """With the parts in l2 replaced by the multiple of I below them, if the rest absorbs that.

        On its own, a part that is coercive in l2 is only semidefinite in a stronger norm.
        """
        plain = [part.stability() for part in self.parts if part.metric().is_l2]
        shift = Bounds.sum(Bounds(lower=part.coercivity) for part in plain).lower
        if not 0 < shift < math.inf or self.open_ended:
            return Stability()
        others = [(1.0, part) for part in self.parts if not part.metric().is_l2]
        identity = _registry.lookup("operator", "identity")(self.bases)
        below = OperatorSum.of([*others, (shift, identity)])
        if isinstance(below, OperatorSum) or below.metric().embedding_into(self._metric) != 1:
            return Stability()
        found = below.stability()
        return Stability(0.0, found.coercivity, all(part.guaranteed for part in (found, *plain)))

    def eigenvalue_floors(self, count: int) -> Array:
        """By Weyl's inequality too: the floors of one part, plus the first of each other."""
        parts = np.array([part.eigenvalue_floors(count) for part in self.parts])
        least = Bounds.sum(Bounds(lower=floor) for floor in parts[:, 0]).lower
        floors = super().eigenvalue_floors(count)
        if least == -math.inf:
            return floors
        rises = rounded_down(parts - parts[:, :1]).max(axis=0)
        return np.asarray(np.maximum(floors, rounded_down(least + rises)))

    def transpose(self) -> Operator:
        return OperatorSum([part.T for part in self.parts])

    def strong_form(self) -> Operator:
        return OperatorSum([part.strong_form() for part in self.parts])

    def norm_on(self, v: Tensor) -> float:
        return sum(part.norm_on(v) for part in self._measured) + self._size_for_depth()

    def inverse(self, metric: Metric) -> Preconditioner | None:
        if self._metric.is_l2:
            return super().inverse(metric)
        return inverse_of_sum([split_weight(part) for part in self.parts], metric)


def _norm_of_paths(operator: Operator, tree: Tree) -> float:
    """The sum of the norms of all products in the Kronecker forms from which its own is made."""
    weight, operator = split_weight(operator)
    if isinstance(operator, SemidefiniteOperator):
        norm = _norm_of_paths(operator.operator, tree)
    elif isinstance(operator, Composite):
        norms = [_norm_of_paths(part, tree) for part in operator.parts]
        norm = sum(norms) if isinstance(operator, OperatorSum) else reduce(times, norms)
    else:
        if (form := operator.kronecker_form(tree)) is None:
            return math.inf
        norm = sum_over_paths(form) * sum_gain(additions_in_a_row(form.core), tree.modes)
    return times(abs(weight), norm)


def summands(operator: Operator) -> Sequence[Operator]:
    """The parts of a sum, or else the operator alone."""
    return operator.parts if isinstance(operator, OperatorSum) else [operator]


def split_weight(operator: Operator) -> tuple[float, Operator]:
    """The operator as (weight, operator), with the weight of a multiple taken out."""
    if isinstance(operator, OperatorMultiple):
        return operator.weight, operator.operator
    return 1.0, operator
