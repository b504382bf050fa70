"""`cross`, and the right-hand side that turns a stage of the approximation into a tensor."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, final

import numpy as np

from ... import _checks
from ..._algebra.right_hand_sides import Rescalable
from ..._analysis.variables import is_discrete, variable_bases
from ..._caching import cached_property
from ..._errors import ArgumentError, ArgumentTypeError
from ..._fitting.legendre import gauss
from ..._interfaces.basis import Basis
from ..._interfaces.format import TensorFormat, as_format
from ..._interfaces.rhs import Approximation
from ..._interfaces.tensors.compression import recompressed
from ..._interfaces.tensors.conversion import tensor_from_network
from ..._interfaces.tensors.tensor import Tensor
from ..._linalg.indices import gather, union
from ..._linalg.network import Network
from ..._linalg.per_mode import PerMode
from ..._linalg.scale import Scale
from ..._linalg.tree import Tree
from ..._resources import public_call, reserve
from ..._types import Array, Indices
from ..train_tensor import frame_and_core
from .black_box import BlackBox
from .family_grid import family_grid
from .grid import FIRST_COUNT, Column, Grid, PointGrid, root_mass
from .interval_grid import IntervalGrid, Piece
from .probes import LEAST_PROBES
from .stages import Stage, Stages

_SHARE_FOR_SAMPLING = 0.6  # of a tolerance; the rest is for the expansions, and for lower ranks
_NORM_ACCURACY = 0.1  # relative


@public_call()
def cross(g: Callable[[Any], Any], bases: Sequence[Basis], *, max_calls: int = 10**6) -> Cross:
    """A right-hand side from a black box of many variables, by cross approximation.

    g is sampled as finely as each use needs, and at no point twice. The ranks and each variable's
    resolution adapt. The error is estimated at fresh random points, and is never guaranteed. The
    result's attribute `calls` counts the points at which g has been evaluated so far.

    Args:
        g: It maps an (n, variables) array of points to an (n,) array of values.
        bases: One basis for each mode.
        max_calls: The most points at which g may be evaluated. A tolerance that needs more is missed.
    """
    if not callable(g):
        raise ArgumentTypeError(
            f"g must be a callable, not {type(g).__name__}: for an array of values, use from_array"
        )
    checked = _checks.one_per_mode("bases", bases, Basis, 'get one from adaptens.basis("legendre")')
    box = BlackBox(g, _checks.integer("max_calls", max_calls, 2 * LEAST_PROBES))
    grids = PerMode.of(variable_bases(checked), key=lambda part: part).map(_first_grid)
    return Cross(checked, Stages(box, list(grids)))


def _first_grid(basis: Basis) -> Grid:
    if is_discrete(basis):
        return PointGrid(basis)
    is_bounded = math.isfinite(basis.domain[1] - basis.domain[0])
    if not (is_bounded and _has_uniform_measure(basis)) and (grid := family_grid(basis)):
        return grid
    if not is_bounded:
        raise ArgumentError(
            f"bases holds {basis!r}, which cross cannot sample: on an infinite domain, it needs "
            "orthogonal polynomials, or such polynomials times one function"
        )
    return IntervalGrid(basis, [Piece(*basis.domain, FIRST_COUNT)])


def _has_uniform_measure(basis: Basis) -> bool:
    """Whether the integrals of the first members are those under a constant density."""
    (t, weights), indices, (low, high) = gauss(32), basis.first(4), basis.domain
    t, weights = (np.arange(8)[:, None] + t).ravel() / 8, np.tile(weights, 8) / 8  # for wavelets
    members = basis.evaluate(indices, low + (high - low) * t)
    misfit = basis.mass * weights @ members - basis.integrals(indices)
    return bool(np.abs(misfit).max() <= 1e-9 * basis.mass * np.abs(members).max())


def _gain(basis: Basis) -> float:
    """How much larger a function's integrals against the members are than its norm on the grid."""
    gram = basis.gram(basis.first(32))  # its largest eigenvalue belongs to the coarse members
    return root_mass(basis) * (1.0 if gram is None else math.sqrt(np.linalg.eigvalsh(gram)[-1]))


@final
class Cross(Rescalable):
    """The right-hand side of a black box. Its norm and its errors are estimates."""

    def __init__(self, bases: tuple[Basis, ...], stages: Stages) -> None:
        self.bases, self._stages = bases, stages
        self._gains = list(PerMode.of(variable_bases(bases)).map(_gain))
        self._unit = math.prod(map(Scale.of, self._gains), start=Scale.of(1.0))
        self._expanded: _Expanded | None = None  # a solve asks for one stage several times

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_expanded": None}

    @property
    def calls(self) -> int:
        """The number of points at which g has been evaluated so far."""
        return self._stages.g.calls

    @cached_property
    @public_call()
    def _norm(self) -> float:
        stage = self._first(lambda stage: stage.error <= _NORM_ACCURACY * stage.train.norm)
        return stage.train.norm + stage.error

    def _first(self, suffices: Callable[[Stage], bool]) -> Stage:
        return next(filter(suffices, self._stages), None) or self._stages.best()

    def magnitude(self) -> Scale:
        return self._unit * self._norm

    def caveats(self) -> tuple[str, ...]:
        sampled = (
            "The function given to cross() was only sampled, and its error was estimated at random "
            "points, so a narrow feature may have been missed; state it as a sum of outer() "
            "products to get a proof."
        )
        spent = f"cross() has used up max_calls={self._stages.g.max_calls}; raise it to go further."
        return (sampled, spent) if self._stages.is_out_of_calls else (sampled,)

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        tol = float(Scale.of(tol) / self._unit)
        stage = self._first(lambda stage: stage.error <= _SHARE_FOR_SAMPLING * tol)
        if (expanded := self._expanded) is None or expanded.stage is not stage:
            expanded = self._expanded = _Expanded(stage, self._gains)
        # Where sampling has missed the tolerance, finer expansions would only resolve its error.
        spare = max(tol - stage.error, stage.error / 4)
        train, error = expanded.within(self.bases, spare / 2)
        # On another tree the ranks are squared at first, so they are lowered before and after.
        before = recompressed(train, spare / 5)
        after = recompressed(before.tensor.to(format), max(0.7 * spare - error, spare / 5))
        total = self._unit * (stage.error + error + before.error + after.error)
        return Approximation(after.tensor.scaled(self._unit), total.rounded_up(), False)


@final
class _Expanded:
    """A stage whose frames are ready to be expanded in the bases, each divided by its gain."""

    def __init__(self, stage: Stage, gains: Sequence[float]) -> None:
        self.stage = stage
        self._train, self._singular_values = stage.train.with_singular_frames()
        self._columns = [
            [grid.column(column * (root_mass(grid.basis) / gain)) for column in frame.T]
            for grid, frame, gain in zip(self._train.grids, self._train.frames, gains, strict=True)
        ]

    def within(self, bases: tuple[Basis, ...], tol: float) -> tuple[Tensor, float]:
        """The tensor in the format "tt", and the error of the expansions, which add in squares."""
        share = tol / math.sqrt(sum(map(len, self._columns)))
        frames = [_frame(*pair, share) for pair in zip(self._columns, self._singular_values, strict=True)]
        variables = iter(zip(frames, self._train.cores, strict=True))
        modes = [_joined([(i, f, c) for (i, f, _), c in islice(variables, len(b.parts))]) for b in bases]
        indices, leaves, cores = map(list, zip(*modes, strict=True))
        leaves[0] = leaves[0] @ cores[0][0]
        network = Network(Tree.linear(len(bases)), [*leaves, *(cores[1:] or [np.ones((1, 1))])])
        tensor = tensor_from_network(bases, indices, network, as_format("tt"))
        return tensor, math.hypot(*(error for _, _, error in frames))


def _frame(columns: Sequence[Column], weights: Array, tol: float) -> tuple[Indices, Array, float]:
    """One variable's frame on its basis, and its error. Column j counts `weights[j]` times."""
    # The columns have the norm 1, so a looser tolerance than 1/2 would mean nothing.
    pairs = zip(columns, weights.tolist(), strict=True)
    expansions = [column(tol / max(weight, 2 * tol) if weight else 0.5) for column, weight in pairs]
    indices = union([expansion.indices for expansion in expansions])[0]
    frame = np.stack([gather(e.indices, e.values, indices) for e in expansions], axis=1)
    return indices, frame, math.hypot(*(weights * [expansion.error for expansion in expansions]))


def _joined(variables: Sequence[tuple[Indices, Array, Array]]) -> tuple[Indices, Array, Array]:
    """The indices, the frame and the core of a mode, from those of its variables."""
    if len(variables) == 1:
        return variables[0]
    indices, frame, core = variables[0]
    whole = frame @ core  # (R, n, R')
    for rows, frame, core in variables[1:]:
        size = len(indices) * len(rows) * (len(whole) * core.shape[2] + indices.shape[1])
        reserve(4 * size, "a frame on a product basis", "use one mode for each variable")
        whole = np.tensordot(whole, frame @ core, 1).reshape(len(whole), -1, core.shape[2])
        indices = np.hstack([indices.repeat(len(rows), 0), np.tile(rows, (len(indices), 1))])
    return indices, *frame_and_core(whole)
