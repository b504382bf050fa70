"""The rounding of an operator whose argument is not known in advance."""

from __future__ import annotations

from .._interfaces.format import as_format
from .._interfaces.operator import Operator
from .._interfaces.tensors.conversion import zero_tensor
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import times
from .._linalg.rounding import relative_rounding


def norm_for_rounding(operator: Operator) -> float:
    """The size to which rounding is relative, as far as that is known without a tensor."""
    zero = zero_tensor(operator.bases, as_format("ht"))
    return max(operator.bounds().norm, operator.norm_on(zero))


def unseen_rounding(operator: Operator, v: Tensor, assumed: float) -> float:
    """The rounding in the image of v, beyond the allowance for the size `assumed`."""
    excess = max(operator.norm_on(v) - assumed, 0.0)
    return relative_rounding(len(v.bases)) * times(excess, v.norm())
