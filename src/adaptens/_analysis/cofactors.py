"""Gradients and whole fields, from what multiplies one mode's frame at each point.

At a point, u is the sum over a of frame[:, a] times a number, its *cofactor*, that depends on the
other modes alone. A sweep up the tree and one down give the cofactors of all modes. With the
derivatives of a frame they give a partial derivative, and with a finite frame all its values.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._errors import ArgumentError
from .._interfaces.basis import Basis
from .._interfaces.tensors.tensor import Tensor
from .._linalg.network import Network
from .._resources import reserve
from .._types import Array, Integers
from .evaluation import (
    as_table,
    chunk_size,
    contracted_at_points,
    in_range,
    points_of_mode,
    scaled_values,
)
from .multi_indices import with_single_variables
from .networks import Mode
from .variables import check_domain, is_discrete, spans, variable_bases

_Values = tuple[Array, Integers]
"""r functions at n points, (r, n), and a binary exponent for each point."""


@np.errstate(under="ignore")
def gradient(u: Tensor, points: Any) -> Array:
    """The partial derivatives, (n, variables), or (variables,) at one point."""
    table, single = as_table(points, len(variable_bases(u.bases)))
    modes, network = with_single_variables(u, range(len(u.bases)))
    varying = [k for k, (basis, _, _) in enumerate(modes) if not is_discrete(basis)]
    result = np.zeros(table.shape)
    for chunk, x, leaves in _chunks("points", table, modes, network, 0):
        for k, (cofactors, exponents) in _cofactors(network, leaves, varying, len(x[0])).items():
            basis, indices, frame = modes[k]
            slopes = np.einsum("na,an->n", basis.slopes(indices, frame, x[k]), cofactors)
            result[chunk, k] = scaled_values(slopes, exponents, network.exponent)
    return result[0] if single else result


@np.errstate(under="ignore")
def fields(u: Tensor, parameters: Any) -> Array:
    """The values at all points of variable 0, (n, size), or (size,) for one row of parameters."""
    first, *others = variable_bases(u.bases)
    if not is_discrete(first):
        raise ArgumentError(
            f"fields needs a finite variable 0, and that is on {first!r}: use on_grid or restrict"
        )
    table, single = as_table(parameters, len(others), "parameters")
    modes, network = with_single_variables(u, [0])
    size = first.size or 0
    reserve(2 * len(table) * size, "these fields", "ask for fewer at a time")
    nodal, result = (
        first.synthesis(*modes[0][1:])(np.arange(size, dtype=float)),
        np.empty((len(table), size)),
    )
    for chunk, _, leaves in _chunks("parameters", table, modes, network, 1):
        cofactors, exponents = _cofactors(network, leaves, [0], len(result[chunk]))[0]
        result[chunk] = scaled_values(cofactors, exponents, network.exponent).T @ nodal.T
    return result[0] if single else result


def _chunks(
    name: str, table: Any, modes: list[Mode], network: Network, first: int
) -> Iterator[tuple[slice, Array, dict[int, _Values]]]:
    """Some points at a time, (variables, n), with the values of the frames from `first` on."""
    bases: list[Basis] = [basis for basis, _, _ in modes[first:]]
    syntheses = [basis.synthesis(indices, frame) for basis, indices, frame in modes[first:]]
    size = chunk_size(network, table.shape[1])
    for start in range(0, len(table), size):
        x = _checks.real_array(name, table[start : start + size].T)
        for variable, part in enumerate(variable_bases(bases)):
            check_domain(name, first + variable, part, x[variable])
        leaves = {}
        for mode, (synthesis, span) in enumerate(zip(syntheses, spans(bases), strict=True), first):
            exponents = np.zeros(x.shape[1], dtype=np.int64)
            leaves[mode] = in_range(synthesis(points_of_mode(x, span)).T, exponents), exponents
        yield slice(start, start + size), x, leaves


def _cofactors(
    network: Network, leaves: Mapping[int, _Values], wanted: list[int], count: int
) -> dict[int, _Values]:
    """Those of the wanted modes at `count` points. A single such mode needs no values itself."""
    tree, below, leads_to_wanted = network.tree, dict(leaves), set(wanted)
    for node, children in enumerate(tree.children, tree.modes):
        if all(child in below for child in children):
            below[node] = _joined(network.arrays[node], [below[child] for child in children])
        if leads_to_wanted.intersection(children):
            leads_to_wanted.add(node)
    above = {tree.root: (np.ones((1, count)), np.zeros(count, dtype=np.int64))}
    for node in sorted((node for node in leads_to_wanted if node >= tree.modes), reverse=True):
        children, parent = tree.children[node - tree.modes], above.pop(node)
        for axis, child in enumerate(children):
            if child in leads_to_wanted:
                others = [*(below[other] for other in children if other != child), parent]
                above[child] = _joined(np.moveaxis(network.arrays[node], axis, -1), others)
    return {mode: above[mode] for mode in wanted}


def _joined(core: Array, parts: list[_Values]) -> _Values:
    exponents = np.sum([shifts for _, shifts in parts], axis=0)
    return contracted_at_points(core, (values for values, _ in parts), exponents), exponents
