"""A u = f on finite index sets, as two networks on one binary tree."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, final

import numpy as np

from adaptens.toolkit import Integers, Network, PerMode, count_operations, reserve
from adaptens.toolkit.provisional import sparse

from .legs import NO_IDENTITY, Matrices

_SAMPLED_ROWS = 16  # of a product; enough to tell a full one from a sparse one


@final
@dataclass(frozen=True, eq=False)
class GalerkinSystem:
    """The operator is the sum over n of core[n] times the Kronecker product of modes[i][n_i].

    Attributes:
        core: Its frames have one row for each matrix of their mode.
        modes: The Galerkin matrices of each mode's factors.
        rhs: Its frames have one row for each index.
    """

    core: Network
    modes: PerMode[Matrices]
    rhs: Network

    def normal_equations(self, columns: PerMode[Integers]) -> GalerkinSystem:
        """A^T A u = A^T f for a u on these `columns` of each mode. It minimises the residual."""
        core, rhs = self.core, self.rhs
        for a, f in zip(core.cores, rhs.cores, strict=True):
            reserve(a.size * (a.size + f.size), "the cores of the normal equations")
        modes = PerMode.zip(self.modes, columns)
        frames = []
        for (mode, kept), a, f in zip(modes, core.frames, rhs.frames, strict=True):
            images = np.array([(matrix.T @ f)[kept] for matrix in mode.galerkin])
            frames.append(np.einsum("nik,na->iak", images, a).reshape(len(kept), -1))
        squares: list[Any] = [np.kron(array, array) for array in core.arrays]
        cores: list[Any] = [np.kron(a, f) for a, f in zip(core.cores, rhs.cores, strict=True)]
        return GalerkinSystem(
            Network(core.tree, squares),
            modes.map(lambda pair: _pairwise_products(*pair)),
            Network(core.tree, [*frames, *cores]),
        )


def _pairwise_products(mode: Matrices, columns: Integers) -> Matrices:
    """F^T G for all pairs of the mode's matrices, in the order of `numpy.kron`."""
    key, count = columns.tobytes(), len(mode.galerkin)
    if key not in mode.cache:
        if not mode.is_sparse:
            reserve(count * mode.galerkin.size, "the matrices of the normal equations")
            count_operations(2 * count * mode.galerkin.size * mode.size)
        matrices = [matrix[:, columns] for matrix in mode.galerkin]
        if mode.is_sparse:  # one full row fills all of F^T F, as a few of its rows show
            step = len(columns) // _SAMPLED_ROWS + 1
            entries = step * sum((f[:, ::step].T @ g).nnz for f in matrices for g in matrices)
            reserve(2 * entries, "the matrices of the normal equations")
        products = [f.T @ g for f in matrices for g in matrices]
        identity = NO_IDENTITY if mode.identity == NO_IDENTITY else mode.identity * (count + 1)
        listed = list(map(sparse, products)) if mode.is_sparse else np.array(products)
        mode.cache[key] = Matrices(listed, identity)
    return mode.cache[key]  # type: ignore[no-any-return]
