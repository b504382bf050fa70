"""The range of a function's values, which is the spectrum of multiplying by it.

These are the parts that the factor "multiply" needs on any basis: the checks of a user's promises,
the range far out on the real line, and the `Bounds` that follow.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import real_number
from .._errors import ArgumentError
from .._linalg.bounds import Bounds
from .._linalg.rounding import EPS
from .._types import Array
from .growth import Growth
from .user_function import UserFunction


def optional_norm(norm_bound: Any) -> float:
    """The user's bound of a norm. None and inf promise nothing."""
    if norm_bound is None or (isinstance(norm_bound, float | np.floating) and norm_bound == np.inf):
        return math.inf
    return real_number("norm_bound", norm_bound, minimum=0.0)


def check_norm(name: str, promised: float, largest: float) -> None:
    """Refuse the promise, of this name, that no value exceeds `promised`, if `largest` does."""
    if largest > promised * (1 + 1e-12):
        raise ArgumentError(f"{name} is {promised:g}, but the values reach {largest:.6g}: raise it")


def far_range(function: Callable[[Array], Array], name: str) -> tuple[float, float]:
    """The range of samples with 1 <= |x| <= 2^31. Refuses a function that keeps growing."""
    positions = 2 ** np.linspace(0, 1, 33)
    bands: list[Array] = []
    for power in range(31):
        try:
            bands.append(function(2.0**power * np.concatenate([positions, -positions])))
        except ArgumentError:  # a formula may overflow far out though its value is bounded
            if len(bands) < 3:
                raise
            break
    band_peaks = [float(np.abs(band).max()) for band in bands]
    # The last two octaves add 2%. Even log(x) adds more, and a function near its limit adds less.
    if max(band_peaks[-2:]) > 1.02 * max(band_peaks[:-2]):
        raise ArgumentError(
            f"{name} is unbounded on the real line, so multiplying by it would magnify errors "
            'without bound: use a bounded function, or build a polynomial from factor("position")'
        )
    return min(float(band.min()) for band in bands), max(float(band.max()) for band in bands)


def multiplier_bounds(
    function: UserFunction,
    norm_bound: float,
    value_range: tuple[float, float],
    widening: float,
    proved: bool,
    beyond: Growth | None = None,
    reached: float = 0.0,
) -> Bounds:
    """The bounds of multiplying by `function`. Refuses promises that its range contradicts.

    Args:
        function: Its `derivative_bound(0)` is a promise too.
        norm_bound: The user's bound of its values, or inf.
        value_range: The range of its fit, widened by the fit's error.
        widening: By how much that range may be too wide.
        proved: Whether all values are known to lie in that range.
        beyond: On an infinite domain, what the function's record proves beyond the fit.
        reached: A size that the function is seen to reach.
    """
    low, high = value_range
    magnitude = max(-low, high)
    promises = {
        "norm_bound": norm_bound,
        "derivative_bound(0)": function.derivative_bound(0),
    }
    for name, promised in promises.items():
        check_norm(name, promised, magnitude * (1 - 1e-3) - 2 * widening)
    if function.constant is not None:
        return Bounds(lower=function.constant, upper=function.constant, symmetric=True)
    if beyond is not None and beyond.is_bounded:
        low, high, proved = min(low, beyond.low), max(high, beyond.high), True
    least = reached * (1 - 1e-11)
    for name, promised in () if proved else promises.items():
        check_norm(name, promised, least)
    # A proof needs no promise, so it forgives one that was rounded down, such as 2.718 for e.
    norm = min((promised for promised in promises.values() if promised >= least), default=math.inf)
    if not proved and (function.guaranteed or function.record()) and norm < math.inf:
        return Bounds(norm, symmetric=True)  # samples prove nothing about the ends of the range
    rounding = 4 * EPS * magnitude
    return Bounds(norm, low - rounding, high + rounding, symmetric=True, guaranteed=proved)
