"""A tensor from the full array of its values.

The nodes of the format's tree are split off from the leaves up, each by a truncated SVD of what is
left of the array. The errors of these projections are orthogonal, and so add in squares.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _checks
from .._analysis.networks import normalised
from .._errors import ArgumentError
from .._interfaces.format import as_format
from .._interfaces.tensors.compression import recompressed
from .._interfaces.tensors.conversion import tensor_from_network
from .._interfaces.tensors.tensor import Tensor
from .._linalg.dense import left_singular
from .._linalg.network import Network
from .._linalg.scale import Scale
from .._linalg.tree import Tree
from .._linalg.truncation import truncation
from .._resources import public_call, reserve
from .._types import Array
from .constructors import basis


@public_call()
def from_array(values: Any, *, rtol: float = 1e-12, format: Any = "ht") -> Tensor:
    """The tensor with these values, with one mode on a "finite" basis for each axis.

    Args:
        values: A real array. `u([i, j, k])` is then `values[i, j, k]`.
        rtol: The error that may be made to lower the ranks, relative to the Frobenius norm.
        format: A name or an object.
    """
    rtol, tensor_format = _checks.real_number("rtol", rtol, minimum=0.0), as_format(format)
    if isinstance(values, np.ndarray):  # it may be a view that takes no memory yet
        reserve(5 * values.size, "the SVDs of values", "sample it with cross() instead")
    array, exponent = normalised(_checks.real_array("values", values))
    if array.ndim == 0 or array.size == 0:
        raise ArgumentError(
            f"values must have at least one axis and one entry, but its shape is {array.shape}"
        )
    bases = [basis("finite", size=size) for size in array.shape]
    indices = [finite.first(size) for finite, size in zip(bases, array.shape, strict=True)]
    tol = rtol * float(np.linalg.norm(array))
    # Most of the tolerance is kept for the format, which sees all singular values at once.
    network, error = _decomposed(array, tensor_format.tree(array.ndim), tol / 8)
    tensor = tensor_from_network(bases, indices, network, tensor_format)
    return recompressed(tensor, tol - error).tensor.scaled(Scale.of(1.0, exponent))


def _decomposed(array: Array, tree: Tree, tol: float) -> tuple[Network, float]:
    """A network within `tol` of the array, and its error."""
    # The node that each axis of `array` belongs to; ~k stands for the points of mode k.
    axes, arrays, errors = [~mode for mode in range(tree.modes)], [], []
    for node, children in enumerate([*((axis,) for axis in axes), *tree.children]):
        array = np.moveaxis(array, [axes.index(c) for c in children], range(len(children)))
        inner, outer = array.shape[: len(children)], array.shape[len(children) :]
        if node == tree.root:
            arrays.append(np.ascontiguousarray(array)[..., None])
            break
        matrix = array.reshape(math.prod(inner), -1)
        u, s = left_singular(matrix)
        rank, dropped = truncation(s, tol / math.sqrt(tree.root))
        arrays.append(np.ascontiguousarray(u[:, :rank]).reshape(*inner, rank))
        errors.append(dropped)
        array = (u[:, :rank].T @ matrix).reshape(rank, *outer)
        axes = [node, *(axis for axis in axes if axis not in children)]
    return Network(tree, arrays), math.hypot(*errors)
