"""Sums and products of floats with their rounding errors, by the formulas of Knuth and Dekker.

Both work entry by entry on arrays. The rounding error of either operation is itself a float.
"""

from __future__ import annotations

from typing import Any

import numpy as np


def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """The rounded sum, and what it lacks."""
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)


def two_product(a: Any, b: Any) -> tuple[Any, Any]:
    """The rounded product, and what it lacks unless that underflows."""
    (x, x_exponent), (y, y_exponent) = np.frexp(a), np.frexp(b)
    x_top, y_top = np.rint(x * 2.0**26) / 2.0**26, np.rint(y * 2.0**26) / 2.0**26
    x_rest, y_rest = x - x_top, y - y_top
    lost = x_top * y_top - x * y + x_top * y_rest + x_rest * y_top + x_rest * y_rest
    return a * b, np.ldexp(lost, x_exponent + y_exponent)
