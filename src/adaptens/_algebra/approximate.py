"""A right-hand side as a tensor, to a user's tolerance."""

from __future__ import annotations

import warnings
from typing import Any

from .. import _checks
from .._errors import ConvergenceWarning
from .._interfaces.format import as_format
from .._interfaces.rhs import RightHandSide
from .._interfaces.tensors.compression import recompressed
from .._interfaces.tensors.tensor import Tensor
from .._linalg.scale import Scale
from .._resources import usual_error_state

_ROUNDING = 1e-16


@usual_error_state()
def approximate(rhs: RightHandSide, rtol: Any, atol: Any, format: Any) -> Tensor:
    """See `RightHandSide.approximate`."""
    rtol, atol = _checks.tolerances(rtol, atol, 1e-6)
    chosen = as_format(format)
    unit = Scale.of(1.0, rhs.magnitude().exponent)
    rhs, atol = rhs.scaled(Scale.of(1.0) / unit), min(float(Scale.of(atol) / unit), 1e10)
    tol = max(atol, rtol * rhs.norm_bound()) / 2
    while True:  # terms may cancel, so the norm is known only afterwards
        found = rhs.to_tolerance(tol, chosen)
        allowed = max(atol, rtol * (found.tensor.norm() - found.error))
        if found.error <= allowed or found.error > tol or tol <= _ROUNDING:
            break
        tol = max(allowed / 2, found.error / 1000, _ROUNDING)
    if found.error > max(allowed, _ROUNDING):
        message = (
            f"approximate reached an error of {float(unit * found.error):.3g} only: the data "
            "cannot be resolved further in this basis and in floats; loosen the tolerance"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return recompressed(found.tensor, max(allowed - found.error, 0.0) / 2).tensor.scaled(unit)
