"""Bounds from below of the lowest eigenvalues, of either sign.

An operator that lies above another has each eigenvalue above the other's. So the Kronecker sums
that `couplings` finds bound them all. The other proofs bound only the first.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from adaptens import Basis
from adaptens.toolkit import Array
from adaptens.toolkit.provisional import rounded_down

from ..products import Term
from .couplings import floors_by_kronecker_sums
from .local_terms import floor_by_local_groups
from .mass_matrices import coercivity_with_masses, splittings


def floors_of_terms(
    bases: Sequence[Basis], terms: Sequence[Term], count: int, rounding_error: float
) -> Array:
    """Of the sum of these terms. Proofs that read the factors' matrices lose `rounding_error`."""
    floors = floors_by_kronecker_sums(bases, terms, count)
    if all(len(product.modes) < 2 for _, product in terms):
        return floors
    with_masses = map(coercivity_with_masses, splittings(bases, terms))
    first = max([floor_by_local_groups(bases, terms), *with_masses])
    return np.asarray(np.maximum(floors, rounded_down(first - rounding_error)))
