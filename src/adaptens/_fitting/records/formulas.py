"""NumPy's and SciPy's ufuncs, written in the primitive operations of a record."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial
from typing import Any, NoReturn, final
from weakref import WeakValueDictionary

import numpy as np
from flint import fmpq

from .elementary import FUNCTIONS
from .record import Tape, rational

# Bounding takes about 20 microseconds a step, on each of up to thousands of cells.
_MAX_STEPS = 50_000

KINDS = (bool, int, float)
"""The types that NumPy would give to terms. Each holds the values of those before it."""


class UnrecordableError(Exception):
    """The callable did something that no record can hold."""


@final
class Recorder:
    """The tape of one call, and the first operation that stopped it, even if that was caught."""

    def __init__(self, variables: int) -> None:
        self.tape = Tape(variables)
        self.obstacle: str | None = None
        self.arrays: WeakValueDictionary[int, Any] = WeakValueDictionary()  # those that hold terms

    def refuse(self, operation: str) -> NoReturn:
        """End the recording, because of an operation that a user will know by these words."""
        self.obstacle = self.obstacle or operation
        raise UnrecordableError(operation)

    def term(self, value: Any) -> Term:
        """A term of this call, or a number as one."""
        if isinstance(value, Term):
            return value if value.recorder is self else self.refuse("a value of an earlier call")
        if not isinstance(value, numbers.Real | np.bool_) or not math.isfinite(value):
            self.refuse(f"the value {value!r:.40}")
        position = self.tape.constant(
            rational(value if isinstance(value, Fraction) else float(value))
        )
        return Term(self, position, kind_of(value))

    def apply(self, name: str, *values: Any) -> Term:
        """The ufunc of this name, or "where", at one point."""
        if len(self.tape.steps) > _MAX_STEPS:
            self.refuse(f"more than {_MAX_STEPS} operations")
        kind = widest(values[name == "where" :])
        if name in ("maximum", "minimum"):  # np.clip(x, 0, np.inf)
            no_limit = math.inf if name == "minimum" else -math.inf
            limits = [v for v in values if isinstance(v, Term) or v != no_limit]
            values = limits[0], limits[-1]
        terms = [self.term(value) for value in values]
        if kind is bool:
            name = _ON_BOOLEANS.get(name, name)
        if name not in FORMULAS:
            self.refuse(name)
        result = FORMULAS[name](*terms)
        return result.typed(kind) if name in _KEEP_KIND else result


def kind_of(value: Any) -> type:
    """Which of `KINDS` a term or a number has."""
    if isinstance(value, Term):
        return value.kind
    if isinstance(value, bool | np.bool_):
        return bool
    return int if isinstance(value, int | np.integer) else float


def widest(values: Iterable[Any]) -> type:
    """The kind of an array of these terms and numbers."""
    return max(map(kind_of, values), key=KINDS.index, default=float)


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Term, *others: Any) -> Any:
        if any(isinstance(other, np.ndarray) for other in others):
            return NotImplemented
        if name in ("add", "multiply") and widest([self, *others]) is bool:
            # A plain array of terms does not tell np.sum, which counts, from +, which is "or".
            self.recorder.refuse("arithmetic on comparisons in a list, without astype(float)")
        return self.recorder.apply(name, *((*others, self) if reflected else (self, *others)))

    return method


@final
class Term:
    """The value at one point: a step on the tape. NumPy's arrays of objects can compute with it."""

    def __init__(self, recorder: Recorder, position: int, kind: type = float) -> None:
        self.recorder, self.position, self.kind = recorder, position, kind

    def step(self, operation: str, *others: Any, parameter: Any = None) -> Term:
        """A primitive operation, whose first argument is this term."""
        positions = [self.recorder.term(other).position for other in others]
        position = self.recorder.tape.write(
            operation, self.position, *positions, parameter=parameter
        )
        return Term(self.recorder, position)

    def typed(self, kind: type) -> Term:
        """The same values. Booleans differ from the numbers 0 and 1 in their sums."""
        return Term(self.recorder, self.position, kind)

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __floordiv__, __mod__ = _operator("floor_divide"), _operator("remainder")
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("absolute")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")

    def __getattr__(self, name: str) -> Any:
        """On an array of objects, np.exp calls each entry's method `exp`."""
        if name not in FORMULAS:
            raise AttributeError(name)
        return partial(self.recorder.apply, name, self)

    def __bool__(self) -> NoReturn:
        self.recorder.refuse("bool(), as in if, and, or, min and max, or a test after np.asarray")

    def __float__(self) -> NoReturn:
        self.recorder.refuse("float(), as in the module math or np.asarray(x, float)")

    def __index__(self) -> NoReturn:
        self.recorder.refuse("int(), or an index")


def _truth(a: Term) -> Term:
    return a if a.kind is bool else _differ(a, a.recorder.term(0))


def _greater(a: Term, b: Term) -> Term:
    if a.position == b.position and a.recorder.tape.steps[a.position].operation != "affine":
        a.recorder.refuse("a comparison of a value with itself, which tests for nan")
    return (a - b).step("positive").typed(bool)  # type: ignore[no-any-return]


def _differ(a: Term, b: Term) -> Term:
    return _greater(a, b).step("add", _greater(b, a)).typed(bool)


def _not(a: Term) -> Term:
    return _where(a, a.recorder.term(False), a.recorder.term(True))


def _where(condition: Term, a: Term, b: Term) -> Term:
    return _truth(condition).step("where", a, b).typed(widest([a, b]))


def _maximum(a: Term, b: Term) -> Term:
    return (a - b).step("maximum", a, b)  # type: ignore[no-any-return]


def _power(a: Term, b: Term) -> Term:
    exponent = a.recorder.tape.value_of(b.position)
    if exponent is None:
        # A negative base has a power where the exponent is whole, which no logarithm shows.
        # Its stand-in is unbounded, and differs between powers, so that no two of them cancel.
        power: Term = (b * a.step("log")).step("exp")
        base = a.recorder.tape.value_of(a.position)
        return power if base is not None and base > 0 else _where(a < 0, power / 0, power)
    return a.step("power", parameter=exponent)


def _sign(a: Term) -> Term:
    return a.step("positive") - (-a).step("positive")  # type: ignore[no-any-return]


def _angle(y: Term, x: Term) -> Term:
    """Each quotient is used where it is at most 1."""
    right_angle = 2 * x.recorder.term(1).step("arctan")
    turn = _where(y < 0, -right_angle, right_angle)
    flat = (y / x).step("arctan") + _where(x < 0, 2 * turn, x.recorder.term(0))
    return _where(abs(y) > abs(x), turn - (x / y).step("arctan"), flat)


def _log_of(number: float, like: Term) -> Term:
    return like.recorder.term(number).step("log")


def _rounded(a: Term) -> Term:
    """To the nearest integer, and to the even one at a tie."""
    up = (a + 0.5).step("floor")
    return _where(up == a + 0.5, 2 * (up / 2).step("floor"), up)


_ON_BOOLEANS = {
    **dict.fromkeys(["add", "maximum", "bitwise_or"], "logical_or"),
    **dict.fromkeys(["multiply", "minimum", "bitwise_and"], "logical_and"),
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
    "absolute": "positive",
}

# These make integers of integers.
_KEEP_KIND = frozenset(
    {"add", "subtract", "multiply", "floor_divide", "remainder", "power", "square", "negative"}
    | {"absolute", "sign", "maximum", "minimum", "floor", "ceil", "trunc"}
)

FORMULAS: dict[str, Callable[..., Term]] = {
    **{name: partial(Term.step, operation=name) for name in FUNCTIONS},
    "add": lambda a, b: a.step("add", b),
    "subtract": lambda a, b: a.step("add", -b),
    "multiply": lambda a, b: a.step("multiply", b),
    "divide": lambda a, b: a.step("divide", b),
    "negative": lambda a: a.step("multiply", -1),
    **dict.fromkeys(["positive", "conjugate"], lambda a: a),
    **dict.fromkeys(["power", "float_power"], _power),
    "square": lambda a: a**2,
    "sqrt": lambda a: a**0.5,
    "cbrt": lambda a: _sign(a) * abs(a).step("power", parameter=fmpq(1, 3)),
    "reciprocal": lambda a: 1 / a,
    "hypot": lambda a, b: (a**2 + b**2) ** 0.5,
    "arctan2": _angle,
    "exp2": lambda a: 2**a,
    "log2": lambda a: a.step("log") / _log_of(2, a),
    "log10": lambda a: a.step("log") / _log_of(10, a),
    "logaddexp": lambda a, b: _maximum(a, b) + (-abs(a - b)).step("exp").step("log1p"),
    "logaddexp2": lambda a, b: _maximum(a, b) + (2 ** -abs(a - b)).step("log1p") / _log_of(2, a),
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * (math.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * (180 / math.pi)),
    "erfcx": lambda a: (a**2).step("exp") * a.step("erfc"),
    "ndtr": lambda a: (-a / a.recorder.term(2) ** 0.5).step("erfc") / 2,
    "expit": lambda a: 1 / (1 + (-a).step("exp")),
    **dict.fromkeys(["absolute", "fabs"], lambda a: a.step("abs")),
    "maximum": _maximum,
    "minimum": lambda a, b: -_maximum(-a, -b),
    "sign": _sign,
    "heaviside": lambda a, b: _where(_truth(a), a.step("positive"), b),
    "floor": lambda a: a.step("floor"),
    "ceil": lambda a: -(-a).step("floor"),
    "trunc": lambda a: _sign(a) * abs(a).step("floor"),
    "rint": _rounded,
    "floor_divide": lambda a, b: (a / b).step("floor"),
    "remainder": lambda a, b: a - b * (a // b),
    "where": _where,
    "greater": _greater,
    "less": lambda a, b: _greater(b, a),
    "greater_equal": lambda a, b: _not(_greater(b, a)),
    "less_equal": lambda a, b: _not(_greater(a, b)),
    "not_equal": _differ,
    "equal": lambda a, b: _not(_differ(a, b)),
    "logical_not": _not,
    "logical_and": lambda a, b: _where(a, _truth(b), a.recorder.term(False)),
    "logical_or": lambda a, b: _where(a, a.recorder.term(True), _truth(b)),
    "logical_xor": lambda a, b: _where(a, _not(b), _truth(b)),
}
"""For the name of each ufunc that can be recorded, its value as a function of terms."""
