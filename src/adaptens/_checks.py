"""Validation of arguments. Each check returns the clean form, or raises naming the argument."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Mapping, Sized
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from ._errors import ArgumentError, ArgumentTypeError
from ._types import Array

T = TypeVar("T")

MAX_MODES = 100_000


def _complex_refusal(name: str) -> ArgumentTypeError:
    return ArgumentTypeError(
        f"{name} is complex, and adaptens computes with real numbers: state the real and "
        "imaginary parts as separate problems, or as the two points of a finite mode"
    )


def is_scalar(value: object) -> bool:
    """Whether `value` is one number, of Python or of NumPy."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "biufc"
    return isinstance(value, numbers.Number | np.bool_)


def real_number(name: str, value: Any, *, minimum: float = -math.inf) -> float:
    """A finite float of at least `minimum`."""
    if not is_scalar(value):
        raise ArgumentTypeError(f"{name} must be a number, not {type(value).__name__}")
    if not isinstance(value, float | int) and np.iscomplexobj(value):
        raise _complex_refusal(name)
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ArgumentError(f"{name} must be finite, not {number}")
    if number < minimum:
        raise ArgumentError(f"{name} must be at least {minimum:g}, not {number:g}")
    return number


def positive_number(name: str, value: Any) -> float:
    """A finite float above zero."""
    number = real_number(name, value)
    if number <= 0:
        raise ArgumentError(f"{name} must be positive, not {number:g}")
    return number


def integer(name: str, value: Any, minimum: int = 0, maximum: float = math.inf) -> int:
    """An int from `minimum` to `maximum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ArgumentTypeError(f"{name} must be an integer, not {value!r}")
    if not minimum <= int(value) <= maximum:
        allowed = f"at least {minimum}" if maximum == math.inf else f"from {minimum} to {maximum}"
        raise ArgumentError(f"{name} must be {allowed}, not {value}")
    return int(value)


def mode_count(name: str, value: Any) -> int:
    """A number of modes, within the library's limit."""
    return integer(name, value, 1, MAX_MODES)


def real_array(name: str, value: Any, ndim: int | None = None) -> Array:
    """A private, C-contiguous float64 copy with finite entries."""
    try:
        given = np.asarray(value)
        objects = given.flat if given.dtype.kind == "O" else ()
        if given.dtype.kind == "c" or any(map(np.iscomplexobj, objects)):
            raise _complex_refusal(name)
        if given.dtype.kind not in "biufO" or np.ma.is_masked(value):
            raise TypeError
        with np.errstate(all="ignore"):
            array = np.array(given, dtype=np.float64, order="C")
    except ArgumentTypeError:
        raise
    except OverflowError:
        raise ArgumentError(f"{name} holds an integer beyond the range of floats") from None
    except (TypeError, ValueError):
        raise ArgumentTypeError(f"{name} must be a rectangular array of real numbers") from None
    if ndim is not None and array.ndim != ndim:
        raise ArgumentError(f"{name} must have {ndim} axes, but its shape is {array.shape}")
    if not np.isfinite(array).all():
        raise ArgumentError(f"{name} holds NaN or inf: every entry must be finite")
    return array


def interval(name: str, value: Any) -> tuple[float, float]:
    """Finite ends (low, high) with low < high."""
    ends = real_array(name, value)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ArgumentError(f"{name} must be a pair (low, high) with low < high, not {value!r}")
    return float(ends[0]), float(ends[1])


def instance(name: str, value: Any, kind: type, remedy: str) -> Any:
    """`value`, if it is a `kind`."""
    if not isinstance(value, kind):
        raise ArgumentTypeError(
            f"{name} must be a {kind.__name__}, not {type(value).__name__}: {remedy}"
        )
    return value


def one_per_mode(name: str, values: Any, kind: type, remedy: str) -> tuple[Any, ...]:
    """A tuple of at least one `kind`."""
    try:
        entries = tuple(islice(values, MAX_MODES + 1))  # an iterator may never end
    except TypeError:
        raise ArgumentTypeError(
            f"{name} must be a list with one {kind.__name__} for each mode, such as [x] * d"
        ) from None
    mode_count(f"the length of {name}", len(values) if isinstance(values, Sized) else len(entries))
    for mode, entry in enumerate(entries):
        if not isinstance(entry, kind):
            instance(f"{name}[{mode}]", entry, kind, remedy)
    return entries


def tolerances(rtol: Any, atol: Any, default_rtol: float) -> tuple[float, float]:
    """(rtol, atol): with neither the default applies, and with one the other is zero."""
    if rtol is None and atol is None:
        return default_rtol, 0.0
    given = {"rtol": rtol, "atol": atol}
    values = {name: real_number(name, x) for name, x in given.items() if x is not None}
    for name, value in values.items():
        if value < 0 or not any(values.values()):
            raise ArgumentError(f"{name} must be positive, not {value:g}: try {name}=1e-6")
    return values.get("rtol", 0.0), values.get("atol", 0.0)


def call_with_options(
    what: str, factory: Callable[..., T], options: Mapping[str, Any], *arguments: Any
) -> T:
    """`factory(*arguments, **options)`; an unknown or missing option lists the accepted ones."""
    signature = inspect.signature(factory)
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        accepted = ", ".join(list(signature.parameters)[len(arguments) :]) or "none"
        raise ArgumentTypeError(f"{what} {error}; its options are: {accepted}") from None
    return factory(*arguments, **options)
