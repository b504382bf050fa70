"""Integrals, means and restrictions: each applies a linear functional to some variables.

A functional is a vector of values on the members of one variable's basis, and acts on the frame of
that variable's mode. A mode with no variable left is called closed. Its frame becomes a single row,
which is absorbed into the cores.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .. import _registry
from .._algebra.functions import Function
from .._errors import ArgumentError, ArgumentTypeError
from .._fitting.user_function import UserFunction
from .._interfaces.basis import Basis, Expansion
from .._interfaces.tensors.tensor import Tensor
from .._linalg.long_sums import long_product, multiplier
from .._linalg.matrices import sparse
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._linalg.scale import Scale
from .._types import Array, Indices
from .multi_indices import distinct_rows
from .networks import Mode, assembled, modes_of, normalised, unit_network
from .variables import chosen, finite_mass, fixed, spans, variable_bases

Functional = Callable[[Basis, Indices], Array]
"""A linear functional, as its values, (n,), on some members of one variable's basis."""


def integral(u: Tensor) -> float:
    """The integral over all variables."""
    value = applied(u, dict.fromkeys(range(len(variable_bases(u.bases))), _integrals))
    assert isinstance(value, float)
    return value


def integrate(u: Tensor, variables: Any, weights: Any = None) -> Tensor | float:
    """The integral over `variables`, each against its weight."""
    parts = variable_bases(u.bases)
    which = chosen(variables, len(parts))
    given = one_weight_each(weights, variables, len(which))
    prepared: dict[tuple[int, Basis], Functional] = {}
    functionals = {}
    for position, (variable, weight) in enumerate(zip(which, given, strict=True)):
        key = id(weight), parts[variable]
        if key not in prepared:
            prepared[key] = _weighted(f"weights[{position}]", weight, parts[variable])
        functionals[variable] = prepared[key]
    return applied(u, functionals)


def mean(u: Tensor, variables: Any = None) -> Tensor | float:
    """The integral over `variables`, with their measures scaled to 1."""
    count = len(variable_bases(u.bases))
    which = range(count) if variables is None else chosen(variables, count)
    return applied(u, dict.fromkeys(which, _means))


def restrict(u: Tensor, values: Any) -> Tensor | float:
    """u with some variables fixed."""

    def value_at(x: float) -> Functional:
        return lambda basis, indices: basis.evaluate(indices, np.array([x]))[0]

    points = fixed("values", values, variable_bases(u.bases))
    functionals = {x: value_at(x) for x in points.values()}
    return applied(u, {variable: functionals[x] for variable, x in points.items()})


def _integrals(basis: Basis, indices: Indices) -> Array:
    return basis.integrals(indices)


def _means(basis: Basis, indices: Indices) -> Array:
    return basis.integrals(indices) / finite_mass(basis)


def one_weight_each(weights: Any, variables: Any, count: int) -> list[Any]:
    if weights is None or callable(weights) or isinstance(weights, Function):
        return [weights] * count
    listed = isinstance(weights, Iterable) and not isinstance(weights, Mapping | str)
    if not listed or getattr(weights, "ndim", 1) == 0:
        raise ArgumentTypeError(
            f"weights must be a list with an entry for each variable, not {type(weights).__name__}"
        )
    given = list(weights)
    if not isinstance(variables, Iterable) and len(given) != 1:
        return [given]  # integrate(0, vector)
    if len(given) != count:
        raise ArgumentError(
            f"weights must have one entry for each of the {count} variable(s), not {len(given)}"
        )
    return given


def _weighted(name: str, weight: Any, basis: Basis) -> Functional:
    if weight is None:
        return _integrals
    factor, expansion = expanded_weight(name, weight, basis)
    return lambda _, indices: float(factor) * expansion.coefficients(indices)


def expanded_weight(name: str, weight: Any, basis: Basis) -> tuple[Scale, Expansion]:
    """A weight as a multiple of an expansion."""
    if not isinstance(weight, Function):
        return Scale.of(1.0), basis.expand(UserFunction(weight, name=name))
    if not weight.basis.fits(basis):
        raise ArgumentError(
            f"{name} is on {weight.basis!r}, but its variable is on {basis!r}: "
            "build the function on that basis"
        )
    return weight._weight, weight._expanded.expansion


@np.errstate(under="ignore")
def applied(u: Tensor, functionals: Mapping[int, Functional]) -> Tensor | float:
    """u with each functional applied to its variable."""
    if not functionals:
        return u
    network = unit_network(u)
    wanted = [tuple(functionals.get(variable) for variable in span) for span in spans(u.bases)]
    jobs = PerMode.zip(modes_of(u, network), PerMode.of(wanted, key=tuple))
    modes, shifts = zip(*jobs.map(lambda job: _reduced(*job)), strict=True)
    closed = [mode for mode, on_mode in enumerate(wanted) if None not in on_mode]
    network = Network(network.tree, network.arrays, network.exponent + sum(shifts))
    return assembled(modes, network, closed, u.format)


def _reduced(mode: Mode, functionals: tuple[Functional | None, ...]) -> tuple[Mode, int]:
    """The mode of the variables that have no functional, and an exponent.

    If there are none, its frame has a single row, and its basis and indices mean nothing.
    """
    basis, indices, frame = mode
    kept = [k for k, functional in enumerate(functionals) if functional is None]
    if len(kept) == len(functionals):
        return mode, 0
    weights, exponent = np.ones(len(indices)), 0
    for k, functional in enumerate(functionals):
        if functional is not None:
            rows, places = distinct_rows(basis, indices, [k])
            weights, shift = normalised(weights * functional(basis.parts[k], rows)[places])
            exponent += shift
    if not kept:
        return (basis, indices, long_product(weights[None, :], frame)), exponent
    rows, places = distinct_rows(basis, indices, kept)
    by_row = sparse((weights, (places, np.arange(len(places)))), (len(rows), len(places)))
    summed = multiplier(by_row)(frame)
    parts = [basis.parts[k] for k in kept]
    remaining = (
        parts[0] if len(parts) == 1 else _registry.create("basis", "product", {"bases": parts})
    )
    return (remaining, rows, summed), exponent
