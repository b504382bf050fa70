"""Diffusion on an interval, with a coefficient that depends on random parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, final

import adaptens as at
from adaptens.toolkit import ArgumentError, ArgumentTypeError, UserFunction, integer, real_number
from adaptens.toolkit.provisional import operator

from ..limits import MAX_PARAMETERS
from .coefficient import Coefficient
from .families import Cosines, Inclusions
from .ranges import coefficient_range

_OPTIONS = {
    "inclusions": ("m", "theta"),
    "cosine": ("m", "decay"),
    None: ("a0", "psi", "f", "breaks", "derivative_bound"),
}
# The default orders of the wavelets. With inclusions, u' is piecewise linear. With cosines it is
# smooth, so a high order needs few coefficients. The user's psi may be either.
_ORDERS = {"inclusions": 2, "cosine": 8, None: 6}


def parametric_diffusion(
    family: str | None = None,
    m: int | None = None,
    theta: float | None = None,
    decay: float | None = None,
    a0: Any = None,
    psi: Any = None,
    f: Any = None,
    breaks: Any = None,
    derivative_bound: Callable[[int], float] | None = None,
    order: int | None = None,
) -> tuple[at.Operator, at.RightHandSide]:
    """-(a u')' = f on (0, 1), u(0) = u(1) = 0, with a = a0(x) + sum of y_j psi_j(x).

    Each y_j is uniform on [-1, 1]. Variable 0 is x, and variable j is y_j. The bound is in
    L2(y; H1_0). Give either a family, which has a0 = f = 1, or your own psi.

    Args:
        family: "inclusions": psi_j = theta on the j-th of m equal cells. "cosine": psi_j is
            proportional to j^-decay cos(j pi x), and the amplitudes of all j add up to 1/2.
        m: A family's number of parameters. For "cosine", None stands for infinitely many.
        theta: For "inclusions"; by default 0.5.
        decay: For "cosine"; above 1, and by default 3.
        a0: A callable or a number; by default 1.
        psi: A list of callables or numbers.
        f: A callable or a number; by default 1.
        breaks: The points where any of a0, psi and f is not smooth.
        derivative_bound: For each n >= 0, a bound of the n-th derivative of all those that are
            callables, between the breaks. With it the solution is `guaranteed`.
        order: The order of the wavelets for u'.
    """
    given = {"m": m, "theta": theta, "decay": decay, "a0": a0, "psi": psi, "f": f}
    _check_together(family, given | {"breaks": breaks, "derivative_bound": derivative_bound})
    if m is not None:
        m = integer("m", m, 1, MAX_PARAMETERS)
    basis = at.basis("integrated_alpert", order=_ORDERS[family] if order is None else order)
    if breaks is not None:
        breaks = UserFunction(0.0, breaks).breaks  # it may be an iterator
    coefficient: Coefficient
    if family is None:
        coefficient = _UserCoefficient(
            1.0 if a0 is None else a0, psi, breaks, derivative_bound, basis
        )
    elif family == "cosine":
        coefficient = Cosines(m, 3.0 if decay is None else real_number("decay", decay))
    elif m is None:
        raise ArgumentError('family "inclusions" needs m, its number of cells, such as m=16')
    else:
        coefficient = Inclusions(m, 0.5 if theta is None else real_number("theta", theta))

    A = operator(
        "affine_expansion",
        term=partial(coefficient.stiffness, basis=basis),
        count=coefficient.count,
        bounds=coefficient.bounds,
        tail=coefficient.tail,
        norm="L2(y; H1_0)",  # the basis is orthonormal in H1_0
    )
    f = 1.0 if f is None else f
    _function("f", f, breaks, derivative_bound)
    load = at.function(f, basis, breaks=breaks, derivative_bound=derivative_bound)
    ones = [at.function(1.0, parameter_basis) for parameter_basis in A.bases[1:2]] * (
        len(A.bases) - 1
    )
    return A, at.outer([load, *ones])


def _check_together(family: Any, given: dict[str, Any]) -> None:
    if not isinstance(family, str | None) or family not in _OPTIONS:
        raise ArgumentError(f"unknown family {family!r}; the known names are: cosine, inclusions")
    if family is None and given["psi"] is None:
        raise ArgumentError('give family="inclusions" or family="cosine", or your own list psi')
    for name, value in given.items():
        if value is not None and name not in _OPTIONS[family]:
            chosen = "your own psi" if family is None else f'family "{family}"'
            raise ArgumentError(
                f"{name} does not go with {chosen}, whose options are: "
                f"{', '.join(_OPTIONS[family])}, order"
            )


def _function(name: str, given: Any, breaks: Any, derivative_bound: Any) -> UserFunction:
    function = UserFunction(given, breaks, derivative_bound, name)
    if function.values is not None:
        raise ArgumentTypeError(f"{name} must be a callable of x or a number, not an array")
    return function


@final
class _UserCoefficient(Coefficient):
    """The user's a0 and psi. It keeps their fits and no callable, so it pickles."""

    def __init__(
        self, a0: Any, psi: Any, breaks: Any, derivative_bound: Any, basis: at.Basis
    ) -> None:
        if not isinstance(psi, Iterable) or isinstance(psi, str):
            raise ArgumentTypeError("psi must be a list of callables or numbers, such as [g]")
        terms = [a0, *psi]
        self.count = integer("the length of psi", len(terms) - 1, 0, MAX_PARAMETERS)
        names = ["a0", *(f"psi[{j}]" for j in range(self.count))]
        pairs = zip(names, terms, strict=True)
        self.bounds = coefficient_range([_function(*p, breaks, derivative_bound) for p in pairs])
        smoothness = {"breaks": breaks, "derivative_bound": derivative_bound}
        self._factors = [at.factor("stiffness", basis, function=g, **smoothness) for g in terms]

    def stiffness(self, j: int, basis: at.Basis) -> at.Factor:
        return self._factors[j]
