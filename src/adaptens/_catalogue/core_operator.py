"""An operator from a Tucker or hierarchical core over lists of factors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._analysis.train_cores import values_network
from .._errors import ArgumentError
from .._interfaces.factor import Factor, require_hashable
from .._interfaces.operator import Operator
from .._interfaces.tensors.conversion import uncancelled_magnitude
from .._interfaces.tensors.tensor import Tensor
from .._linalg.network import Network
from .._linalg.rounding import relative_rounding
from .._linalg.tree import Tree
from .._resources import public_call
from .constructors import FACTOR_REMEDY, built_operator, measured


@public_call()
def operator_from_core(core: Any, factors: Sequence[Sequence[Factor]]) -> Operator:
    """The sum over n of `core[n_0, n_1, ...] * kron([factors[0][n_0], factors[1][n_1], ...])`.

    Args:
        core: A Tucker core: an array with one axis a mode. Or a hierarchical one: nested pairs
            `(array, children)`, where a child is a mode or such a pair, and the array has an axis
            for each child and, below the root, one more. Or a `Tensor` on "finite" bases.
        factors: For each mode, a list of factors on that mode's basis.
    """
    lists = _checks.one_per_mode("factors", factors, Sequence, "give a list of factors a mode")
    checked = [
        _checks.one_per_mode(f"factors[{mode}]", mode_factors, Factor, FACTOR_REMEDY)
        for mode, mode_factors in enumerate(lists)
    ]
    for mode, mode_factors in enumerate(checked):
        require_hashable(mode_factors)
        if any(not entry.basis.fits(mode_factors[0].basis) for entry in mode_factors):
            raise ArgumentError(f"factors[{mode}] mixes bases: a mode has one basis")
    network = _core_network(core, list(map(len, checked)))
    rounding = _rounding_of(core, checked) if isinstance(core, Tensor) else ()
    formal = built_operator("operator_from_core", network, checked, *rounding)
    return measured(formal, (entry for mode_factors in checked for entry in mode_factors))


def _rounding_of(core: Tensor, lists: Sequence[Sequence[Factor]]) -> tuple[float, float]:
    """What a tensor's rounding, which is relative to its norm, does to the operator.

    If its terms have cancelled, the first number bounds that. If not, the second is the size to
    which it is relative, should it fall on the largest factors.
    """
    cancels, size = core.norm_bound() > 2 * core.norm(), uncancelled_magnitude(core)
    for basis, factors in zip(core.bases, lists, strict=True):
        # The entries are the tensor's values, and not its coefficients.
        norms = np.array([factor.bounds().norm for factor in factors])
        if norms.max() == math.inf:  # no bound holds, so the tensor stands for itself
            return 0.0, 0.0
        norms /= basis.integrals(basis.first(len(factors)))
        size *= math.hypot(*norms) if cancels else norms.max()  # by Cauchy and Schwarz
    if cancels:
        return (size * relative_rounding(len(lists))).rounded_up(), 0.0
    return 0.0, size.rounded_up()


def _core_network(core: Any, sizes: list[int]) -> Network:
    """`core`, in any of its three forms, as a network whose frame i has sizes[i] rows."""
    if isinstance(core, Tensor):
        network = values_network(core)
    else:
        nested = isinstance(core, tuple) and len(core) == 2 and isinstance(core[1], tuple | list)
        nested = nested and not all(isinstance(entry, float) for entry in core[1])
        root = core if nested else (core, tuple(range(len(sizes))))
        tree, nodes = Tree.grown(root, _core_children)
        cores = [_checks.real_array("each array of core", node[0]) for node in nodes]
        if cores[-1].ndim == len(tree.children[-1]):
            cores[-1] = cores[-1][..., None]
        frames = {size: np.eye(size) for size in sizes}
        network = Network(tree, [*(frames[size] for size in sizes), *cores])
    if network.tree.modes != len(sizes) or [len(frame) for frame in network.frames] != sizes:
        raise ArgumentError(f"core must have one mode for each list in factors, of sizes {sizes}")
    for children, array in zip(network.tree.children, network.cores, strict=True):
        child_ranks = tuple(network.arrays[child].shape[-1] for child in children)
        if array.shape[:-1] != child_ranks or (array is network.cores[-1] and array.shape[-1] != 1):
            raise ArgumentError(
                f"core holds an array of shape {array.shape}, but its children and factors call "
                f"for the axes {child_ranks}, and below the root for one more"
            )
    return network


def _core_children(node: Any) -> Any:
    """For `Tree.grown`: the mode of a leaf, or the children of a pair (array, children)."""
    if isinstance(node, int | np.integer):
        return int(node)
    if not (
        isinstance(node, tuple | list) and len(node) == 2 and isinstance(node[1], tuple | list)
    ):
        raise ArgumentError("each child in core must be a mode, or a pair (array, children)")
    return node[1]
