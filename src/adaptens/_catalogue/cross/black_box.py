"""A user's function of many variables, whose values are checked, counted and never bought twice."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._errors import AdaptensError, ArgumentError
from ..._resources import count_operations
from ..._types import Array

Keys = NDArray[np.uint64]

_BATCH = 2**22  # coordinates in one call of g: 32 MiB
_WITNESSES = 4  # points at which g is asked again, to see that it is still the same function
_LARGEST = np.float64(1e300)  # of a value: interpolation needs some room above it
_CONTRACT = "g must map an (n, variables) array of points to an (n,) array of values"


class OutOfCallsError(Exception):
    """The next block of values would exceed `max_calls`."""


def keys_of(coordinates: Array, first: int = 0) -> Keys:
    """A hash of each row, whose columns are the variables from `first` on.

    It is a sum over the variables, so the keys of the parts of a point add up to the point's.
    """
    salts = np.arange(first + 1, first + 1 + coordinates.shape[1], dtype=np.uint64)
    words: NDArray[Any] = np.ascontiguousarray(coordinates).view(np.uint64)
    bits = words + salts * np.uint64(0x9E3779B97F4A7C15)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xBF58476D1CE4E5B9):  # SplitMix64's
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(multiplier)
    keys: Keys = (bits ^ (bits >> np.uint64(31))).sum(axis=1, dtype=np.uint64)
    return keys


def keys_outside(points: Array, span: slice) -> Keys:
    """The keys of whole points without their variables in `span`."""
    return keys_of(points) - keys_of(points[:, span], span.start)


@final
class BlackBox:
    """g, with all the values that it has given.

    Attributes:
        calls: The number of points at which g has been evaluated.
    """

    def __init__(self, g: Callable[[Array], Any], max_calls: int) -> None:
        self._g, self.max_calls = g, max_calls
        self.calls = 0
        self._known: dict[int, float] = {}

    def at(self, points: Array) -> Array:
        """The values, (n,), at these points, (n, variables)."""
        return self.block(points, slice(0, points.shape[1]), points[:1])[:, 0]

    def block(self, rows: Array, span: slice, anchors: Array) -> Array:
        """The values, (n, m), at each of m anchors with each of n rows in the place of `span`."""
        keys = keys_of(rows, span.start)[:, None] + keys_outside(anchors, span)
        listed = keys.ravel().tolist()
        missing = {key: place for place, key in enumerate(listed) if key not in self._known}
        if self.calls + len(missing) > self.max_calls:
            raise OutOfCallsError
        places, step = np.array(list(missing.values())), max(_BATCH // anchors.shape[1], 1)
        for start in range(0, len(places), step):
            row, column = np.divmod(places[start : start + step], len(anchors))
            points = anchors[column]
            points[:, span] = rows[row]
            values = self._evaluated(points)
            self._known.update(zip(keys[row, column].tolist(), values.tolist(), strict=True))
        return np.array([self._known[key] for key in listed]).reshape(keys.shape)

    def require_unchanged(self, points: Array) -> None:
        """Refuse a g that no longer gives what it gave at these points."""
        if self.calls + _WITNESSES > self.max_calls:
            raise OutOfCallsError
        before = self.at(points)
        witnesses = np.argsort(-np.abs(before))[:_WITNESSES]
        change = np.abs(self._evaluated(points[witnesses]) - before[witnesses]).max()
        if change > 1e-5 * np.abs(before).max():  # single precision may round differently
            raise ArgumentError(
                "g gives other values than when cross() was called. It must stay the same "
                "function: bind a loop's variable, as in lambda x, a=a: ..., and seed what is "
                "random"
            )

    def _evaluated(self, points: Array) -> Array:
        count_operations(points.size)  # which also ends a solve that is out of time
        try:
            with np.errstate(all="ignore"):
                result = self._g(points.copy())
        except AdaptensError:
            raise
        except (ArithmeticError, IndexError, TypeError, ValueError) as error:
            if self.calls:  # g has kept the contract before, so this is a failure of its own
                raise
            raise ArgumentError(
                f"g raised {error!r} on an array of shape {points.shape}: {_CONTRACT}. Variable k "
                "is x[:, k], and holds floats even on a finite basis"
            ) from error
        self.calls += len(points)
        try:
            values = np.asanyarray(result)
        except ValueError:
            raise ArgumentError(f"g returned rows of unequal lengths: {_CONTRACT}") from None
        if values.shape not in ((len(points),), (len(points), 1)):
            raise ArgumentError(
                f"g returned the shape {values.shape} for {len(points)} points: {_CONTRACT}. If it "
                "takes one point, pass lambda x: numpy.array([g(point) for point in x])"
            )
        if values.dtype.kind == "f" and not (is_usable := np.abs(values) <= _LARGEST).all():
            first = int(np.argmin(is_usable))
            where = np.array2string(points[first], threshold=20, separator=", ")
            raise ArgumentError(
                f"g is {values.flat[first]} at {where}: it must be finite on the bases' domains, "
                f"and at most {_LARGEST:g} in size"
            )
        return _checks.real_array("the value of g", values).ravel()
