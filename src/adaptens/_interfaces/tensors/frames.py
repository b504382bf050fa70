"""Reading and replacing the mode frames of a tensor: what operators are built from.

A mode's frame, (n, r), holds the coefficients of r functions of that mode on its n active indices.
A Kronecker product of factors acts on a tensor by replacing each frame with its image, and leaves
the cores as they are.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._errors import ArgumentError
from ..._linalg.network import Network
from ..._linalg.per_mode import PerMode
from ..._linalg.scale import Scale
from ..._types import Array, Indices
from ..format import TensorFormat
from .conversion import from_data
from .stored import Stored
from .tensor import Tensor

Frames = PerMode[tuple[Indices, Array]]

_SMALLEST_WEIGHT = 2.0**-70  # far below rounding, but positive, so that one can divide by it


def frames_of(v: Tensor) -> Frames:
    """Each mode's indices and frame, (n, r), whose columns are orthonormal."""
    return PerMode.zip(v._stored.indices, v.format.frames(v._stored.data))


def with_frames(v: Tensor, frames: Frames) -> Tensor:
    """v with any matrices, (m, r), on any indices, in the place of `frames_of(v)`."""
    result = v.format.replace_frames(v._stored.data, frames.map(lambda pair: pair[1]))
    indices = frames.map(lambda pair: pair[0]).regrouped()
    return from_data(v.bases, v.format, indices, result, v._stored.scale)


def singular_frames(v: Tensor) -> tuple[Tensor, PerMode[tuple[Indices, Array, Array]]]:
    """The same tensor with singular vectors as its frames; and each mode's (indices, U, s).

    The singular values s are positive, and relative to the norm of v. A matrix E on one mode
    gives ||E v|| <= ||v|| times the Frobenius norm of E U diag(s).
    """
    cached = v.__dict__.get("_singular")
    if cached is None:
        stored = v._stored
        data, pairs = v.format.singular_frames(stored.data)
        norm = v.format.norm(data) or 1.0
        pairs = pairs.map(lambda pair: (pair[0], np.maximum(pair[1] / norm, _SMALLEST_WEIGHT)))
        frames = PerMode.zip(stored.indices, pairs).map(lambda row: (row[0], *row[1]))
        cached = v.__dict__["_singular"] = Stored(stored.indices, data, stored.scale), frames
    rotated = Tensor(v.bases, v.format, cached[0])
    rotated.__dict__["_singular"] = cached
    return rotated, cached[1]


def operator_core(network: Network, format: TensorFormat[Any]) -> tuple[Any, int]:
    """An operator's tensor of coefficients, on the format's tree, made ready for `with_images`."""
    if network.tree != format.tree(network.tree.modes):
        raise ArgumentError("network must be on format.tree(modes): convert the argument instead")
    return format.from_network(Network(network.tree, network.arrays)), network.exponent


def with_images(v: Tensor, core: tuple[Any, int], images: Frames) -> Tensor:
    """The sum over n of core[n] * (v with the frame images[i][:, n_i, :] in each mode i)."""
    result = v.format.apply_core(core[0], v._stored.data, images.map(lambda pair: pair[1]))
    indices = images.map(lambda pair: pair[0]).regrouped()
    return from_data(v.bases, v.format, indices, result, v._stored.scale * Scale.of(1.0, core[1]))
