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


def _is_symbolic(value: object) -> bool:
    """Whether it is an expression of SymPy, or of its like, that still has a variable."""
    return bool(getattr(value, "free_symbols", None))


def _symbolic_refusal(name: str, value: object) -> ArgumentTypeError:
    return ArgumentTypeError(
        f"{name} has the symbolic expression {value!s:.60}: where a function is wanted, pass "
        "sympy.lambdify(x, expression), and elsewhere put numbers in with subs"
    )


def _number_refusal(name: str, value: object) -> ArgumentTypeError:
    if _is_symbolic(value):
        return _symbolic_refusal(name, value)
    detail = ""
    if isinstance(value, str):
        detail = f" ({value!r:.40}): write it like 1.5 or 1e-6"
    elif hasattr(value, "free_symbols"):  # a constant, such as sympy.pi
        detail = ": convert it with float"
    return ArgumentTypeError(f"{name} must be a number, not {type(value).__name__}{detail}")


def _array_refusal(name: str, value: Any) -> ArgumentTypeError:
    """It names the remedy if the value, or an entry of it, is of a kind that we know."""
    entries = value.flat if isinstance(value, np.ndarray) else value
    for part in [value, *(entries if isinstance(value, list | tuple | np.ndarray) else ())]:
        if _is_symbolic(part):
            return _symbolic_refusal(name, part)
    if hasattr(value, "matvec"):
        return ArgumentTypeError(
            f"{name} is a LinearOperator, and adaptens needs the entries: pass the matrix that it "
            "stands for, or form that as operator @ numpy.eye(operator.shape[1])"
        )
    remedy = ": convert it with toarray()" if hasattr(value, "toarray") else ""
    return ArgumentTypeError(f"{name} must be a rectangular array of real numbers{remedy}")


def is_scalar(value: object) -> bool:
    """Whether `value` is one number, of Python or of NumPy."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "biufc"
    return isinstance(value, numbers.Number | np.bool_)


def real_number(name: str, value: Any, *, minimum: float = -math.inf) -> float:
    """A finite float of at least `minimum`."""
    if not is_scalar(value):
        raise _number_refusal(name, value)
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
    if hasattr(value, "matvec") and not hasattr(value, "__array__"):  # even a complex one
        raise _array_refusal(name, value)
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
        raise _array_refusal(name, value) from None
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
        article = "an" if kind.__name__[0] in "AEIOU" else "a"
        raise ArgumentTypeError(
            f"{name} must be {article} {kind.__name__}, not {type(value).__name__}: {remedy}"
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
