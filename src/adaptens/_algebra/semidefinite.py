"""A factor or an operator that the user has declared semidefinite.

The promise raises the bound from below to 0, and changes nothing else. It is tested on a factor's
first members, and on every frame or tensor that the factor or the operator is applied to.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar, final

import numpy as np

from .._errors import ArgumentError, ArgumentTypeError
from .._interfaces.coefficients import Coefficients
from .._interfaces.factor import Eigenspace, Factor, GalerkinMatrix, require_hashable
from .._interfaces.kronecker_form import KroneckerForm
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation
from .._interfaces.symbol import Symbol
from .._interfaces.tensors.conversion import padded
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import Bounds
from .._linalg.dense import frobenius
from .._linalg.eigenvalues import eigenvalue_range
from .._linalg.indices import gather
from .._linalg.matrices import dense
from .._linalg.stability import Stability
from .._linalg.tree import Tree
from .._resources import public_call
from .._types import Array, Indices

T = TypeVar("T", Factor, Operator)

_TESTED_MEMBERS = 48
_SLACK = 1e-9  # relative to the norm; a negative value within it does not count as a contradiction
_NOT_NEGATIVE = Bounds(lower=0.0)


@public_call()
def semidefinite(A: T) -> T:
    """The same factor or operator, with your promise that `<A v, v> >= 0` for all v.

    It serves a covariance kernel, say, or a potential that is a sum of squares in a way that the
    spectral bounds do not see. A proof takes the promise on trust.
    """
    if not isinstance(A, Factor | Operator):
        raise ArgumentTypeError(f"A must be a factor or an operator, not {type(A).__name__}")
    if A.form_domain if isinstance(A, Factor) else not A.metric().is_l2:
        raise ArgumentError(
            "A must have no derivatives: declare its kernel or its potential alone, or pass "
            "spectral_bounds to solve"
        )
    if A.bounds().upper < 0:
        raise _contradiction(A.bounds().upper)
    if isinstance(A, Operator):
        return SemidefiniteOperator(A)
    require_hashable([A])
    rows = A.basis.first(_TESTED_MEMBERS)
    slack = _SLACK * A.norm_on(rows)
    section = A.galerkin_matrix(rows, 1e3 * slack)
    _require_semidefinite(dense(section.matrix), section.error + slack)
    return _SemidefiniteFactor(A)


def _require_semidefinite(form: Array, slack: float) -> None:
    """`form` is V^T A V, for a V whose norm is at most 1."""
    if np.isfinite(form).all() and (least := eigenvalue_range(form / 2 + form.T / 2)[0]) < -slack:
        raise _contradiction(least)


def _contradiction(quotient: float) -> ArgumentError:
    return ArgumentError(
        f"A was declared semidefinite, but <A v, v> is {quotient:.3g} or less for a unit vector v: "
        "drop the call of semidefinite"
    )


@final
@dataclass(frozen=True)
class _SemidefiniteFactor(Factor):
    factor: Factor

    def __post_init__(self) -> None:
        F = self.factor
        vars(self).update(basis=F.basis, projects=F.projects, exact=F.exact)

    def __repr__(self) -> str:
        return f"semidefinite({self.factor!r})"

    def bounds(self) -> Bounds:
        return self.factor.bounds().narrowed(_NOT_NEGATIVE)

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        image = self.factor.apply(indices, frame, tol)
        if norm := frobenius(frame):
            form = (frame / norm).T @ (gather(image.indices, image.values, indices) / norm)
            slack = image.error / norm + _SLACK * self.norm_on(indices) + self.rounding_error()
            _require_semidefinite(form, slack)
        return image

    def galerkin_matrix(self, indices: Indices, tol: float) -> GalerkinMatrix:
        return self.factor.galerkin_matrix(indices, tol)

    def transpose(self) -> Factor:
        return _SemidefiniteFactor(self.factor.T)

    def norm_on(self, indices: Indices) -> float:
        return self.factor.norm_on(indices)

    def symbol(self) -> Symbol | None:
        return self.factor.symbol()

    def is_pointwise(self) -> bool:
        return self.factor.is_pointwise()

    def rounding_error(self) -> float:
        return self.factor.rounding_error()

    def diagonalise(self, indices: Indices, frame: Array, accuracy: float) -> Eigenspace | None:
        return self.factor.diagonalise(indices, frame, accuracy)

    def caveats(self) -> tuple[str, ...]:
        return self.factor.caveats()


@final
class SemidefiniteOperator(Operator):
    """It shows no terms, since a sum that took them in would forget the promise."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.bases, self.open_ended, self.tree = operator.bases, operator.open_ended, operator.tree

    def bounds(self) -> Bounds:
        return self.operator.bounds().narrowed(_NOT_NEGATIVE)

    def apply(self, v: Tensor, tol: float) -> Approximation:
        image = self.operator.apply(v, tol)
        v = padded(v, image.tensor.bases)
        if norm := v.norm():
            quotient = (image.tensor / norm).inner(v / norm)
            if quotient < -image.error / norm - _SLACK * self.norm_on(v):
                raise _contradiction(quotient)
        return image

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        return self.operator.kronecker_form(tree)

    def stability(self) -> Stability:
        return super().stability().sharpened(self.operator.stability())

    def eigenvalue_floors(self, count: int) -> Array:
        return np.maximum(self.operator.eigenvalue_floors(count), 0.0)

    def transpose(self) -> Operator:
        return SemidefiniteOperator(self.operator.T)

    def norm_on(self, v: Tensor) -> float:
        return self.operator.norm_on(v)

    def caveats(self) -> tuple[str, ...]:
        return self.operator.caveats()
