"""A right-hand side as a tensor, to a user's tolerance.

A relative tolerance needs the norm of f from below, and `norm_bound` gives it only from above. So f
is approximated ever more finely, until the error is small enough beside the approximation's norm
less that error. Half of the tolerance that is then left is spent on lowering the ranks.
"""

from __future__ import annotations

import warnings
from typing import Any

from .. import _checks
from .._errors import ConvergenceWarning
from .._interfaces.format import as_format
from .._interfaces.rhs import RightHandSide
from .._interfaces.tensors.compression import recompressed
from .._interfaces.tensors.conversion import uncancelled_magnitude
from .._interfaces.tensors.tensor import Tensor
from .._linalg.rounding import relative_rounding
from .._linalg.scale import Scale
from .._resources import public_call

# The unit roundoff, roughly: f is scaled to a norm near 1, so a smaller error means nothing.
_LEAST_TOLERANCE = 1e-16
_CANCELS = 100  # a norm_bound that merely overstates the norm stays below this factor


@public_call()
def approximate(rhs: RightHandSide, rtol: Any, atol: Any, format: Any) -> Tensor:
    """See `RightHandSide.approximate`."""
    rtol, atol = _checks.tolerances(rtol, atol, 1e-6)
    tensor_format = as_format(format)
    unit = Scale.of(1.0, uncancelled_magnitude(rhs).exponent)
    # The cap keeps atol finite. It changes nothing else, as it is far above the scaled norm.
    rhs, atol = rhs.scaled(Scale.of(1.0) / unit), min(float(Scale.of(atol) / unit), 1e10)
    tol = max(atol, rtol * rhs.norm_bound()) / 2
    while True:  # terms may cancel, so the norm is known only afterwards
        approx = rhs.to_tolerance(tol, tensor_format)
        allowed = max(atol, rtol * (approx.tensor.norm() - approx.error))
        if approx.error <= allowed or approx.error > tol or tol <= _LEAST_TOLERANCE:
            break
        # While the norm is hidden by the error, `allowed` may be 0: gain three digits at most.
        tol = max(allowed / 2, approx.error / 1000, _LEAST_TOLERANCE)
    # Where terms cancel, their rounding may exceed the tolerance of what is left.
    size = rhs.norm_bound()
    rounding = relative_rounding(len(rhs.bases)) * size * (size > _CANCELS * approx.tensor.norm())
    if (error := max(approx.error, rounding)) > max(allowed, _LEAST_TOLERANCE):
        message = (
            f"approximate reached an error of {float(unit * error):.3g} only: the data "
            "cannot be resolved further in this basis and in floats; loosen the tolerance"
        )
        warnings.warn(" ".join([f"{message}.", *rhs.caveats()]), ConvergenceWarning, stacklevel=4)
    return recompressed(approx.tensor, max(allowed - approx.error, 0.0) / 2).tensor.scaled(unit)
