"""The parametric form of A_0 + sum of A_j x T_j, where T_j acts on parameter j alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self, final

import numpy as np

from .._interfaces.factor import Factor
from .._interfaces.parametric_form import Nodes, ParametricForm
from .._linalg.matrices import dense
from .._resources import count_operations
from .._types import Array, Indices
from .factors import Identity
from .like_terms import likeness


@final
@dataclass(frozen=True, eq=False)
class AffineForm(ParametricForm):
    """Term 0 depends on no parameter, and term j on parameter j.

    Attributes:
        parametric: The factors T_1, T_2, ..., which are symmetric and bounded. The identity stands
            for a parameter that does not occur, whose A_j is then empty.
        tail: For infinitely many parameters: the norm of the further terms on functions of these
            modes. The images under those terms are orthogonal to all such functions.
    """

    parametric: Sequence[Factor]
    tail: float = 0.0

    def nodes(self, parameter: int, count: int) -> Nodes:
        indices, values, vectors = _eigenpairs(self.parametric[parameter - 1], count)
        return Nodes(indices, vectors, np.array([parameter]), values[None])

    def scaled(self, weight: float) -> Self:
        return replace(super().scaled(weight), tail=abs(weight) * self.tail)


@lru_cache(maxsize=32)  # most parameters have the same factor
def _eigenpairs(factor: Factor, count: int) -> tuple[Indices, Array, Array]:
    indices = factor.basis.first(count)
    matrix = dense(factor.galerkin_matrix(indices, 1e-14 * factor.bounds().norm).matrix)
    count_operations(9 * len(matrix) ** 3)
    return indices, *np.linalg.eigh(matrix / 2 + matrix.T / 2)


def affine_sum(forms: Sequence[ParametricForm | None]) -> AffineForm | None:
    """The form of the sum, if all are affine and have the same factor for each parameter."""
    affine = [form for form in forms if isinstance(form, AffineForm) and not form.tail]
    if len(affine) < len(forms) or any(form.order != affine[0].order for form in affine):
        return None
    parametric = []
    for factors in zip(*(form.parametric for form in affine), strict=True):
        used = {likeness(T): T for T in factors if not isinstance(T, Identity)}
        if len(used) > 1:
            return None
        parametric.append(next(iter(used.values()), factors[0]))
    spatial = [sum(terms, ()) for terms in zip(*(form.spatial for form in affine), strict=True)]
    return replace(affine[0], spatial=spatial, parametric=parametric)
