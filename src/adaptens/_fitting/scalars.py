"""Single points with the types that a callable for arrays expects.

Python's numbers will not do. Their comparisons give a `bool`, for which ~ is not "not" and + is not
"or". But NumPy's integers wrap around, so those here raise an `OverflowError` instead.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import numpy as np


@final
class _CheckedInteger(np.int64):
    """Its arithmetic with integers gives another of its kind."""

    def __neg__(self) -> Any:
        return 0 - self

    def __abs__(self) -> Any:
        return -self if self < 0 else self


def _checked(name: str) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if not isinstance(other, int | np.integer):
            return getattr(np.int64, name)(self, other)
        exact = getattr(int, name)(int(self), int(other))
        return _CheckedInteger(exact) if isinstance(exact, int) else np.float64(exact)

    return method


for _operation in "add", "sub", "mul", "floordiv", "mod", "pow", "lshift":
    for _name in f"__{_operation}__", f"__r{_operation}__":
        setattr(_CheckedInteger, _name, _checked(_name))


def as_in_an_array(function: Callable[..., Any], *point: float) -> Any:
    """The value for NumPy's scalars, or for Python's where NumPy's integers would overflow."""
    try:
        return function(*(_CheckedInteger(x) if type(x) is int else np.float64(x) for x in point))
    except OverflowError:
        return function(*point)
