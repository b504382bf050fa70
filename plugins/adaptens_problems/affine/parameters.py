"""The parameters of the problem "affine": their bases, and the coefficients that they give."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

import adaptens as at
from adaptens.toolkit import ArgumentError, ArgumentTypeError, UserFunction, interval, real_array
from adaptens.toolkit.provisional import Parameter, built_in_basis

_GROWS = 0.01  # of the range: what a coefficient must gain far out in a tail to count as unbounded


def one_for_each(name: str, given: Any, count: int) -> list[Any]:
    """From a list with an entry for each parameter, or one value for all."""
    if not isinstance(given, list | tuple | np.ndarray):
        return [given] * count
    if len(given) != count:
        raise ArgumentError(
            f"{name} must have one entry for each of the {count} matrices after the first, "
            f"not {len(given)}"
        )
    return list(given)


def checked_bases(intervals: Any, laws: Sequence[Any] | None, count: int) -> list[at.Basis]:
    """The basis of each parameter."""
    if laws is None:
        return [_uniform(ends) for ends in _checked_intervals(intervals, count)]
    if intervals is not None:
        raise ArgumentError(
            "intervals does not go with distributions: write scipy.stats.uniform(low, high - low) "
            "for a uniform parameter"
        )
    known: dict[int, at.Basis] = {}
    for j, law in enumerate(laws):
        if id(law) not in known:
            known[id(law)] = _basis_of(f"distributions[{j}]", law)
    return [known[id(law)] for law in laws]


def _uniform(ends: tuple[float, float]) -> at.Basis:
    return at.basis("legendre", domain=ends, measure="probability")


def _basis_of(name: str, law: Any) -> at.Basis:
    if not hasattr(law, "dist"):
        raise ArgumentTypeError(
            f"{name} must be a frozen distribution such as scipy.stats.beta(2, 3), not {law!r:.60}"
        )
    try:
        basis = built_in_basis("orthogonal", distribution=law)
    except at.AdaptensError as error:
        raise type(error)(f"{name}: {error}") from None
    is_legendre = type(law.dist) is type(scipy.stats.uniform) and not basis.caveats()  # type: ignore[attr-defined]
    return _uniform(basis.domain) if is_legendre else basis


def _checked_intervals(intervals: Any, count: int) -> list[tuple[float, float]]:
    """One pair (low, high) for each parameter."""
    ends = real_array("intervals", (-1, 1) if intervals is None else intervals)
    if ends.shape == (2,):
        return [interval("intervals", ends.tolist())] * count
    if ends.shape != (count, 2) and (count or ends.size):
        raise ArgumentError(
            f"intervals must be one pair (low, high), or one for each of the {count} matrices "
            f"after the first; but its shape is {ends.shape}"
        )
    return [interval(f"intervals[{j}]", pair) for j, pair in enumerate(ends.tolist())]


def parameter_of(
    name: str, basis: at.Basis, law: Any, theta: Any, promises: dict[str, Any]
) -> Parameter:
    """With the coefficient theta(y), or y if theta is None."""
    if theta is None:
        parameter, function = Parameter.linear(basis), UserFunction(lambda y: y)
    else:
        function = UserFunction(theta, name=name, **promises)
        if function.values is not None:
            raise ArgumentTypeError(f"{name} must be a callable of y, or None for y itself")
        try:
            parameter = _centred(at.factor("multiply", basis, function=theta, **promises))
        except at.AdaptensError as error:
            raise type(error)(f"{name}: {error}") from None
    return parameter if law is None else _with_tails(parameter, law, function)


def _centred(factor: at.Factor) -> Parameter:
    bounds = factor.bounds()
    # A constant gets any radius, since its t is 0.
    centre, radius = bounds.center, bounds.radius or abs(bounds.center) or 1.0
    t = (factor - centre * at.factor("identity", factor.basis)) / radius
    return Parameter(t, centre, radius, (-1.0, 1.0) if bounds.radius else (0.0, 0.0))


def _with_tails(parameter: Parameter, law: Any, theta: UserFunction) -> Parameter:
    """If the coefficient grows in an infinite tail, its range has no middle: take the median."""
    is_open, median = [False, False], law.median()
    for end, last in zip(law.support(), parameter.factor.basis.domain, strict=True):
        if math.isinf(end):
            near, far = theta(np.array([(median + last) / 2, last]))
            is_open[int(far > near)] |= bool(abs(far - near) > _GROWS * parameter.radius)
    if not any(is_open):
        return parameter
    centre = float(theta(np.array(median)))
    shift = (centre - parameter.centre) / parameter.radius
    t = parameter.factor - shift * at.factor("identity", parameter.factor.basis)
    width = 1 + abs(shift)
    ends = (-1 - shift) / width, (1 - shift) / width
    return Parameter(t / width, centre, parameter.radius * width, ends, (is_open[0], is_open[1]))
