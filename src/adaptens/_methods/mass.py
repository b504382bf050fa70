"""The inner product in which `eigs` and `evolve` measure: that of L2, or of a mass operator M."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from .._algebra.right_hand_sides import Applied
from .._algebra.series import holds_series
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation, RightHandSide
from .._interfaces.tensors.tensor import Tensor
from .._linalg.rounding import relative_rounding, rounded_down
from .._types import Array

_ACCURACY = 1e-9  # of an image that only gives a norm


@final
class Mass:
    """M, whose spectrum lies between `least` > 0 and `largest`.

    Attributes:
        operator: M, which is the identity unless `is_given`.
        weight: M is this multiple of the user's mass. It is a power of 4, so its root is exact.
        guaranteed: False once an estimate has entered any result.
    """

    def __init__(self, operator: Operator, least: float, weight: float, *, is_given: bool) -> None:
        self.operator, self.weight, self.is_given = operator, weight, is_given
        self.least, self.largest = least, operator.bounds().norm
        self.guaranteed = operator.bounds().guaranteed

    def times(self, v: Tensor, tol: float) -> Approximation:
        """M v within `tol` in l2. The error includes rounding."""
        if not (self.is_given and v.magnitude()):
            return Approximation(v)
        image = self.operator.apply(v, tol)
        self.guaranteed = self.guaranteed and image.guaranteed
        rounding = relative_rounding(len(v.bases)) * self.operator.norm_on(v) * v.norm()
        return Approximation(image.tensor, image.error + rounding, image.guaranteed)

    def load(self, v: Tensor) -> RightHandSide:
        """M v as a right-hand side, which is computed to whatever accuracy is asked of it."""
        return Applied(self.operator, v) if self.is_given else v

    def norms(self, v: Tensor) -> tuple[float, float]:
        """Bounds of the norm of v from below and from above."""
        if not (self.is_given and (size := v.norm())):
            return v.norm(), v.norm()
        image = self.times(v / size, _ACCURACY * self.least)
        square = image.tensor.inner(v / size)
        low, high = max(square - image.error, self.least), min(square + image.error, self.largest)
        return size * math.sqrt(low), size * math.sqrt(high)

    def norm(self, v: Tensor) -> float:
        """The bound from above."""
        return self.norms(v)[1]

    def floors_of(self, A: Operator, count: int) -> Array:
        """Bounds from below of the `count` lowest eigenvalues of A relative to M."""
        floors = A.eigenvalue_floors(count)
        if holds_series(A) or holds_series(self.operator):
            floors = np.full(count, floors[0])  # a mode that comes late repeats each eigenvalue
        if not self.is_given:
            return floors
        return np.asarray(rounded_down(floors / np.where(floors > 0, self.largest, self.least)))
