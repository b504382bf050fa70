"""The elementary functions in ball arithmetic: at a point, as a series, and on an interval."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_series, ctx

from ..._types import Array
from ..legendre import MAX_ORDER

# A cell beside a singularity may be 2^-250 of the domain, and a formula may cancel as many bits.
BITS = 320

_lock = threading.RLock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):  # the thread that held the lock does not live on in a child
    os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def precision(bits: int = BITS) -> Iterator[None]:
    """For all ball arithmetic, as a block or a decorator: python-flint's settings are global."""
    with _lock:
        before = ctx.prec, ctx.cap
        ctx.prec, ctx.cap = bits, MAX_ORDER + 1
        try:
            yield
        finally:
            ctx.prec, ctx.cap = before


def magnitude(ball: arb) -> float:
    """A float that bounds the size of every number in the ball."""
    if not ball.is_finite():
        return math.inf
    return 0.0 if ball.is_zero() else math.nextafter(float(ball.abs_upper()), math.inf)


def magnitudes(balls: Sequence[arb]) -> Array:
    """`magnitude` of each, in less time."""
    sizes = np.array(list(map(float, map(arb.abs_upper, balls))))
    sizes[np.isnan(sizes)] = math.inf
    return np.where(list(map(arb.is_zero, balls)), 0.0, np.nextafter(sizes, math.inf))


class Elementary(NamedTuple):
    """A function of one argument.

    Attributes:
        value: On a ball.
        series: On a power series of balls. It is not finite where the function is not smooth.
        slope: 1 if the function rises, -1 if it falls, and 0 if it does both.
        domain: Where it is defined.
        limits: Bounds of its values.
    """

    value: Callable[[arb], arb]
    series: Callable[[Any], Any]
    slope: int = 1
    domain: tuple[float, float] = (-math.inf, math.inf)
    limits: tuple[float, float] = (-math.inf, math.inf)


def _tanh(a: Any) -> Any:
    sign = 1 if a[0].mid() > 0 else -1
    small = (-2 * sign * a).exp()  # the large exponential would widen the balls
    return sign * (2 / (1 + small) - 1)


def _arcsinh(a: Any) -> Any:
    sign = 1 if a[0].mid() > 0 else -1  # so that the sum does not cancel
    return sign * (sign * a + (a * a + 1).sqrt()).log()


def _sinc(a: Any) -> Any:
    """sinc(u) is the mean of cos(pi u s) over 0 < s < 1, which bounds its derivatives."""
    if a[0].abs_lower() > 1:
        return a.sin_pi() / (arb.pi() * a)
    sizes = (arb.pi() ** n / arb.fac_ui(n + 1) for n in range(1, a.prec))
    outer = arb_series([a[0].sinc_pi(), *(size.union(-size) for size in sizes)], prec=a.prec)
    return outer(arb_series([0, *a.coeffs()[1:]], prec=a.prec))


_UNIT, _INF = (-1.0, 1.0), math.inf
FUNCTIONS = {
    "exp": Elementary(arb.exp, arb_series.exp, limits=(0, _INF)),
    "expm1": Elementary(arb.expm1, lambda a: a.exp() - 1, limits=(-1, _INF)),
    "log": Elementary(arb.log, arb_series.log, domain=(0, _INF)),
    "log1p": Elementary(arb.log1p, lambda a: (1 + a).log(), domain=(-1, _INF)),
    "sin": Elementary(arb.sin, arb_series.sin, 0, limits=_UNIT),
    "cos": Elementary(arb.cos, arb_series.cos, 0, limits=_UNIT),
    "tan": Elementary(arb.tan, arb_series.tan, 0),
    "sinc": Elementary(arb.sinc_pi, _sinc, 0, limits=_UNIT),
    "arcsin": Elementary(arb.asin, arb_series.asin, domain=_UNIT),
    "arccos": Elementary(arb.acos, arb_series.acos, -1, domain=_UNIT),
    "arctan": Elementary(arb.atan, arb_series.atan),
    "sinh": Elementary(arb.sinh, lambda a: (a.exp() - (-a).exp()) / 2),
    "cosh": Elementary(arb.cosh, lambda a: (a.exp() + (-a).exp()) / 2, 0, limits=(1, _INF)),
    "tanh": Elementary(arb.tanh, _tanh, limits=_UNIT),
    "arcsinh": Elementary(arb.asinh, _arcsinh),
    "arccosh": Elementary(arb.acosh, lambda a: (a + (a * a - 1).sqrt()).log(), domain=(1, _INF)),
    "arctanh": Elementary(arb.atanh, lambda a: ((1 + a).log() - (1 - a).log()) / 2, domain=_UNIT),
    "erf": Elementary(arb.erf, arb_series.erf, limits=_UNIT),
    "erfc": Elementary(arb.erfc, arb_series.erfc, -1, limits=(0, 2)),
}
"""By the names of NumPy's and SciPy's functions."""
