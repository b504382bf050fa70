"""Integration against the measure of a basis. It sees the members through their values alone.

The measure is inferred from the domain. A continuous variable gets Gauss rules on cells, which are
halved until the interpolant at a cell's nodes predicts each member at a few other points, the
probes. Several variables get the product of their rules. No code is shared with the library's own
quadrature, so that a fault there cannot hide.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, reduce

import numpy as np
from numpy.polynomial import legendre

from .._interfaces.basis import Basis
from .._types import Array, Indices
from ._hints import Hints
from ._require import require

Rule = tuple[Array, Array]  # points and weights

_NODES = 20  # on a cell; more need fewer cells for smooth members, and waste more beside a jump
_MAX_CELLS = 4096  # that are split in one round; beyond it, members are too rough to resolve
_MAX_POINTS = 2048  # of a discrete variable, whose table of values is square
# Both densities have underflowed to zero there.
_NORMAL_CUTOFF, _EXPONENTIAL_CUTOFF = 48.0, 1024.0


def rule_for(
    basis: Basis, indices: Indices, hints: Hints, extra: Callable[[Array], Array] | None = None
) -> Rule:
    """A rule for the products of any two of these members and the function `extra`.

    In several variables, `extra` must be smooth on the scale of an eighth of the domain.
    """
    if hints.quadrature is not None:
        points, weights = hints.quadrature
        return np.array(points, dtype=np.float64), np.array(weights, dtype=np.float64)
    if len(basis.parts) == 1:
        return _one_variable(basis, indices, extra, 16)
    ends = np.cumsum([part.width for part in basis.parts])[:-1]
    rules = [
        _one_variable(part, np.unique(columns, axis=0), None, 1)
        for part, columns in zip(basis.parts, np.split(indices, ends, axis=1), strict=True)
    ]
    require(
        math.prod(len(x) for x, _ in rules) * len(indices) <= 2**27,
        "the variables are too many for a product rule: pass quadrature=(points, weights)",
    )
    grid = np.meshgrid(*(x for x, _ in rules), indexing="ij")
    weights = reduce(np.multiply.outer, (w for _, w in rules))
    return np.stack(grid, axis=-1).reshape(-1, len(rules)), weights.ravel()


def accuracy(basis: Basis) -> float:
    """The relative accuracy of the rules. Far from 0, floats resolve a short interval less well."""
    spans = [part.domain for part in basis.parts]
    return 1e-10 * max([1.0, *(max(-a, b) / (b - a) for a, b in spans if 0 < b - a < math.inf)])


def is_discrete(basis: Basis) -> bool:
    """Whether the domain of a single variable holds integers alone."""
    low, high = basis.domain
    if basis.size is None or not math.isfinite(high - low):
        return False
    return low == high or not basis.contains(np.array([low + 0.381966 * min(high - low, 1)]))[0]


def _one_variable(
    basis: Basis, indices: Indices, extra: Callable[[Array], Array] | None, cells: int
) -> Rule:
    if is_discrete(basis):
        return _discrete(basis)
    low, high, density = _measure(basis)

    def values(x: Array) -> Array:
        members = basis.evaluate(indices, x)
        both = members if extra is None else np.column_stack([members, extra(x)])
        return both * np.sqrt(density(x))[:, None]

    x, weights = _adaptive(values, np.linspace(low, high, cells + 1))
    weights = weights * density(x)
    return x[weights > 0], weights[weights > 0]


def _discrete(basis: Basis) -> Rule:
    """The only weights under which a square table of values can be orthonormal."""
    x = np.arange(math.ceil(basis.domain[0]), math.floor(basis.domain[1]) + 1.0)
    require(
        len(x) == basis.size and len(x) <= _MAX_POINTS,
        f"a discrete basis must have one member for each integer of its domain, and at most "
        f"{_MAX_POINTS}; otherwise pass quadrature=(points, weights)",
    )
    return x, 1 / np.square(basis.evaluate(basis.first(len(x)), x)).sum(axis=1)


def _measure(basis: Basis) -> tuple[float, float, Callable[[Array], Array]]:
    """The ends of the range that matters, and the density: uniform, exponential or normal."""
    (low, high), mass = basis.domain, basis.mass
    if math.isfinite(high - low):
        return low, high, lambda x: np.full(len(x), mass / (high - low))
    if mass == math.inf:  # Lebesgue's measure, under which the members themselves decay
        return max(low, -_NORMAL_CUTOFF), min(high, _NORMAL_CUTOFF), np.ones_like
    if math.isfinite(low):
        return low, low + _EXPONENTIAL_CUTOFF, lambda x: mass * np.exp(low - x)
    if math.isfinite(high):
        return high - _EXPONENTIAL_CUTOFF, high, lambda x: mass * np.exp(x - high)
    peak = mass / math.sqrt(2 * math.pi)
    return -_NORMAL_CUTOFF, _NORMAL_CUTOFF, lambda x: peak * np.exp(-x * x / 2)


@cache
def _cell() -> tuple[Array, Array, Array]:
    """On [0, 1]: Gauss nodes followed by probes, the weights, and the map from nodes to probes."""
    nodes, weights = legendre.leggauss(_NODES)
    probes = np.array([-1 + 2.0**-32, -0.37, 0.61, 1 - 2.0**-32])  # a jump may hide near an end
    tables = [legendre.legvander(t, _NODES - 1) for t in (probes, nodes)]
    predict = tables[0] @ np.linalg.inv(tables[1])
    return (np.concatenate([nodes, probes]) + 1) / 2, weights / 2, predict


def _adaptive(values: Callable[[Array], Array], edges: Array) -> Rule:
    """Halve cells until each function is a polynomial on each, or the cell no longer matters."""
    t, weights, predict = _cell()
    starts, widths = edges[:-1], np.diff(edges)
    points, masses, norms = [], [], None
    for depth in range(52):  # until a cell holds no more floats
        x = starts[:, None] + widths[:, None] * t
        table = values(x.ravel()).reshape(*x.shape, -1)  # (cells, points, functions)
        require(np.isfinite(table).all(), "evaluate gives NaN or inf inside the domain")
        nodal, probed = table[:, :_NODES], table[:, _NODES:]
        level_norms = np.sqrt(np.einsum("c,n,cnf->f", widths, weights, nodal**2))
        norms = level_norms if norms is None else np.maximum(norms, level_norms)
        units = np.where(norms > 1e-100, norms, 1.0)  # a narrow member may be unseen as yet
        misfit = (np.abs(predict @ nodal - probed) / units).max(axis=(1, 2))
        height = (np.abs(table) / units).max(axis=(1, 2))
        # Rounding the points moves the values in proportion to the slope.
        rounding = 2.0**-46 * np.abs(x).max(axis=1) / widths * height
        split = (misfit * height * widths > 1e-13) & (misfit > rounding)
        if depth == 51 or split.sum() > _MAX_CELLS:
            split[:] = False
        points.append(x[~split, :_NODES].ravel())
        masses.append(np.outer(widths[~split], weights).ravel())
        if not split.any():
            break
        starts = np.concatenate([starts[split], starts[split] + widths[split] / 2])
        widths = np.tile(widths[split] / 2, 2)
    return np.concatenate(points), np.concatenate(masses)
