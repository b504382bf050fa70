"""A tensor as the list of train cores that other libraries hold.

The network is brought to the linear tree, and each frame is multiplied into the core above it.
Those libraries have no separate exponent, so ours is spread over the cores.
"""

from __future__ import annotations

import numpy as np

from .._errors import ArgumentError
from .._interfaces.tensors.tensor import Tensor
from .._linalg.network import Network
from .._linalg.restructure import restructure
from .._linalg.tree import Tree
from .._resources import reserve
from .._types import Array
from .networks import Mode, modes_of, normalised, unit_network
from .variables import is_discrete

_LARGEST_SHIFT = 1000  # of one core's entries, in binary digits; floats end at 1023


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
    for core, core_shift in zip(cores, shifts, strict=True):
        if abs(core_shift + normalised(core)[1]) > _LARGEST_SHIFT:
            raise ArgumentError(
                f"a tensor of size about 2^{exponent + shift} does not fit {len(cores)} core(s) "
                "of floats: scale it first, or use network(), which has an exponent"
            )
    return [np.ldexp(core, core_shift) for core, core_shift in zip(cores, shifts, strict=True)]
