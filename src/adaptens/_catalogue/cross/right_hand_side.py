"""`cross`, and the right-hand side that divides a tolerance among its steps."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from typing import Any, final

from ... import _checks
from ..._algebra.right_hand_sides import Rescalable
from ..._analysis.variables import variable_bases
from ..._errors import ArgumentTypeError
from ..._interfaces.basis import Basis
from ..._interfaces.format import TensorFormat
from ..._interfaces.rhs import Approximation
from ..._interfaces.tensors.compression import recompressed
from ..._linalg.per_mode import PerMode
from ..._linalg.scale import Scale
from ..._resources import public_call
from .black_box import BlackBox
from .expanded import ExpandedTrain, gain
from .first_grid import first_grid
from .probes import LEAST_PROBES
from .stages import Stages

_SHARE_FOR_SAMPLING = 0.6  # of a tolerance; the rest is for the expansions, and for lower ranks
_NORM_ACCURACY = 0.1  # relative


@public_call()
def cross(g: Callable[[Any], Any], bases: Sequence[Basis], *, max_calls: int = 10**6) -> Cross:
    """A right-hand side from a black box of many variables, by cross approximation.

    g is sampled as finely as each use needs, and its values are kept. The ranks and each variable's
    resolution adapt. The error is estimated at fresh random points, and is never guaranteed.

    The result's attribute `calls` counts the points at which g has been evaluated so far. Its
    attribute `max_calls` may be raised later, to go on with the values that are known.

    Args:
        g: It maps an (n, variables) array of points to an (n,) array of values.
        bases: One basis for each mode.
        max_calls: The most points at which g may be evaluated. A result may then miss its
            tolerance, with a warning.
    """
    if not callable(g):
        raise ArgumentTypeError(
            f"g must be a callable, not {type(g).__name__}: for an array of values, use from_array"
        )
    checked = _checks.one_per_mode("bases", bases, Basis, 'get one from adaptens.basis("legendre")')
    box = BlackBox(g, _checked_limit(max_calls))
    grids = PerMode.of(variable_bases(checked), key=lambda part: part).map(first_grid)
    return Cross(_Source(checked, Stages(box, list(grids))), Scale.of(1.0))


def _checked_limit(max_calls: int) -> int:
    return _checks.integer("max_calls", max_calls, 2 * LEAST_PROBES)


@final
class _Source:
    """What all multiples of one black box share. Tensors and errors are in multiples of `unit`."""

    def __init__(self, bases: tuple[Basis, ...], stages: Stages) -> None:
        self.bases, self.stages = bases, stages
        self._gains = list(PerMode.of(variable_bases(bases)).map(gain))
        self.unit = reduce(Scale.__mul__, self._gains, Scale.of(1.0))
        self._expanded: ExpandedTrain | None = None  # a solve asks for one stage several times

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_expanded": None}

    @property
    @public_call()
    def norm(self) -> float:
        stage = self.stages.first(lambda stage: stage.error <= _NORM_ACCURACY * stage.train.norm)
        return stage.train.norm + stage.error

    def within(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        stage = self.stages.first(lambda stage: stage.error <= _SHARE_FOR_SAMPLING * tol)
        if (expanded := self._expanded) is None or expanded.train is not stage.train:
            expanded = self._expanded = ExpandedTrain(stage.train, self._gains)
        # Where sampling has missed the tolerance, finer expansions would only resolve its error.
        spare = max(tol - stage.error, stage.error / 4)
        train = expanded.within(self.bases, spare / 2)
        # On another tree the ranks are squared at first, so they are lowered before and after.
        before = recompressed(train.tensor, spare / 5)
        after = recompressed(before.tensor.to(format), max(0.7 * spare - train.error, spare / 5))
        return Approximation(after.tensor, stage.error + train.error + before.error + after.error)


@final
class Cross(Rescalable):
    """A multiple of a black box. Its norm and its errors are estimates."""

    def __init__(self, source: _Source, weight: Scale) -> None:
        self._source, self._weight = source, weight
        self.bases = source.bases

    @property
    def calls(self) -> int:
        """The number of points at which g has been evaluated so far."""
        return self._source.stages.g.calls

    @property
    def max_calls(self) -> int:
        """The limit of `calls`, which all multiples of one black box share."""
        return self._source.stages.g.max_calls

    @max_calls.setter
    def max_calls(self, limit: int) -> None:
        self._source.stages.g.max_calls = _checked_limit(limit)

    def magnitude(self) -> Scale:
        return abs(self._weight) * self._source.unit * self._source.norm

    def scaled(self, weight: Scale) -> Cross:
        return Cross(self._source, weight * self._weight)

    def as_multiple(self) -> tuple[Hashable, Scale]:
        return self._source, self._weight

    def caveats(self) -> tuple[str, ...]:
        sampled = (
            "The function given to cross() was only sampled, and its error was estimated at random "
            "points, so a narrow feature may have been missed; state it as a sum of outer() "
            "products to get a proof."
        )
        spent = f"cross() has used up max_calls={self.max_calls}; raise f.max_calls to go on."
        return (sampled, spent) if self._source.stages.is_out_of_calls else (sampled,)

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        weight, norm = self._weight * self._source.unit, self._source.norm
        unscaled_tol = min(float(Scale.of(tol) / abs(weight)), norm) if weight else norm
        result = self._source.within(unscaled_tol, format)
        error = (abs(weight) * result.error).rounded_up()
        return Approximation(result.tensor.scaled(weight), error, guaranteed=False)
