"""The structure of an operator on one large mode that depends on parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, final

import numpy as np

from .._linalg.dense import frobenius
from .._linalg.indices import add_blocks
from .._types import Array, Indices, Integers
from .basis import Basis
from .coefficients import Coefficients
from .factor import Factor

Combination = tuple[tuple[float, Factor], ...]
"""The sum of weight * factor, which may be empty."""


@final
@dataclass(frozen=True, eq=False)
class Nodes:
    """Functions of one parameter on which the operator is diagonal, as it is at Gauss nodes.

    Attributes:
        indices: The n members that they are made of.
        vectors: Their orthonormal coefficients, (n, p).
        terms: The terms of the operator that depend on this parameter.
        values: The number by which each node multiplies each of those terms, (len(terms), p).
    """

    indices: Indices
    vectors: Array
    terms: Integers
    values: Array


@dataclass(frozen=True, eq=False)
class ParametricForm(ABC):
    """A(y) = the sum over q of A_q times a product of one function of each parameter y_j.

    The A_q act on the *spatial* mode. A term that depends on several parameters must not vanish.

    Attributes:
        bases: One basis for each mode.
        order: The spatial mode, and then those of the parameters 1, 2, and so on.
        spatial: The A_q, which are bounded.
    """

    bases: tuple[Basis, ...]
    order: tuple[int, ...]
    spatial: Sequence[Combination]

    @abstractmethod
    def nodes(self, parameter: int, count: int) -> Nodes:
        """Those that span the first `count` members of its basis, or as many as are of use."""

    def scaled(self, weight: float) -> Self:
        """The form of weight * A."""
        spatial = [tuple((weight * w, factor) for w, factor in term) for term in self.spatial]
        return replace(self, spatial=spatial)

    def image(
        self, term: int, indices: Indices, frame: Array, tol: float, *, transposed: bool = False
    ) -> Coefficients:
        """A_term times `frame`. Its whole error is reported as the defect."""
        parts = self.spatial[term]
        images = [
            (w, (F.T if transposed else F).apply(indices, frame, tol / len(parts) / (abs(w) or 1)))
            for w, F in parts
        ]
        blocks = [(part.indices, part.values if w == 1 else w * part.values) for w, part in images]
        rows, values = (
            blocks[0]
            if len(blocks) == 1
            else add_blocks(blocks or [(indices, np.zeros_like(frame))])
        )
        error = sum(abs(w) * part.error for w, part in images)
        if moved := sum(abs(w) * F.rounding_error() for w, F in parts):
            error += moved * frobenius(frame)
        return Coefficients(rows, values, 0.0, error, all(part.guaranteed for _, part in images))
