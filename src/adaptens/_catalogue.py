"""The public constructors: each checks its arguments, and asks the plugins for the object."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import _checks, _registry
from ._algebra.factors import Identity
from ._errors import ArgumentError, ArgumentTypeError
from ._interfaces.basis import Basis
from ._interfaces.coarsener import Coarsener
from ._interfaces.factor import Factor
from ._interfaces.format import TensorFormat
from ._interfaces.method import Method
from ._interfaces.operator import Operator
from ._interfaces.rhs import RightHandSide
from ._resources import usual_error_state
from ._tensors.network import Network
from ._tensors.tree import Tree

_BASIS_REMEDY = 'get one from adaptens.basis("legendre"), say'
_FACTOR_REMEDY = "get one from adaptens.factor(name, basis)"


@usual_error_state()
def basis(name: str, /, **options: Any) -> Basis:
    """The basis of one mode.

    The names are "alpert", "integrated_alpert", "legendre", "fourier", "hermite", "finite" and
    "product", and those that other plugins bring.
    """
    return _registry.create("basis", name, options)  # type: ignore[no-any-return]


def format(name: str, /, **options: Any) -> TensorFormat[Any]:
    """A tensor format: "ht", whose `tree` is nested tuples of modes, "tt" or "tucker"."""
    return _registry.create("format", name, options)  # type: ignore[no-any-return]


@usual_error_state()
def problem(name: str, /, **options: Any) -> tuple[Operator, RightHandSide]:
    """A registered problem as the pair (operator, right-hand side): `solve(*problem(...))`."""
    return _registry.create("problem", name, options)  # type: ignore[no-any-return]


@usual_error_state()
def factor(name: str, basis: Basis, **options: Any) -> Factor:
    """An operator on one mode.

    The names are "identity", "volterra", "kernel", "multiply", "matrix", "diagonal" and
    "stiffness", and those that other plugins bring.
    """
    _checks.instance("name", name, str, 'write factor("volterra", basis), say')
    _checks.instance("basis", basis, Basis, _BASIS_REMEDY)
    found = _registry.first_factor(name, basis, options)
    if found is not None:
        return found  # type: ignore[no-any-return]
    if name == "identity":
        return _checks.call_with_options("factor 'identity'", Identity, options, basis)
    known = sorted({"identity", *_registry.known_names("factor")})
    if name in known:
        raise ArgumentError(f"no plugin offers the factor {name!r} on the basis {basis!r}")
    raise ArgumentError(f"unknown factor {name!r}; the known names are: {', '.join(known)}")


def identity(bases: Sequence[Basis]) -> Operator:
    """The identity on these modes."""
    return _operator("identity", _checks.one_per_mode("bases", bases, Basis, _BASIS_REMEDY))


@usual_error_state()
def kron(
    factors: Sequence[Factor] | Mapping[int, Factor], bases: Sequence[Basis] | None = None
) -> Operator:
    """The Kronecker product, with factor i on mode i.

    `kron({3: F, 7: G}, bases)` puts identities on all the other modes.
    """
    return _operator("kron", *_placed(factors, bases))


@usual_error_state()
def kronsum(
    factors: Sequence[Factor] | Mapping[int, Factor], bases: Sequence[Basis] | None = None
) -> Operator:
    """The sum over i of factor i on mode i, with identities on the other modes."""
    return _operator("kronsum", *_placed(factors, bases))


@usual_error_state()
def operator_from_core(core: Any, factors: Sequence[Sequence[Factor]]) -> Operator:
    """The sum over n of core[n_0, n_1, ...] * kron([factors[0][n_0], factors[1][n_1], ...]).

    Args:
        core: A Tucker core: an array with one axis a mode. Or a hierarchical one: nested pairs
            `(array, children)`, where a child is a mode or such a pair, and the array has an axis
            for each child and, below the root, one more. Or a `Tensor` on "finite" bases.
        factors: For each mode, a list of factors on that mode's basis.
    """
    lists = _checks.one_per_mode("factors", factors, Sequence, "give a list of factors a mode")
    checked = [
        _checks.one_per_mode(f"factors[{mode}]", own, Factor, _FACTOR_REMEDY)
        for mode, own in enumerate(lists)
    ]
    for mode, own in enumerate(checked):
        if any(entry.basis != own[0].basis for entry in own):
            raise ArgumentError(f"factors[{mode}] mixes bases: a mode has one basis")
    return _operator("operator_from_core", _core_network(core, list(map(len, checked))), checked)


def _core_network(core: Any, sizes: list[int]) -> Network:
    from ._exchange import values_network
    from ._tensors.tensor import Tensor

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
        wanted = tuple(network.arrays[child].shape[-1] for child in children)
        if array.shape[:-1] != wanted or (array is network.cores[-1] and array.shape[-1] != 1):
            raise ArgumentError(
                f"core holds an array of shape {array.shape}, but its children and factors call "
                f"for the axes {wanted}, and below the root for one more"
            )
    return network


def _core_children(node: Any) -> Any:
    if isinstance(node, int | np.integer):
        return int(node)
    if not (
        isinstance(node, tuple | list) and len(node) == 2 and isinstance(node[1], tuple | list)
    ):
        raise ArgumentError("each child in core must be a mode, or a pair (array, children)")
    return node[1]


def _placed(factors: Any, bases: Any) -> tuple[dict[int, Factor], tuple[Basis, ...]]:
    """The factors by mode, and the basis of every mode."""
    if isinstance(factors, Mapping):
        if bases is None:
            raise ArgumentTypeError("bases is needed when factors is a dict: kron({3: F}, bases)")
    else:
        factors = dict(enumerate(_checks.one_per_mode("factors", factors, Factor, _FACTOR_REMEDY)))
        if bases is None:
            return factors, tuple(entry.basis for entry in factors.values())
    bases = _checks.one_per_mode("bases", bases, Basis, _BASIS_REMEDY)
    placed = {}
    for key, entry in factors.items():
        mode = _checks.integer("each mode in factors", key, 0, len(bases) - 1)
        placed[mode] = _checks.instance(f"factors[{mode}]", entry, Factor, _FACTOR_REMEDY)
        if entry.basis != bases[mode]:
            raise ArgumentError(
                f"factors[{mode}] is on {entry.basis!r}, but bases[{mode}] is {bases[mode]!r}: "
                "build the factor on that basis"
            )
    return dict(sorted(placed.items())), bases


def _operator(name: str, *arguments: Any) -> Operator:
    return _registry.lookup("operator", name)(*arguments)  # type: ignore[no-any-return]


def as_format(given: Any) -> TensorFormat[Any]:
    """From a name or an object."""
    return given if isinstance(given, TensorFormat) else format(given)


def as_coarsener(given: Any) -> Coarsener:
    """From a name or an object."""
    return given if isinstance(given, Coarsener) else _registry.create("coarsener", given, {})


def as_method(given: Any) -> Method:
    """From a name or an object."""
    return given if isinstance(given, Method) else _registry.create("method", given, {})
