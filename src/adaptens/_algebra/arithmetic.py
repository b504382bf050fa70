"""What `+`, `*` and `@` build from factors, operators and right-hand sides."""

from __future__ import annotations

import warnings
from typing import Any

from .._interfaces.factor import Factor
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from .._interfaces.tensors.conversion import tensor_sum
from .._interfaces.tensors.tensor import Tensor
from .._linalg.scale import Scale
from .factor_products import FactorProduct
from .factors import FactorSum
from .operator_products import OperatorProduct
from .operators import Composite, OperatorSum, split_weight
from .right_hand_sides import Rescalable, Sum, applied

# So many leaves take seconds. In fewer levels, they are rather a long sum that the user has meant.
_MANY_LEAVES, _MANY_LEVELS = 2000, 8


def add(left: Any, right: Any) -> Any:
    """left + right, or NotImplemented."""
    if _both_are(Factor, left, right):
        return FactorSum.of([(1.0, left), (1.0, right)])
    if _both_are(Operator, left, right):
        return OperatorSum.of([(1.0, left), (1.0, right)])
    if _both_are(Tensor, left, right):
        return tensor_sum([left, right])
    return Sum([left, right]) if _both_are(RightHandSide, left, right) else NotImplemented


def multiply(weight: float, operand: Any) -> Any:
    """weight * operand."""
    if isinstance(operand, Factor):
        return FactorSum.of([(weight, operand)])
    if isinstance(operand, Operator):
        return OperatorSum.of([(weight, operand)])
    return operand.scaled(Scale.of_weight(weight))


def compose(left: Any, right: Any) -> Any:
    """left @ right, or NotImplemented."""
    if _both_are(Factor, left, right):
        return FactorProduct.of([left, right])
    for operand in left, right:
        _warn_if_doubling(operand)
    if _both_are(Operator, left, right):
        return OperatorProduct.of([left, right])
    if isinstance(left, Operator) and isinstance(right, RightHandSide):
        return applied(left, right)
    return NotImplemented


def _warn_if_doubling(operand: Any) -> None:
    """A loop such as g = g - A @ g doubles the work with each round."""
    if isinstance(operand, Operator):
        operand = split_weight(operand)[1]
    if isinstance(operand, Composite | Rescalable) and operand.leaves >= _MANY_LEAVES:
        levels = operand.depth if isinstance(operand, Composite) else operand.steps
        if levels >= _MANY_LEVELS:
            warnings.warn(
                f"an operand of @ has over {_MANY_LEAVES} terms when written out, and a loop that "
                "uses its last result twice doubles them in each round: call approximate() on a "
                "right-hand side in each round, and multiply operators out",
                stacklevel=4,
            )


def _both_are(kind: type, left: object, right: object) -> bool:
    return isinstance(left, kind) and isinstance(right, kind)
