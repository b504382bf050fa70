"""The rate lambda with <A v, v> >= lambda <M v, v>, where none of use can be proved.

It is the lowest eigenvalue of A's symmetric part, which a few steps of `eigs` estimate. They may
miss a lower one, so this is no proof.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from ..._algebra.symmetry import adjoint
from ..certified import CertifiedMethod
from ..eigen.problem import Eigenproblem
from ..equation import Equation
from ..pencil import Pencil

# exp of it times the unit of rounding leaves no digit of a bound.
USELESS_EXPONENT = 25.0
_STEPS_BY_PATIENCE = 2  # the estimate takes at most so many times the stepper's patience in steps
_ACCURACY = 0.05  # relative; it is taken off the estimate too


def estimated_rate(
    equation: Equation, pencil: Pencil, method: CertifiedMethod, end: float
) -> float:
    """About lambda or a little less, well enough for times up to `end`."""
    B, transposed = pencil.operator, adjoint(pencil.operator)
    symmetric = B if transposed is None or transposed is B else 0.5 * (B + transposed)
    rough = equation.with_rhs(
        equation.rhs, operator=symmetric, rtol=_ACCURACY, atol=0.1 / end, max_rank=16, cache={}
    )
    problem = Eigenproblem(rough, replace(pencil, operator=symmetric), 1, np.full(2, -math.inf))
    stepper = method.eigen_stepper(problem)
    for pairs in islice(problem.iterates(stepper, []), _STEPS_BY_PATIENCE * stepper.patience):
        value, radius = float(pairs.values[0]) - pencil.shift, float(pairs.radii[0])
        if problem.excess(pairs)[0] <= 1:
            break
    return value - _ACCURACY * abs(value) - min(radius, abs(value))
