"""Single points with the types that a callable for arrays expects.

Python's numbers will not do. Their comparisons give a `bool`, for which ~ is not "not" and + is not
"or". But NumPy's integers wrap around, so those here raise an `OverflowError` instead.
"""

from __future__ import annotations

import builtins
import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any, final

import numpy as np

_UNARY = "neg", "pos", "abs", "invert"
_BINARY = "add", "sub", "mul", "truediv", "floordiv", "mod", "divmod", "pow"
_BITWISE = "lshift", "rshift", "and", "or", "xor"


@final
class _CheckedInteger(np.int64):
    """Python's operators between it and other integers give another of its kind."""

    __array_priority__ = 1.0  # so that np.True_ * k comes here too


def _checked(operation: Callable[..., Any], order: int = 1) -> Callable[..., Any]:
    """The method for this operation. With `order` -1 it is the reflected one."""

    def method(self: Any, *others: Any) -> Any:
        if all(isinstance(x, int | np.integer | np.bool_) for x in others):
            with suppress(ZeroDivisionError):  # NumPy has a value for that
                exact = operation(*[int(self), *map(int, others)][::order])
                if isinstance(exact, tuple):
                    return tuple(map(_CheckedInteger, exact))
                return _CheckedInteger(exact) if isinstance(exact, int) else np.float64(exact)
        return operation(*[np.int64(int(self)), *others][::order])

    return method


def _unchecked(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, other: operation(np.int64(int(self)), other)


for _name in "lt", "le", "eq", "ne", "ge", "gt":  # NumPy leaves these to it too
    setattr(_CheckedInteger, f"__{_name}__", _unchecked(getattr(operator, _name)))
for _name in _UNARY + _BINARY + _BITWISE:
    _operation = getattr(builtins, _name, None) or getattr(operator, f"__{_name}__")
    setattr(_CheckedInteger, f"__{_name}__", _checked(_operation))
    if _name not in _UNARY:
        setattr(_CheckedInteger, f"__r{_name}__", _checked(_operation, -1))


def as_in_an_array(function: Callable[..., Any], *point: float) -> Any:
    """The value for NumPy's scalars, or for Python's where NumPy's integers would overflow."""
    try:
        return function(*(_CheckedInteger(x) if type(x) is int else np.float64(x) for x in point))
    except OverflowError:
        return function(*point)
