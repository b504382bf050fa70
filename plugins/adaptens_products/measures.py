"""Whether a part has the measure that its axis guesses.

The test does not use the function that is to be expanded. That may be constant wherever the guess
has its mass, and so have the same norm under both measures.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from adaptens import Basis
from adaptens.toolkit import UserFunction, gauss
from adaptens.toolkit.provisional import frobenius

from .axis import Axis
from .interpolant import Interpolant

_POWERS = (1, 8)  # the first sees a shift of the mass, and the second its tails
_NODES = 24  # exact for their squares, and enough for the normal density


@lru_cache(maxsize=64)
def has_guessed_measure(part: Basis) -> bool:
    """Whether powers of the relative position have the norms in `part` that the guess gives."""
    axis = Axis.of(part, (), normal_weights=True)
    if not axis.edges:
        return True
    if part.gram(part.first(2)) is not None:
        return False
    axis = replace(axis, count=_NODES)
    pieces = len(axis.widths)
    positions = (np.arange(pieces)[:, None] + gauss(_NODES)[0]).ravel() / pieces
    for values in (positions**power for power in _POWERS):
        norm = part.expand(UserFunction(**Interpolant(axis, values).arguments())).norm()
        if not math.isclose(norm, frobenius(values * axis.root_weights), rel_tol=1e-12):
            return False
    return True
