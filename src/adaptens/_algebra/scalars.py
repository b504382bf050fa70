"""Recognising a multiple of the identity, with its exact weight.

Spectral bounds alone cannot tell a rounded weight from I + 1e-16 B, so the terms decide.
"""

from __future__ import annotations

from functools import reduce

from .._interfaces.factor import Factor
from .._interfaces.operator import Operator
from .._linalg.bounds import Bounds, is_multiple_of_identity
from .._linalg.weights import weight_product, weight_sum
from .factors import FactorSum


def as_scalar(operator: Operator) -> float | None:
    """The c for which the operator is exactly c I in l2, or None."""
    if not (operator.metric().is_l2 and is_multiple_of_identity(bounds := operator.bounds())):
        return None
    if (terms := operator.kronecker_terms()) is None:
        return _only_value(bounds)
    weights = []
    for weight, factors in terms:
        scalars = [c for c in map(_factor_as_scalar, factors.values()) if c is not None]
        if len(scalars) < len(factors):
            return _only_value(bounds)
        weights.append(reduce(weight_product, scalars, weight))
    return weight_sum(weights)


def _factor_as_scalar(factor: Factor) -> float | None:
    if isinstance(factor, FactorSum) and len(factor.terms) == 1:
        weight, scalar = factor.terms[0][0], _only_value(factor.terms[0][1].bounds())
        return None if scalar is None else weight_product(weight, scalar)
    return _only_value(factor.bounds())


def _only_value(bounds: Bounds) -> float | None:
    return bounds.center if bounds.guaranteed and not bounds.radius else None
