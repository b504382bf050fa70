"""A tensor as a JSON record and a list of arrays, by way of its network.

The record holds the tree, each mode's basis and labels, and the shapes of the arrays. An array or
an index set that several nodes share is written once. Labels are stored in the place of rows, so
that a file does not depend on how a basis numbers its members.
"""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from .._errors import ArgumentError, ArgumentTypeError
from .._interfaces.basis import Basis
from .._interfaces.format import TensorFormat
from .._interfaces.tensors.conversion import network_of, supports, tensor_from_network
from .._interfaces.tensors.stored import Stored
from .._interfaces.tensors.tensor import Tensor
from .._linalg.dense import MAX_AXES
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._linalg.scale import Scale
from .._linalg.tree import Tree
from .._resources import reserve
from .._types import Array, Indices, Integers
from .archive import REMEDY
from .errors import corrupt, entry, integers, too_large
from .objects import ObjectReader, ObjectWriter, read_tree

_MAX_EXPONENT = 2**40  # beyond any real tensor, and sums of such exponents still fit 64 bits
# How far from orthonormal a sweep leaves columns; others are orthogonalised again.
_ROUNDING = 4e-15


def write_tensor(u: Tensor, objects: ObjectWriter) -> tuple[dict[str, Any], list[Array]]:
    """The record, and the distinct arrays in the order of its "shapes"."""
    network = network_of(u)
    arrays = PerMode.of(network.arrays)
    if not all(np.isfinite(array).all() for array in arrays.distinct):
        raise ArgumentError("the tensor holds NaN or inf, and cannot be saved")
    bases = PerMode.of(u.bases).map(objects.number)
    sets = PerMode.of(zip(bases, supports(u), u.bases, strict=True), lambda s: (s[0], id(s[1])))
    record = {
        "format": objects.number(u.format),
        "supports": [
            {"basis": number, "labels": [_plain(label) for label in basis.labels(indices)]}
            for number, indices, basis in sets.distinct
        ],
        "modes": sets.kind.tolist(),
        "tree": network.tree.children,
        "shapes": [array.shape for array in arrays.distinct],
        "nodes": arrays.kind.tolist(),
        "exponent": int(network.exponent),
    }
    return record, list(arrays.distinct)


def _plain(label: Any) -> Any:
    if type(label) is int or isinstance(label, str):
        return label
    if isinstance(label, tuple | list):
        return [part if type(part) is int else _plain(part) for part in label]
    if isinstance(label, numbers.Integral):
        return int(label)
    raise ArgumentTypeError(f"the label {label!r} cannot be saved: use ints, or tuples of them")


def read_tensor(record: Any, objects: ObjectReader, coefficients: Array) -> Tensor:
    """The inverse of `write_tensor`. Nothing reaches the format before it is consistent."""
    format = objects.get(entry(record, "format", int), "format")
    listed = entry(record, "supports", list)
    modes = integers("'modes'", entry(record, "modes", list), 0, len(listed))
    tree = read_tree(len(modes), entry(record, "tree", list))
    exponent = entry(record, "exponent", int)
    if abs(exponent) > _MAX_EXPONENT:
        raise too_large(f"its exponent is beyond {_MAX_EXPONENT}")
    try:
        fits = format.tree(tree.modes) == tree
    except ArgumentError:
        fits = False
    if not fits:
        raise corrupt(f"its tree is not that of the format {format.name!r}")

    distinct = _split(coefficients, entry(record, "shapes", list))
    nodes = integers("'nodes'", entry(record, "nodes", list), 0, len(distinct))
    if len(nodes) != tree.root + 1:
        raise corrupt(f"it has {len(nodes)} arrays for {tree.root + 1} nodes")
    arrays = [distinct[number] for number in nodes]
    _check_cores(tree, arrays)

    sets = {number: _read_support(listed[number], objects) for number in dict.fromkeys(modes)}
    frames = PerMode.of(zip(modes, nodes, strict=False), lambda pair: pair).map(
        lambda pair: _sorted_frame(distinct[pair[1]], sets[pair[0]][2])
    )
    network = Network(tree, arrays, exponent).with_frames(frames)
    bases = tuple(sets[number][0] for number in modes)
    return _taken_in(bases, PerMode.of(sets[number][1] for number in modes), network, format)


def _taken_in(
    bases: tuple[Basis, ...], indices: PerMode[Indices], network: Network, format: TensorFormat[Any]
) -> Tensor:
    """What was saved orthogonal is not orthogonalised again, which would change its last bits."""
    *below, root = network.arrays
    if not (root.any() and all(map(_is_orthonormal, PerMode.of(below).distinct))):
        return tensor_from_network(bases, indices, network, format, verbatim=True)
    shift = math.frexp(np.abs(root).max())[1]
    with np.errstate(under="ignore"):
        shift += math.frexp(np.linalg.norm(np.ldexp(root, -shift)))[1]
        data = format.from_network(Network(network.tree, [*below, np.ldexp(root, -shift)]))
    scale = Scale.of(1.0, network.exponent + shift)
    return Tensor(bases, format, Stored(indices, data, scale, network))


def _is_orthonormal(array: Array) -> bool:
    columns = array.reshape(-1, array.shape[-1])
    rows, rank = columns.shape
    if rank > rows or np.abs(columns).max() > 2:
        return False
    with np.errstate(under="ignore"):
        return bool(np.abs(columns.T @ columns - np.eye(rank)).max() <= _ROUNDING)


def _split(coefficients: Array, shapes: list[Any]) -> list[Array]:
    """Views of the arrays that lie end to end in `coefficients`."""
    if not np.isfinite(coefficients).all():
        raise corrupt("its coefficients hold NaN or inf")
    arrays, start = [], 0
    for shape in shapes:
        if not 2 <= len(integers("a shape", shape, 1, len(coefficients) + 1)) <= MAX_AXES:
            raise corrupt(f"an array has {len(shape)} axes")
        end = start + math.prod(shape)
        if end > len(coefficients):
            raise corrupt("its shapes claim more coefficients than it holds")
        arrays.append(coefficients[start:end].reshape(shape))
        start = end
    if start != len(coefficients):
        raise corrupt("it holds more coefficients than its shapes claim")
    return arrays


def _check_cores(tree: Tree, arrays: list[Array]) -> None:
    """Ranks must agree along each edge, and the whole must fit in memory once it is unshared."""
    for children, core in zip(tree.children, arrays[tree.modes :], strict=True):
        if core.shape[:-1] != tuple(arrays[child].shape[-1] for child in children):
            raise corrupt(f"a core of shape {core.shape} does not fit the ranks of its children")
    if arrays[-1].shape[-1] != 1:
        raise corrupt("the rank of its root is not 1")
    reserve(sum(array.size for array in arrays), "the tensor in this file", REMEDY)


def _read_support(record: Any, objects: ObjectReader) -> tuple[Basis, Indices, Integers]:
    """The basis, its index set, and for each row of that the position of its label."""
    basis = objects.get(entry(record, "basis", int), "basis")
    labels = entry(record, "labels", list)
    if not labels:
        raise corrupt("a mode has no labels")
    reserve(len(labels) * basis.width, "an index set in this file", REMEDY)
    try:
        rows = np.asarray(basis.indices([_tupled(label) for label in labels]), np.int64)
        rows = rows.reshape(len(labels), basis.width)
    except Exception as error:
        raise corrupt(f"the basis {basis.name!r} refuses its labels ({error!s:.200})") from error
    order = np.lexsort(rows.T[::-1])
    rows = rows[order]
    if (rows[1:] == rows[:-1]).all(axis=1).any():
        raise corrupt("a label stands twice in one mode")
    return basis, rows, order


def _tupled(label: Any) -> Any:
    if type(label) is list:
        return tuple([part if type(part) is int else _tupled(part) for part in label])
    if type(label) not in (int, str):
        raise TypeError(f"{label!r} is no label")
    return label


def _sorted_frame(frame: Array, order: Integers) -> Array:
    if frame.shape[:-1] != order.shape:
        raise corrupt(f"a frame of shape {frame.shape} does not fit its {len(order)} labels")
    return frame if (order[1:] > order[:-1]).all() else frame[order]
