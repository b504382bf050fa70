"""Tensors from and to networks, and tensors brought to a common format and common modes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._linalg.network import Network
from ..._linalg.per_mode import PerMode
from ..._linalg.scale import Scale
from ..._types import Array, Indices
from ..basis import Basis
from ..format import TensorFormat
from ..rhs import RightHandSide
from .modes import common_bases, lacks_constant, padding_gain
from .stored import Stored, flat_network, take_in
from .tensor import Tensor


def from_data(
    bases: tuple[Basis, ...],
    format: TensorFormat[Any],
    indices: PerMode[Indices],
    result: tuple[Any, int],
    weight: Scale,
) -> Tensor:
    """weight times what one of the format's methods returned."""
    return Tensor(bases, format, Stored.of(format, indices, result, weight))


def tensor_from_network(
    bases: Iterable[Basis],
    indices: Iterable[Indices],
    network: Network,
    format: TensorFormat[Any],
    *,
    verbatim: bool = False,
) -> Tensor:
    """The tensor of a network on any tree. The arrays must not be changed afterwards.

    With `verbatim`, and if the tree is the format's own, `network_of` returns these very arrays.
    """
    sets = indices if isinstance(indices, PerMode) else PerMode.of(indices)
    stored = Stored.of(format, sets, take_in(network, format), Scale.of(1.0))
    if verbatim and network.tree == format.tree(network.tree.modes):
        stored = replace(stored, source=network)
    return Tensor(tuple(bases), format, stored)


def tensor_from_columns(
    bases: tuple[Basis, ...], columns: PerMode[tuple[Indices, Array]], format: TensorFormat[Any]
) -> Tensor:
    """The product of one function a mode, each given as its indices and coefficients."""
    result = format.outer(columns.map(lambda column: column[1]))
    indices = columns.map(lambda column: column[0]).regrouped()
    return from_data(bases, format, indices, result, Scale.of(1.0))


def zero_tensor(bases: tuple[Basis, ...], format: TensorFormat[Any]) -> Tensor:
    """Zero, with rank 1 and one index in each mode."""
    columns = PerMode.of(bases).map(lambda basis: (basis.first(1), np.ones(1)))
    return tensor_from_columns(bases, columns, format).scaled(Scale.of(0.0))


def uncancelled_magnitude(f: RightHandSide) -> Scale:
    """`norm_bound` beyond the floats. Only for a tensor does that differ from `magnitude`."""
    return f._stored.size(f.format) if isinstance(f, Tensor) else f.magnitude()


def is_rounded(v: Tensor) -> bool:
    """Whether a sum or a change of format has made it, so that it does not stand for itself."""
    return v._stored.steps > 0


def unsummed_terms(v: Tensor) -> list[Tensor]:
    """The terms of a sum that has not been formed, if no two are multiples of one; or else v."""
    terms = v._terms
    if not 1 < len(terms) == len({id(term.data) for term in terms}):
        return [v]
    return [Tensor(v.bases, v.format, term) for term in terms]


def with_size_of_terms(v: Tensor, size: Scale | None) -> Tensor:
    """The same tensor, as if it came from terms of this size; with None, as if from no sum."""
    return Tensor(v.bases, v.format, replace(v._stored, size_of_terms=size, steps=int(bool(size))))


def supports(v: Tensor) -> PerMode[Indices]:
    """Each mode's index set."""
    return v._stored.indices


def network_of(v: Tensor) -> Network:
    """The flat network. It is orthogonal, unless it was taken in verbatim."""
    return flat_network(v.format, v._stored)


def padded(v: Tensor, bases: tuple[Basis, ...]) -> Tensor:
    """v as a function of further modes too, on which it does not depend."""
    if len(bases) <= len(v.bases):
        return v
    constants = PerMode.of(bases[len(v.bases) :]).map(_constant)
    stored = v._stored
    network = v.format.network(stored.data).extended([frame for _, frame in constants])
    result = take_in(network, v.format)
    indices = PerMode.of([*stored.indices, *(rows for rows, _ in constants)])
    size = stored.size_of_terms and stored.size_of_terms * padding_gain(bases, len(v.bases))
    return Tensor(
        bases, v.format, Stored.of(v.format, indices, result, stored.scale, size, stored.steps + 1)
    )


def _constant(basis: Basis) -> tuple[Indices, Array]:
    constant = basis.constant()
    if constant is None:
        raise lacks_constant(basis)
    return constant.indices, constant.values.reshape(-1, 1)


def aligned(tensors: Sequence[Tensor]) -> list[Tensor]:
    """The tensors on the modes and in the format of the first one with the most modes."""
    bases = common_bases("the tensors", tensors, pad=True)
    format = next(v.format for v in tensors if len(v.bases) == len(bases))

    def fitted(v: Tensor) -> Tensor:
        if v.format == format or len(v.bases) == len(bases):
            return padded(v, bases).to(format)
        linear = v.format.with_tree("linear")  # its own tree may be for its own modes alone
        return padded(v.to(linear), bases).to(format)

    return [fitted(v) for v in tensors]


def tensor_sum(tensors: Sequence[Tensor]) -> Tensor:
    """The exact sum. Ranks add up."""
    terms = aligned(tensors)
    return Tensor(terms[0].bases, terms[0].format, *(term for v in terms for term in v._terms))
