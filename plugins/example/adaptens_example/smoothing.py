"""A problem."""

import adaptens as at
import numpy as np
from adaptens.toolkit import mode_count, real_number


def smoothing(d: int = 3, weight: float = 1.0) -> tuple[at.Operator, at.RightHandSide]:
    """(I + weight (pi^2 G) x ... x (pi^2 G)) u = g x ... x g on the unit cube in d variables.

    G inverts -d^2/dx^2, and g is x (1 - x), scaled to norm 1.
    """
    d, weight = mode_count("d", d), real_number("weight", weight, minimum=0.0)
    basis = at.basis("sine")
    A = at.identity([basis] * d) + weight * at.kron([np.pi**2 * at.factor("green", basis)] * d)
    g = at.function(lambda x: x * (1 - x), basis)
    return A, at.outer([g / g.norm()] * d)
