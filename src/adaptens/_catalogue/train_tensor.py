"""A tensor from the train cores that other libraries hold.

A train core of shape (r, n, r') has its mode's index in the middle. A network on the linear tree
keeps that index in a leaf: a frame (n, k), under a core (r, k, r'). So each train core but the
first is split into these two, with k = min(n, r * r'). The first one is a frame as it is.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _checks
from .._errors import ArgumentError, ArgumentTypeError
from .._interfaces.tensors.conversion import tensor_from_network
from .._interfaces.tensors.tensor import Tensor
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._linalg.tree import Tree
from .._resources import usual_error_state
from .._types import Array
from .constructors import basis, format


@usual_error_state()
def from_tt_cores(cores: Iterable[Any]) -> Tensor:
    """The tensor with these train cores, in the format "tt" and on "finite" bases.

    Args:
        cores: One array of shape (r, n, r') for each mode. Each r' is the next core's r, and
            the first r and the last r' are 1.
    """
    arrays = _checked_cores(cores)
    sizes = PerMode.of((core.shape[1] for core in arrays), key=int)
    bases = sizes.map(lambda size: basis("finite", size=size))
    indices = PerMode.zip(bases, sizes).map(lambda pair: pair[0].first(pair[1]))
    rest = list(PerMode.of(arrays[1:]).map(_frame_and_core))
    inner = [core for _, core in rest] or [np.ones((1, 1))]
    frames = [arrays[0][0], *(frame for frame, _ in rest)]
    network = Network(Tree.linear(len(arrays)), [*frames, *inner])
    return tensor_from_network(bases, indices, network, format("tt"))


def _frame_and_core(core: Array) -> tuple[Array, Array]:
    """Split a train core into a frame and a core. One holds only 0 and 1, so nothing is rounded."""
    left, n, right = core.shape
    if n <= left * right:
        return np.eye(n), core
    selection = np.eye(left * right).reshape(-1, left, right).transpose(1, 0, 2)
    return core.transpose(1, 0, 2).reshape(n, -1), np.ascontiguousarray(selection)


def _checked_cores(cores: Any) -> list[Array]:
    if not isinstance(cores, Iterable):
        raise ArgumentTypeError("cores must be a list with an (r, n, r') array for each mode")
    given = list(cores)
    _checks.mode_count("the length of cores", len(given))
    copies: dict[int, Array] = {}
    rank = 1
    for mode, entry in enumerate(given):
        if id(entry) not in copies:
            copies[id(entry)] = _checks.real_array(f"cores[{mode}]", entry, ndim=3)
        shape = copies[id(entry)].shape
        if 0 in shape:
            raise ArgumentError(f"cores[{mode}] is empty: its shape is {shape}")
        if shape[0] != rank:
            reason = f"the last rank of cores[{mode - 1}]" if mode else "as a train starts"
            raise ArgumentError(
                f"cores[{mode}] has the shape {shape}, but its first rank must be {rank}, {reason}"
            )
        rank = shape[2]
    if rank != 1:
        raise ArgumentError(f"the last rank of the last of cores must be 1, not {rank}")
    return [copies[id(entry)] for entry in given]
