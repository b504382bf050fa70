"""The values of a tensor at points, and on product grids.

Each basis evaluates the columns of its mode's frame, and the cores combine these from the leaves
up. At n points, a node of rank r has values of the shape (r, n). On a grid, a node's points are the
product of its children's. A product of many values may leave the range of floats, so each point
carries a binary exponent.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._errors import ArgumentError, ArgumentTypeError
from .._interfaces.tensors.tensor import Tensor
from .._linalg.dense import MAX_AXES, multiply_axes
from .._linalg.network import Network
from .._resources import reserve
from .._types import Array, Integers
from .networks import modes_of, unit_network
from .variables import check_domain, spans, variable_bases

_WORKSPACE = 2**21  # floats, or 16 MiB, for one chunk of points
_GRID_REMEDY = "use fewer points, or fix some variables with restrict()"


@np.errstate(under="ignore")
def evaluate(u: Tensor, points: Any) -> Array | float:
    """The values, (n,), at points of shape (n, variables); or the value at one point."""
    parts, mode_variables = variable_bases(u.bases), spans(u.bases)
    table, single = as_table(points, len(parts))
    network = unit_network(u)
    syntheses = list(modes_of(u, network).map(lambda mode: mode[0].synthesis(*mode[1:])))
    result = np.empty(len(table))
    size = chunk_size(network, len(parts))
    for start in range(0, len(table), size):
        x = _checks.real_array("points", table[start : start + size].T)  # (variables, size)
        for variable, part in enumerate(parts):
            check_domain("points", variable, part, x[variable])
        by_mode = [points_of_mode(x, span) for span in mode_variables]
        result[start : start + size] = _sweep(network, syntheses, by_mode)
    return float(result[0]) if single else result


def points_of_mode(x: Array, span: range) -> Array:
    """One mode's points in the shape that its basis takes, from rows of all variables."""
    return x[span.start] if len(span) == 1 else x[span.start : span.stop].T


def as_table(points: Any, variables: int, name: str = "points") -> tuple[Any, bool]:
    """A view of shape (n, variables), and whether a single point was given."""
    try:
        given = np.asanyarray(points) if np.ma.is_masked(points) else np.asarray(points)
    except ValueError:
        raise ArgumentTypeError(f"{name} must be a rectangular array of real numbers") from None
    if given.dtype.kind not in "biuf":
        given = _checks.real_array(name, given)
    if given.ndim == 2 and given.shape[1] == variables:
        return given, False
    if variables == 1 and given.ndim < 2:
        return given.reshape(-1, 1), given.ndim == 0
    if given.shape == (variables,):
        return given[None, :], True
    raise ArgumentError(
        f"{name} must have the shape (n, {variables}), a row for each point and a column for "
        f"each variable, but its shape is {given.shape}"
    )


def chunk_size(network: Network, variables: int) -> int:
    """How many points to evaluate at a time."""
    waiting = variables + sum(core.shape[-1] for core in network.cores)
    widest = max(core.size // len(core) for core in network.cores)
    # With fewer than 256 points, the time would go into Python's calls.
    return max(1, min(max(256, _WORKSPACE // waiting), _WORKSPACE // widest, 8192))


def _sweep(
    network: Network, syntheses: Sequence[Callable[[Array], Array]], points: Sequence[Array]
) -> Array:
    """Contract the network at n points, each of which carries a binary exponent of its own."""
    tree = network.tree
    exponents = np.zeros(len(points[0]), dtype=np.int64)
    waiting: dict[int, Array] = {}  # the values of a node's columns, (r, n)
    for node, children in enumerate(tree.children, tree.modes):
        below = (
            in_range(np.ascontiguousarray(syntheses[child](points[child]).T), exponents)
            if child < tree.modes
            else waiting.pop(child)
            for child in children
        )
        waiting[node] = contracted_at_points(network.arrays[node], below, exponents)
    return scaled_values(waiting[tree.root][0], exponents, network.exponent)


def contracted_at_points(core: Array, vectors: Iterable[Array], exponents: Integers) -> Array:
    """The core with one array (r_k, n) on each axis but the last, point by point: (r, n)."""
    for axis, below in enumerate(vectors):
        if axis == 0:
            core = core.reshape(len(below), -1).T @ below
        else:
            core = np.einsum("abn,an->bn", core.reshape(len(below), -1, len(exponents)), below)
            core = in_range(core, exponents)
    return core


def in_range(values: Array, exponents: Integers) -> Array:
    """`values`, (r, n), with the size of any extreme column moved into `exponents`."""
    largest = np.abs(values).max(axis=0)
    # A few such factors still multiply within the floats.
    if largest.min() > 1e-60 and largest.max() < 1e60:
        return values
    shift = np.frexp(largest)[1]
    exponents += shift
    return np.asarray(np.ldexp(values, -shift))


def scaled_values(values: Array, exponents: Integers, common: int) -> Array:
    """values * 2^(exponents + common). What floats cannot hold becomes 0 or inf."""
    total = np.clip(exponents + max(-(2**60), min(common, 2**60)), -4000, 4000)
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(values, total.astype(np.int32))


@np.errstate(under="ignore")
def on_grid(u: Tensor, axes: Any) -> Array:
    """The values on a product grid, with one array axis for each variable."""
    grid = _checked_axes(u, axes)
    shape = [len(axis) for axis in grid]
    reserve(6 * math.prod(shape), "the values on this grid", _GRID_REMEDY)
    if len(grid) > MAX_AXES:
        raise ArgumentError(
            f"a NumPy array has at most {MAX_AXES} axes, and this grid has {len(grid)}: "
            "fix some variables with restrict()"
        )
    if 0 in shape:
        return np.empty(shape)
    network, mode_variables = unit_network(u), spans(u.bases)
    tree = network.tree
    syntheses = modes_of(u, network).map(lambda mode: mode[0].synthesis(*mode[1:]))
    # For each node: its columns on the grid of its variables, (r, n), and the points' exponents.
    waiting: dict[int, tuple[Array, Integers]] = {}

    def hold(node: int, values: Array, exponents: Integers) -> None:
        waiting[node] = in_range(values.T, exponents), exponents

    for mode, span in enumerate(mode_variables):
        size = math.prod(shape[span.start : span.stop])
        reserve(3 * size * (network.arrays[mode].shape[1] + len(span)), "this grid", _GRID_REMEDY)
        mesh = np.meshgrid(*(grid[variable] for variable in span), indexing="ij")
        x = points_of_mode(np.reshape(mesh, (len(span), size)), range(len(span)))
        hold(mode, syntheses[mode](x), np.zeros(size, dtype=np.int64))
    for node, children in enumerate(tree.children, tree.modes):
        core, below = network.arrays[node], [waiting.pop(child) for child in children]
        size, exponents = core.size, np.zeros(1, dtype=np.int64)
        for values, shifts in below:
            size = size // len(values) * len(shifts)
            reserve(3 * size, "this grid", _GRID_REMEDY)
            exponents = np.add.outer(exponents, shifts).ravel()
        values = multiply_axes(core, [values.T for values, _ in below])
        hold(node, values.reshape(len(exponents), -1), exponents)
    values, exponents = waiting[tree.root]
    leaves = [node for node in tree.preorder if node < tree.modes]
    order = [variable for mode in leaves for variable in mode_variables[mode]]
    full = scaled_values(values[0], exponents, network.exponent).reshape([shape[k] for k in order])
    return np.ascontiguousarray(full.transpose(np.argsort(order)))


def _checked_axes(u: Tensor, axes: Any) -> list[Array]:
    parts = variable_bases(u.bases)
    try:
        given = list(axes)
    except TypeError:
        raise ArgumentTypeError("axes must be a list with an array for each variable") from None
    if len(given) != len(parts):
        raise ArgumentError(
            f"axes must hold {len(parts)} array(s) of points, one for each variable, "
            f"not {len(given)}"
        )
    grid = [_checks.real_array(f"axes[{k}]", axis, ndim=1) for k, axis in enumerate(given)]
    for variable, (part, axis) in enumerate(zip(parts, grid, strict=True)):
        check_domain("axes", variable, part, axis)
    return grid
