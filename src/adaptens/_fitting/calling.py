"""Calling a user's callable on many points: in one call if it takes arrays, or else one by one.

Code for scalars may run on arrays too, and then mean something else: np.min([x, y]) reduces over
all points, NumPy's integers overflow, and np.vectorize truncates all values if the first one is an
integer. So the first array's values, and all integer ones, are compared with those of single
points, which are called *witnesses*.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, final

import numpy as np

from .._checks import is_scalar, real_array
from .._errors import AdaptensError, ArgumentError
from .._types import Array
from .scalars import as_in_an_array

_WITNESSES = 16  # a reduction changes most values, so a few show it
_INTEGER_WITNESSES = 4096  # an overflow or a truncation may change only one
_ROUNDING = 1e-13  # of the largest value; loops over arrays may round otherwise than scalars do


@final
class Caller:
    """A callable, and what is known of how to call it. `points` has a flat array a variable."""

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self._function, self._name = function, name
        self._at_point = partial(as_in_an_array, function)
        self._needs_scalars = False
        self._witnessed = 0

    def values(self, points: list[Array], *, is_elementwise: bool) -> Any:
        """The value at each point. With `is_elementwise`, arrays are known to mean the same."""
        if not self._needs_scalars:
            if (values := self._on_arrays(points)) is None:
                return self._one_by_one(self._function, points)
            if is_elementwise or (self._witnessed >= _WITNESSES and not _holds_integers(values)):
                return values
            if len(values) > 1 and not _holds_integers(values):
                self._witnessed += len(values)
            if self._witness_against(points, values) is None:
                return values
            self._needs_scalars = True
        return self._one_by_one(self._at_point, points)

    def listed_values(self, points: list[Any]) -> Any:
        """The same for all points of a finite domain, where k / np.sum(k) has a meaning too.

        They are passed as floats or, if that fails, as integers, since only those index an array.
        """
        try:
            values = self._on_whole_domain([x.astype(np.float64) for x in points])
        except Exception:  # compiled code has errors of its own
            return self._on_whole_domain(points)
        if values.dtype.kind not in "biuf":
            return self._on_whole_domain(points)
        if not (is_finite := np.isfinite(values)).all():
            with suppress(ArgumentError):  # integers may get further, unless they have wrapped
                others = real_array(self._name, self._on_whole_domain(points))
                if np.allclose(others[is_finite], values[is_finite], rtol=1e-9, atol=0):
                    return others
        return values

    def _on_whole_domain(self, points: list[Array]) -> Any:
        if (values := self._on_arrays(points)) is None:
            return self._one_by_one(self._function, points)
        if (witness := self._witness_against(points, values)) is None:
            return values
        alone = self._on_arrays([x[witness : witness + 1] for x in points])
        if alone is not None and (alone[0] == values[witness] or alone.dtype != values.dtype):
            return self._one_by_one(self._at_point, points)  # a type is the cause, not the others
        warnings.warn(
            f"{self._name} gives another value at {point_text(points, witness)} alone than among "
            "all points, so it mixes them, as np.max([k, 3 - k]) does. The values from all points "
            "are used. If it is written for one point, wrap it in np.vectorize. If you mean to mix "
            "the points, pass the array of its values",
            stacklevel=2,
        )
        return values

    def _on_arrays(self, points: list[Array]) -> Any:
        """The values from one call, or None if the callable is written for scalars."""
        try:
            result = self._function(*(x.copy() for x in points))
            # A copy, since the callable may write its next result to the same array.
            values = np.array(result.filled(np.nan) if hasattr(result, "filled") else result)
        except AdaptensError:
            raise
        except Exception:
            return None
        # A single value may be a constant, or a reduction such as np.max([x, 0]).
        return values if values.shape == points[0].shape else None

    def _witness_against(self, points: list[Array], values: Any) -> int | None:
        """The position of a witness that has another value by itself."""
        if len(values) < 2 or values.dtype.kind not in "biuf":
            return None
        count = _INTEGER_WITNESSES if any(map(_holds_integers, [*points, values])) else _WITNESSES
        sizes = np.nan_to_num(np.abs(values.astype(float)), posinf=0.0)
        spread = np.linspace(0, len(values) - 1, min(count, len(values))).astype(int).tolist()
        tolerance = _ROUNDING * sizes.max()
        for position in dict.fromkeys([*spread, int(sizes.argmax())]):
            try:
                result = self._at_point(*(x[position].item() for x in points))
                if not is_scalar(result) or np.iscomplexobj(result) or np.ma.is_masked(result):
                    continue
                value = float(result)
            except (ArithmeticError, ValueError):  # the module math raises where NumPy gives nan
                continue
            except Exception:  # it takes only arrays
                return None
            if np.isfinite(value) and not abs(value - float(values[position])) <= tolerance:
                return position
        return None

    def _one_by_one(self, function: Callable[..., Any], points: list[Array]) -> Any:
        values = []
        for position, point in enumerate(zip(*(x.tolist() for x in points), strict=True)):
            try:
                value = function(*point)
            except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
                raise ArgumentError(
                    f"{self._name} raised {error!r} at {point_text(points, position)}: it must "
                    f"take {len(points)} argument(s) of type {type(point[0]).__name__}, and be "
                    "defined on the whole domain"
                ) from error
            if type(value) is not float and not is_scalar(value):  # the first test is quicker
                raise ArgumentError(
                    f"{self._name} must return one number for each point, but at "
                    f"{point_text(points, position)} it returned {value!r:.60}"
                )
            values.append(value[()] if isinstance(value, np.ndarray) else value)
        return np.array(values)


def _holds_integers(values: Any) -> bool:
    return values.dtype.kind in "biu"


def point_text(points: list[Array], position: int) -> str:
    """The coordinates of one point, for a message."""
    return ", ".join(repr(x[position].item()) for x in points)
