"""The structure of an operator that is built from factors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import final

from .._linalg.network import Network
from .factor import Factor

KroneckerTerm = tuple[float, Mapping[int, Factor]]
"""A weight, and by mode the factors of a Kronecker product. The other modes have the identity."""


@final
@dataclass(frozen=True, eq=False)
class KroneckerForm:
    """An operator as the sum over n of core[n] * kron([factors[0][n_0], factors[1][n_1], ...]).

    Attributes:
        core: The tensor of coefficients, on a binary tree. Frame i has a row for each factor of
            mode i.
        factors: For each mode, its factors. `Factor.galerkin_matrix` gives their entries.
    """

    core: Network
    factors: Sequence[tuple[Factor, ...]]
