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
from .._interfaces.tensors.conversion import tensor_from_network, with_size_of_terms
from .._interfaces.tensors.tensor import Tensor
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._linalg.rounding import sum_gain
from .._linalg.scale import Scale
from .._linalg.tree import Tree
from .._resources import public_call
from .._types import Array
from .constructors import basis, format


@public_call()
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
    rest = list(PerMode.of(arrays[1:]).map(frame_and_core))
    inner = [core for _, core in rest] or [np.ones((1, 1))]
    frames = [arrays[0][0], *(frame for frame, _ in rest)]
    network = Network(Tree.linear(len(arrays)), [*frames, *inner])
    tensor = tensor_from_network(bases, indices, network, format("tt"))
    size = _size_of_terms(arrays)
    # Up to a small factor, the allowance for rounding covers what orthogonalising has lost.
    cancels = not tensor.magnitude() or float(size / tensor.magnitude()) > 2
    gain = sum_gain(sum(core.shape[2] for core in arrays), len(arrays))
    return with_size_of_terms(tensor, size * gain) if cancels else tensor


def _size_of_terms(cores: list[Array]) -> Scale:
    """The size to which the rounding of a train is relative.

    A core (r, n, r') splits the train into r r' products of a left part, a vector and a right part.
    Their norms are added in squares. An edge splits it into r products, whose norms add linearly as
    far as they are parallel. The largest of all these sums is taken.
    """
    if all(core.shape[2] == 1 for core in cores):
        return Scale.of(0.0)
    left, left_cosines = _log_norms(cores[:-1])
    right, right_cosines = (x[::-1] for x in _log_norms([core.T for core in cores[:0:-1]]))
    exponent = -np.inf
    for k in range(1, len(cores)):
        if (top := (logs := left[k] + right[k - 1]).max()) > -np.inf:
            norms, overlaps = np.exp2(logs - top), abs(left_cosines[k] * right_cosines[k - 1])
            exponent = max(exponent, top + np.log2(max(norms @ overlaps @ norms, 1.0)) / 2)
    for before, core, after in zip(left, cores, right, strict=True):
        peaks = abs(core).max(axis=1)
        lengths = np.linalg.norm(core / np.where(peaks > 0, peaks, 1.0)[:, None], axis=1)
        with np.errstate(divide="ignore"):
            logs = before[:, None] + np.log2(peaks) + np.log2(lengths) + after
        exponent = max(exponent, np.logaddexp2.reduce(2 * logs.ravel()) / 2)
    if exponent == -np.inf:
        return Scale.of(0.0)
    return Scale.of(2 ** (exponent % 1), int(exponent // 1))


def _log_norms(cores: list[Array]) -> tuple[list[Array], list[Array]]:
    """At the start and after each core: log2 of the norms of the r' tensors, and their cosines."""
    cosines, logs = [np.ones((1, 1))], [np.zeros(1)]
    with np.errstate(divide="ignore", invalid="ignore"):
        for core in cores:
            # Each tensor is scaled by itself, as their sizes may differ by more than floats do.
            sizes = logs[-1][:, None] + np.log2(peaks := abs(core).max(axis=1))  # (r, r')
            top = sizes.max(axis=0)
            weights = np.nan_to_num(np.exp2(sizes - top))
            scaled = core / np.where(peaks > 0, peaks, 1.0)[:, None] * weights[:, None]
            columns = scaled.reshape(-1, core.shape[2])
            gram = columns.T @ (cosines[-1] @ scaled.reshape(len(core), -1)).reshape(columns.shape)
            norms = np.sqrt(abs(gram.diagonal()))
            cosines.append(np.nan_to_num(gram / np.outer(norms, norms), posinf=0.0, neginf=0.0))
            logs.append(top + np.log2(norms))
    return logs, cosines


def frame_and_core(core: Array) -> tuple[Array, Array]:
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
