"""A parameter of an affine operator, with its coefficient centred and scaled."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import final

import numpy as np

from .._fitting.piecewise import PiecewisePolynomial
from .._interfaces.basis import Basis
from .._interfaces.factor import Factor
from ._protocols import MultiplyingBasis


@final
@dataclass(frozen=True)
class Parameter:
    """The coefficient theta(y) = centre + radius t(y), with |t| <= 1.

    Attributes:
        factor: Multiplies by t, on the basis of y.
        ends: The least and the largest t.
        is_open: For each end, whether t goes on without bound, where y is too unlikely to be in
            the domain of its basis.
    """

    factor: Factor
    centre: float
    radius: float
    ends: tuple[float, float] = (-1.0, 1.0)
    is_open: tuple[bool, bool] = (False, False)

    @staticmethod
    def linear(basis: Basis) -> Parameter:
        """theta(y) = y. Nothing is sampled, so t is exact however far the domain lies from 0."""
        assert isinstance(basis, MultiplyingBasis)
        low, high = basis.domain
        line = np.array([[0.0, math.sqrt(1 / 3)]])  # in the orthonormal Legendre polynomials
        t = PiecewisePolynomial((Fraction(low), Fraction(high)), line, np.zeros(1), True)
        return Parameter(basis.polynomial_multiplier(t), low / 2 + high / 2, high / 2 - low / 2)
