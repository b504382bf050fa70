"""An operator from the train cores that other libraries hold.

A core of shape (r, n, n, r') is an r by r' table of n by n matrices. These are written as multiples
of a few distinct matrices, which become the factors of that mode. The multipliers, of shape (r,
number of factors, r'), form a tensor train, which is the core of the operator's Kronecker form.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks, _registry
from .._errors import ArgumentError
from .._interfaces.basis import Basis
from .._interfaces.factor import Factor
from .._interfaces.operator import Operator
from .._linalg.dense import scale_of
from .._linalg.error_free import two_product
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._linalg.tree import Tree
from .._resources import public_call
from .._types import Array
from . import constructors


@public_call()
def operator_from_tt_cores(cores: Sequence[Any]) -> Operator:
    """The operator on "finite" bases with these cores, each of shape (r, rows, columns, r')."""
    given = _checks.one_per_mode("cores", cores, object, "")
    arrays: list[Array] = []
    for k, core in enumerate(given):  # the cores of a chain are mostly alike, and are read once
        is_repeated = (
            k
            and type(core) is np.ndarray
            and core.dtype == np.float64
            and np.array_equal(core, arrays[-1])
        )
        arrays.append(arrays[-1] if is_repeated else _checks.real_array(f"cores[{k}]", core, 4))
    ranks = [1, *(core.shape[3] for core in arrays[:-1]), 1]
    for k, core in enumerate(arrays):
        if core.shape != (ranks[k], core.shape[1], core.shape[1], ranks[k + 1]) or not core.size:
            raise ArgumentError(
                f"cores[{k}] has the shape {core.shape}, but must have (r, n, n, r') with "
                f"r = {ranks[k]} and r' = {ranks[k + 1]}: ranks match, and the outer ones are 1"
            )
    bases = {n: constructors.basis("finite", size=n) for n in {core.shape[1] for core in arrays}}
    factor_cache: dict[bytes, Factor] = {}
    blocks = PerMode.of(arrays).map(lambda core: _blocks(core, bases[core.shape[1]], factor_cache))
    factors, weights = zip(*blocks, strict=True)
    # The first core is the first leaf's frame; the others join one leaf each to the train.
    frames = [weights[0][0], *(np.eye(len(mode_factors)) for mode_factors in factors[1:])]
    inner_cores = list(weights[1:]) or [np.ones((1, 1))]
    network = Network(Tree.linear(len(arrays)), [*frames, *inner_cores])
    return _registry.lookup("operator", "operator_from_core")(network, factors)  # type: ignore[no-any-return]


def _blocks(
    core: Array, basis: Basis, factor_cache: dict[bytes, Factor]
) -> tuple[list[Factor], Array]:
    """Factors F and weights, (r, len(F), r'), with core[a, :, :, b] = sum of weights[a, :, b] F."""
    left, size, _, right = core.shape
    blocks: dict[bytes, tuple[Array, Array]] = {}  # multiples of one matrix share a factor
    by_channels = np.ascontiguousarray(core.transpose(0, 3, 1, 2))
    for a, b in np.argwhere(by_channels.any(axis=(2, 3))):
        block = by_channels[a, b]
        pivot = block.flat[np.abs(block).argmax()]
        # Dividing must round nothing, or blocks that nearly cancel would lose their difference.
        product, lost = two_product(block / pivot, pivot)
        if lost.any() or (product != block).any():
            pivot = math.copysign(scale_of(block), pivot)
        matrix = block / pivot + 0.0  # adding zero turns -0.0 into 0.0
        blocks.setdefault(matrix.tobytes(), (matrix, np.zeros((left, right))))[1][a, b] = pivot
    terms = list(blocks.values()) or [(np.eye(size), np.zeros((left, right)))]
    if len(terms) > size * size:  # the n^2 matrices with a single 1 are then fewer
        units = np.eye(size * size).reshape(-1, size, size)
        terms = [(unit, core[:, j // size, j % size]) for j, unit in enumerate(units)]

    def factor(matrix: Array) -> Factor:
        if np.array_equal(matrix, np.eye(size)):
            return constructors.factor("identity", basis)
        if matrix.tobytes() not in factor_cache:
            factor_cache[matrix.tobytes()] = constructors.factor("matrix", basis, matrix=matrix)
        return factor_cache[matrix.tobytes()]

    return [factor(matrix) for matrix, _ in terms], np.stack([w for _, w in terms], axis=1)
