"""The factors "derivative" and "stiffness", and the bases that have them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import adaptens as at
from adaptens import Basis, Factor
from adaptens.toolkit import ArgumentError, Identity, UserFunction

from .factors import Differential
from .interval import Interval
from .lines import Circle, Line, RealLine
from .words import DRIFT, FLUX

_LONGEST = 1e50  # the fourth power of a length, and of its inverse, must be a float


def line_of(name: str, basis: Basis) -> Line | None:
    """The calculus of this basis, or None if it has none here."""
    kind = getattr(basis, "name", None)
    if kind == "hermite_functions" and hasattr(basis, "jacobi"):  # a plugin may have this name too
        return RealLine(basis, basis.options()["scale"])
    if kind not in ("legendre", "fourier"):
        return None
    length = basis.domain[1] - basis.domain[0]
    if not 1 / _LONGEST <= length <= _LONGEST:
        raise ArgumentError(
            f"factor {name!r} needs a domain whose length lies between 1e-50 and 1e50, not "
            f"{length:g}: change the unit of the variable"
        )
    if kind == "fourier":
        return Circle(basis, length)
    if (ends := basis.options().get("boundary")) is None:
        raise ArgumentError(
            f"factor {name!r} needs conditions at the ends: build the basis as "
            'basis("legendre", boundary="dirichlet"), or with "neumann" or a tuple of the two'
        )
    return Interval(basis, length, (ends[0] == "neumann", ends[1] == "neumann"))


def derivative(line: Line) -> Factor:
    """u -> u'."""
    return Differential.of(line, [(DRIFT, Identity(line.basis))])


def stiffness(
    line: Line,
    *,
    function: Any = 1.0,
    breaks: Any = None,
    derivative_bound: Callable[[int], float] | None = None,
    norm_bound: float | None = None,
) -> Factor:
    """u -> -(a u')', where a is `function`."""
    given = UserFunction(function, breaks, derivative_bound)
    constant, breaks = given.constant, given.breaks  # an iterator is spent by now
    promises = {"breaks": breaks, "derivative_bound": derivative_bound, "norm_bound": norm_bound}
    if constant is None:
        a = at.factor("multiply", line.basis, function=function, **promises)
    else:
        a = constant * Identity(line.basis)
    return Differential.of(line, [(FLUX, a)])
