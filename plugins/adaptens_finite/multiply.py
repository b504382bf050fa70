"""Multiplication by a function on a finite basis, which is a diagonal matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from adaptens import Factor
from adaptens.toolkit import UserFunction
from adaptens.toolkit.provisional import check_norm, optional_norm

from .finite import Finite
from .matrix import diagonal_matrix


def multiply_factor(
    basis: Finite,
    *,
    function: Any,
    breaks: Any = None,
    derivative_bound: Callable[[int], float] | None = None,
    norm_bound: float | None = None,
) -> Factor:
    """The factor that multiplies by `function`."""
    given, promised = UserFunction(function, breaks, derivative_bound), optional_norm(norm_bound)
    values = basis.values_of(given)
    check_norm("norm_bound", promised, float(np.abs(values).max()))
    return diagonal_matrix(basis, values)
