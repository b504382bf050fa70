"""Trains to and from the lists of cores that other libraries hold."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from . import _catalogue, _checks
from ._analysis.networks import Mode, modes_of, normalised, unit_network
from ._analysis.variables import is_discrete
from ._errors import ArgumentError, ArgumentTypeError
from ._resources import reserve, usual_error_state
from ._tensors.conversion import tensor_from_network
from ._tensors.network import Network
from ._tensors.per_mode import PerMode
from ._tensors.tensor import Tensor
from ._tensors.tree import Tree
from ._types import Array

_LARGEST_SHIFT = 1000  # of one core's entries, in binary digits


def values_network(u: Tensor) -> Network:
    """The network whose frames hold the values at all points of "finite" bases."""
    for mode, basis in enumerate(u.bases):
        if not is_discrete(basis):
            raise ArgumentError(
                f'the tensor must be on "finite" bases, but mode {mode} is on {basis!r}: '
                "build it with from_tt_cores, say"
            )
    network = unit_network(u)
    return network.with_frames(modes_of(u, network).map(_exported_frame))


def _exported_frame(mode: Mode) -> Array:
    """Values at all points if there are finitely many, and otherwise coefficients."""
    basis, indices, frame = mode
    if basis.size is None or not is_discrete(basis):
        return frame
    reserve(2 * basis.size * frame.shape[1], "a frame of values", "recompress the tensor")
    return basis.synthesis(indices, frame)(np.arange(basis.size, dtype=np.float64))


def tt_cores(u: Tensor) -> list[Array]:
    """Cores of shape (r, n, r'), which share the tensor's size evenly."""
    network, train = unit_network(u), Tree.linear(len(u.bases))
    if network.tree != train:
        from ._tensors.restructure import restructure

        network = restructure(network, train)
    frames = list(modes_of(u, network).map(_exported_frame))
    if len(frames) == 1:
        cores = [(frames[0] @ network.cores[0])[None]]
    else:
        pairs = list(zip(frames[1:], network.cores, strict=True))
        floats = sum(len(frame) * core.size // core.shape[1] for frame, core in pairs)
        reserve(2 * floats, "the train's cores", "recompress or coarsen the tensor")
        cores = [frames[0][None], *(frame @ core for frame, core in pairs)]
    return _spread(cores, network.exponent)


def _spread(cores: list[Array], exponent: int) -> list[Array]:
    """Multiply a train by 2^exponent, so that its partial products grow or shrink evenly."""
    cores[-1], shift = normalised(cores[-1])
    share, extra = divmod(exponent + shift, len(cores))
    shifts = [share + (k < extra) for k in range(len(cores))]
    for core, own in zip(cores, shifts, strict=True):
        if abs(own + normalised(core)[1]) > _LARGEST_SHIFT:
            raise ArgumentError(
                f"a tensor of size about 2^{exponent + shift} does not fit {len(cores)} core(s) "
                "of floats: scale it first, or use network(), which has an exponent"
            )
    return [np.ldexp(core, own) for core, own in zip(cores, shifts, strict=True)]


@usual_error_state()
def from_tt_cores(cores: Iterable[Any]) -> Tensor:
    """The tensor with these train cores, in the format "tt" and on "finite" bases.

    Args:
        cores: One array of shape (r, n, r') for each mode. Each r' is the next core's r, and
            the first r and the last r' are 1.
    """
    arrays = _checked_cores(cores)
    sizes = PerMode.of((core.shape[1] for core in arrays), key=int)
    bases = sizes.map(lambda size: _catalogue.basis("finite", size=size))
    indices = PerMode.zip(bases, sizes).map(lambda pair: pair[0].first(pair[1]))
    rest = list(PerMode.of(arrays[1:]).map(_frame_and_core))
    inner = [core for _, core in rest] or [np.ones((1, 1))]
    frames = [arrays[0][0], *(frame for frame, _ in rest)]
    network = Network(Tree.linear(len(arrays)), [*frames, *inner])
    return tensor_from_network(bases, indices, network, _catalogue.format("tt"))


def _frame_and_core(core: Array) -> tuple[Array, Array]:
    """A leaf and its parent. Whichever is smaller is an identity, so nothing is rounded."""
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
