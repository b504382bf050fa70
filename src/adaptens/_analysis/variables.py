"""Variables, which are numbered across the modes, and the checks of arguments that name them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .. import _checks
from .._errors import ArgumentError, ArgumentTypeError
from .._interfaces.basis import Basis
from .._types import Array


def variable_bases(bases: Iterable[Basis]) -> list[Basis]:
    """The basis of each variable."""
    return [part for basis in bases for part in basis.parts]


def spans(bases: Iterable[Basis]) -> list[range]:
    """The variables of each mode."""
    ends = accumulate((len(basis.parts) for basis in bases), initial=0)
    return [range(start, stop) for start, stop in pairwise(ends)]


def finite_mass(basis: Basis) -> float:
    """The mass of a variable over which a mean is taken."""
    if basis.mass == math.inf:
        raise ArgumentError(
            f"the measure of {basis!r} is infinite, so a variable on it has no mean, variance or "
            "Sobol index: use integrate, with a density as the weight"
        )
    return basis.mass


def chosen(variables: Any, count: int, name: str = "variables") -> list[int]:
    """Distinct variables below `count`, in the order given, from an int or an iterable."""
    if isinstance(variables, np.ndarray) and variables.ndim == 0:
        variables = variables.item()
    given = variables if isinstance(variables, Iterable) else [variables]
    distinct: dict[int, None] = {}
    for entry in given:
        variable = _checks.integer(f"each of {name}", entry, 0, count - 1)
        if variable in distinct:
            raise ArgumentError(f"{name} holds {variable} twice: name each variable once")
        distinct[variable] = None
    return list(distinct)


def fixed(name: str, values: Any, parts: list[Basis]) -> dict[int, float]:
    """A value in its domain for each of some variables."""
    if not isinstance(values, Mapping):
        raise ArgumentTypeError(
            f"{name} must be a dict such as {{0: 0.5}}, not {type(values).__name__}"
        )
    points = {}
    for key, value in values.items():
        variable = _checks.integer(f"each variable in {name}", key, 0, len(parts) - 1)
        points[variable] = _checks.real_number(f"{name}[{variable}]", value)
        check_domain(name, variable, parts[variable], np.array([points[variable]]))
    return points


def check_domain(name: str, variable: int, basis: Basis, x: Array) -> None:
    """Refuse values of one variable that lie outside its domain."""
    inside = basis.contains(x)
    if not inside.all():
        low, high = basis.domain
        domain = f"the integers 0 to {high:.0f}" if is_discrete(basis) else f"[{low}, {high}]"
        raise ArgumentError(
            f"{name} gives variable {variable} the value {x[inside.argmin()]}, which is outside "
            f"its domain, {domain}"
        )


def is_discrete(basis: Basis) -> bool:
    """Whether the domain is the points 0, ..., size - 1, as that of a "finite" basis is."""
    if basis.size is None or len(basis.parts) > 1:
        return False
    probes = np.array([0, basis.size - 1, 0.5, -1, basis.size])
    return bool(basis.contains(probes).tolist() == [True, True, False, False, False])
