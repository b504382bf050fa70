"""The parts of the variance at each point of a finite variable, over all other variables.

u is written as a train that starts with the finite variable: u(i, y) = frame[i] . phi(y). Each part
of the variance is then a quadratic form in frame[i]. In coordinates whose first is the mean, a
core's slice 0 averages over its variable, and the other slices hold what varies with it. One pass
from the right carries the matrices of all these forms to the frame. No square is subtracted.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from .._interfaces.tensors.trains import Train
from .._linalg.network import Network
from .._resources import reserve
from .._types import Array
from .moments import of_mode
from .networks import Mode, normalised


class NodalVariance:
    """For modes of one variable each, of which `finite` remains.

    Attributes:
        total: The variance at each point, in units that differ from point to point.
        squared_mean: The square of the mean, in the same units.
    """

    def __init__(self, modes: Sequence[Mode], network: Network, finite: int) -> None:
        self._order = order = [finite, *(k for k in range(len(modes)) if k != finite)]
        network = network.with_frames(
            frame if k == finite else of_mode((basis, indices, frame)).rows
            for k, (basis, indices, frame) in enumerate(modes)
        )
        train = Train.of_network(network, [indices for _, indices, _ in modes], order)
        self._cores = [
            frame @ core for frame, core in zip(train.frames[1:], train.cores, strict=True)
        ]
        basis, indices, _ = modes[finite]
        values = basis.synthesis(indices, normalised(train.frames[0])[0])(
            np.arange(float(basis.size or 0))
        )
        self._values = np.ldexp(values, -np.frexp(np.abs(values).max(axis=1))[1][:, None])
        self.total = self.closed(order)
        mean = np.ones(1)
        for core in reversed(self._cores):
            mean = core[:, 0] @ mean
        self.squared_mean = np.square(self._values @ mean)

    def closed(self, group: Collection[int]) -> Array:
        """The variance of the mean over the variables outside the group, (points,)."""
        mean, covariance = np.ones(1), np.zeros((1, 1))
        for variable, core in zip(self._order[:0:-1], self._cores[::-1], strict=True):
            core = core if variable in group else core[:, :1]
            varying = core[:, 1:] @ mean
            mean, covariance = core[:, 0] @ mean, _carried(covariance, core) + varying @ varying.T
        return self._forms(covariance[None]).ravel()

    def by_variable(self) -> tuple[Array, Array]:
        """The first-order and the total variances, (variables, points), by ascending variable."""
        mean, first, total = np.ones(1), np.zeros((0, 1, 1)), np.zeros((0, 1, 1))
        for core in reversed(self._cores):
            reserve(2 * len(total) * core.size, "the Sobol indices", "recompress the tensor first")
            # The rows of the later cores are orthonormal, so their second moments are the identity.
            alone, varying = core[:, 1:] @ mean, core[:, 1:].reshape(len(core), -1)
            first = np.concatenate([[alone @ alone.T], _carried(first, core[:, :1])])
            total = np.concatenate([[varying @ varying.T], _carried(total, core)])
            mean = core[:, 0] @ mean
        return self._forms(first), self._forms(total)

    def _forms(self, matrices: Array) -> Array:
        return np.array([np.vecdot(self._values @ form, self._values) for form in matrices]).clip(0)


def _carried(forms: Array, core: Array) -> Array:
    """From matrices (..., r', r') right of the core, (r, p, r'), to those left of it."""
    rows = core.reshape(len(core), -1)
    half = core.reshape(-1, core.shape[2]) @ forms
    return np.asarray(half.reshape(*forms.shape[:-2], *rows.shape) @ rows.T)
