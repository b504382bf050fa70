"""Recording a callable, by calling it with arrays that hold terms in place of numbers.

The arrays have two points, each with variables of its own. So it is seen whether the callable
treats each point alone, and both alike, as x - x.mean() and np.cumsum(x) do not.
"""

from __future__ import annotations

import inspect
import re
import sys
import traceback
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, final

import numpy as np
from flint import arb

from .elementary import precision
from .evaluation import values_at
from .formulas import FORMULAS, KINDS, Recorder, Term, UnrecordableError, widest
from .record import Record, in_variables

_POINTS = 2
# NumPy's own code for these only moves entries, or computes by ufuncs and operators.
_PLAIN_FUNCTIONS = re.findall(
    r"\w+",
    """array_split atleast_1d atleast_2d atleast_3d broadcast_arrays broadcast_to clip column_stack
    concatenate copy dot dstack einsum expand_dims hstack inner max mean min moveaxis ndim outer
    polyval prod ravel real reshape shape size split squeeze stack sum swapaxes tensordot transpose
    vstack""",
)


def record_of(function: Callable[..., Any], point: Sequence[float]) -> Record | str:
    """The record of a callable, or the words that name the operation that stopped it.

    Arrays that the callable keeps, as in a log of its calls, then get their values at `point`.
    """
    variables, recorder = len(point), Recorder(_POINTS * len(point))
    terms = [Term(recorder, recorder.tape.variable(k)) for k in range(_POINTS * variables)]
    arguments = [_traced(np.array(terms[k::variables], object), recorder) for k in range(variables)]
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(_plain(function(*arguments)), _POINTS).tolist()
        results = [recorder.term(value).position for value in values]
    except Exception as error:
        return recorder.obstacle or _failure(error)
    finally:
        _release(recorder, list(point) * _POINTS)
    first, second = (
        in_variables(recorder.tape.record(result).steps, range(n * variables, (n + 1) * variables))
        for n, result in enumerate(results)
    )
    if recorder.obstacle or first is None or first != second:
        return recorder.obstacle or "an operation that mixes the points or tells them apart"
    return first


class _Released(np.ndarray[Any, Any]):
    """What a `Traced` array is after the recording: an ordinary array of numbers."""


@precision()
def _release(recorder: Recorder, point: list[float]) -> None:
    for array in list(recorder.arrays.values()):
        array.__class__ = _Released
        for place, term in np.ndenumerate(array):
            if isinstance(term, Term) and array.flags.writeable:
                formula = recorder.tape.record(term.position)
                array[place] = float(values_at(formula, [[arb(x)] for x in point])[0])


def _failure(error: Exception) -> str:
    """An operation that failed in NumPy or in Python, by the innermost function and its error."""
    if isinstance(error, IndexError) and "boolean" in str(error):
        return "a mask on an array of another shape, or on np.zeros(n) in place of np.zeros_like(x)"
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return f"an operation in {frame.f_code.co_name} that raised {error!r:.100}"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ma.MaskedArray):
        raise UnrecordableError("a masked array")
    return np.asarray(value)


def _traced(value: Any, recorder: Recorder) -> Any:
    """`value`, with its arrays of terms made `Traced`."""
    if isinstance(value, list | tuple) and all(isinstance(part, np.ndarray) for part in value):
        return type(value)(_traced(part, recorder) for part in value)
    if isinstance(value, Term) or (type(value) is np.ndarray and value.dtype == object):
        value = np.asarray(value, object).view(Traced)
        value.join(recorder)
        entries = np.asarray(value)
        kind = widest(entries.flat)
        if any(isinstance(term, Term) and term.kind is not kind for term in entries.flat):
            return value.cast(value, kind)  # NumPy has one type for all, as after np.stack
    return value


def _is_float64(dtype: Any) -> bool:
    return dtype is None or np.dtype(dtype) == np.float64


def _type_of(value: Any) -> Any:
    """As NumPy's promotion sees it: Python's numbers give way to any array."""
    if type(value) in (int, float):
        return type(value)
    array = _plain(value)
    return np.dtype(widest(array.flat)) if array.dtype == object else array.dtype


def _hides_its_type(value: Any) -> bool:
    """Whether a plain array holds comparisons, which on numbers might be floats or Booleans."""
    is_plain = type(value) is np.ndarray and value.dtype == object
    return is_plain and any(isinstance(term, Term) and term.kind is bool for term in value.flat)


def _references_to_out(options: dict[str, Any]) -> int:
    return sys.getrefcount(options["out"][0]) if "out" in options else 0


def _references_in_place() -> Any:
    """What a ufunc sees of y in `y += x`, if y has no other name. It varies between Pythons."""

    class Probe:
        def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> int:
            return _references_to_out(options)

    y: Any = np.zeros(1)
    y += Probe()
    return y


_REFERENCES_IN_PLACE: int = _references_in_place()


@final
class Traced(np.ndarray[Any, Any]):
    """An array of terms. `x[mask]` keeps all its entries, and `y[mask] = z` selects among them."""

    recorder: Recorder

    def __array_finalize__(self, source: Any) -> None:
        if isinstance(source, Traced):
            self.join(source.recorder)

    def join(self, recorder: Recorder) -> None:
        self.recorder, recorder.arrays[id(self)] = recorder, self

    def each(self, name: str, *values: Any) -> Any:
        """A formula by its name, entry by entry."""
        if name == "where":
            types = [t for t in map(_type_of, values[1:]) if isinstance(t, np.dtype)]
            if types and (result := np.result_type(*types)) not in KINDS:
                self.recorder.refuse(f"a choice between values in {result.name}")
        ufunc = np.frompyfunc(partial(self.recorder.apply, name), len(values), 1)
        return _traced(ufunc(*map(_plain, values)), self.recorder)

    def cast(self, values: Any, kind: type) -> Any:
        """A copy of `values` in a kind that holds them all."""
        if KINDS.index(widest(_plain(values).flat)) > KINDS.index(kind):
            self.recorder.refuse(f"writing to an array of {kind.__name__}, which cuts values off")
        ufunc = np.frompyfunc(lambda value: self.recorder.term(value).typed(kind), 1, 1)
        return _traced(ufunc(_plain(values)), self.recorder)

    @property
    def kind(self) -> type:
        """The type that the array has when the callable is given numbers."""
        return widest(_plain(self).flat)

    def _refuse_short_types(self, ufunc: Any, inputs: Sequence[Any]) -> None:
        """Without a float64 among its arguments, a ufunc may compute in float16, or in int8."""
        types = list(map(_type_of, inputs))
        if ufunc.__name__ in FORMULAS and not any(t is np.dtype(float) for t in types):
            result = ufunc.resolve_dtypes((*types, None))[-1]
            if result not in KINDS or (ufunc is np.reciprocal and result.kind != "f"):
                self.recorder.refuse(f"{ufunc.__name__} in {result.name}")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        is_rebound = _references_to_out(options) <= _REFERENCES_IN_PLACE
        name, (out,) = ufunc.__name__, options.pop("out", [None])[:1]
        if not _is_standard(ufunc):
            self.recorder.refuse(f"the compiled function {name}")
        # Floats cannot hold terms, so the callable must go on with the result, as `y += x` does.
        is_numeric = out is not None and out.dtype != object
        if is_numeric and not (is_rebound and out is inputs[0] and out.base is None):
            self.recorder.refuse("writing to a plain array that is still in use")
        if not name.startswith(("logical", "bitwise")) and any(map(_hides_its_type, inputs)):
            self.recorder.refuse("arithmetic on comparisons in a plain array")
        options = {key: value for key, value in options.items() if key not in ("casting", "subok")}
        dtype = options.pop("dtype", None)
        is_plain = _is_float64(dtype) and options.pop("where", True) is True
        if dtype is not None:
            inputs = tuple(self.cast(values, float) for values in inputs)
        elif method == "reduce" and name in ("add", "multiply") and self.kind is bool:
            inputs = (self.cast(inputs[0], int),)  # a sum counts
        elif method in ("__call__", "outer"):
            self._refuse_short_types(ufunc, inputs)
        if is_plain and method == "reduce" and name in FORMULAS:
            if "initial" in options and _traced(inputs[0], self.recorder).kind is not float:
                self.recorder.refuse("initial= on an array that holds no floats")
            pairwise = np.frompyfunc(partial(self.recorder.apply, name), 2, 1)
            result = _traced(pairwise.reduce(_plain(inputs[0]), **options), self.recorder)
        elif not is_plain or options or method not in ("__call__", "outer"):
            self.recorder.refuse(
                f"{name} with options" if method == "__call__" else f"{name}.{method}"
            )
        elif method == "outer":
            a, b = map(_plain, inputs)
            result = self.each(name, a.reshape(a.shape + (1,) * b.ndim), b)
        elif name == "matmul":
            result = _traced(np.matmul(*map(_plain, inputs)), self.recorder)
        elif name == "clip":
            result = self.each("minimum", self.each("maximum", *inputs[:2]), inputs[2])
        else:
            result = self.each(name, *inputs)
        return result if out is None else self._stored(result, out)

    def _stored(self, result: Traced, out: Any) -> Any:
        if out.dtype == object:
            _plain(out)[...] = self.cast(result, out.kind) if isinstance(out, Traced) else result
            if _hides_its_type(out):
                self.recorder.refuse("writing comparisons to a plain array")
            return _traced(out, self.recorder)
        if out.dtype != np.float64 or out.shape != result.shape:
            self.recorder.refuse("writing to an array of other values")
        return self.cast(result, float)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        name = function.__name__
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](self, *arguments, **options)
        if name not in _PLAIN_FUNCTIONS:
            self.recorder.refuse(f"np.{name}")
        if name == "einsum" and any(isinstance(a, Traced) and a.kind is bool for a in arguments):
            self.recorder.refuse("np.einsum of comparisons, without astype(float)")
        result = super().__array_function__(function, types, arguments, options)
        return _traced(result, self.recorder)

    def __getitem__(self, key: Any) -> Any:
        if self._is_mask(key):
            return self.copy()
        return _traced(super().__getitem__(key), self.recorder)

    def __setitem__(self, key: Any, value: Any) -> None:
        if self._is_mask(key):
            key, value = ..., self.each("where", key, value, self)
        _plain(self)[key] = _plain(self.cast(value, self.kind))

    def _is_mask(self, key: Any) -> bool:
        return isinstance(key, Traced) and key.shape == self.shape and key.kind is bool

    def astype(self, dtype: Any, *_: Any, copy: bool = True, **__: Any) -> Any:  # type: ignore[override]
        is_count = np.dtype(dtype) == np.int64 and self.kind is not float
        if not (_is_float64(dtype) or is_count):
            self.recorder.refuse(f"astype({np.dtype(dtype).name})")
        kind = int if is_count else float
        return self if kind is self.kind and not copy else self.cast(self, kind)

    def mean(self, *arguments: Any, **options: Any) -> Any:
        return np.ndarray.mean(self.cast(self, float), *arguments, **options)

    def round(self, decimals: int = 0) -> Any:  # type: ignore[override]
        if self.kind is not float:
            self.recorder.refuse("rounding an array that holds no floats")
        unit = 10.0 ** abs(decimals)  # its reciprocal would be rounded, which moves the jumps
        return np.rint(self * unit) / unit if decimals >= 0 else np.rint(self / unit) * unit

    def conjugate(self) -> Any:
        return self  # as for floats, and not a copy

    conj = conjugate

    def __bool__(self) -> bool:
        return bool(_plain(self).flat[0])  # the term refuses, in words that name the operation

    def __float__(self) -> float:
        return float(_plain(self).flat[0])

    @property
    def ctypes(self) -> Any:
        """Compiled code would take the addresses of terms for floats."""
        self.recorder.refuse("ctypes")


def _is_standard(ufunc: Any) -> bool:
    """Whether NumPy or SciPy made it. A user's own may bear the name of one of theirs."""
    modules = (sys.modules.get(name) for name in ("numpy._core.umath", "scipy.special"))
    namesakes = (getattr(module, ufunc.__name__, None) for module in modules)
    return any(other and inspect.unwrap(other) is ufunc for other in namesakes)


def _filled(x: Traced, like: Any, fill_value: Any, dtype: Any = None) -> Any:
    if not (_is_float64(dtype) and (dtype is not None or x.kind is float)):
        x.recorder.refuse("an array of another type than float")
    return x.cast(np.broadcast_to(_plain(fill_value), like.shape), float)


def _select(x: Traced, /, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    pairs = list(zip(condlist, choicelist, strict=True))[::-1]
    return reduce(lambda later, pair: x.each("where", *pair, later), pairs, default)


def _piecewise(_: Traced, /, x: Any, condlist: Any, funclist: Any, *more: Any, **named: Any) -> Any:
    conditions = [condlist] if isinstance(condlist, Traced) else list(condlist)
    values = [g(x.copy(), *more, **named) if callable(g) else g for g in funclist]
    default = values.pop() if len(values) > len(conditions) else 0.0
    return x.cast(_select(x, conditions[::-1], values[::-1], default), x.kind)


def _interp(
    x: Traced,
    points: Any,
    xp: Any,
    fp: Any,
    left: Any = None,
    right: Any = None,
    period: Any = None,
) -> Any:
    if period is not None:
        x.recorder.refuse("np.interp with a period")
    knots, values = np.asarray(xp, float), np.asarray(fp, float)
    if len(knots) < 2 or not (np.diff(knots) > 0).all():
        x.recorder.refuse("np.interp with points that do not rise")

    def between(i: int, j: int) -> Any:
        """By bisection, so that most of the formula falls away at each comparison."""
        if j > i + 1:
            k = (i + j) // 2
            return x.each("where", points < knots[k], between(i, k), between(k, j))
        share = (points - knots[i]) / x.each("subtract", knots[j], knots[i])
        return values[i] + share * x.each("subtract", values[j], values[i])

    outside = [values[0] if left is None else left, values[-1] if right is None else right]
    return _select(x, [points < knots[0], points > knots[-1]], outside, between(0, len(knots) - 1))


def _norm(x: Traced, values: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord not in (None, 2) or not isinstance(axis, int):
        x.recorder.refuse("np.linalg.norm other than Euclid's along one axis")
    return np.sqrt((values**2).sum(axis=axis, keepdims=keepdims))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": lambda x, condition, a, b: x.each("where", condition, a, b),
    "select": _select,
    "piecewise": _piecewise,
    "interp": _interp,
    "norm": _norm,
    **dict.fromkeys(["round", "around"], lambda x, values, decimals=0: values.round(decimals)),
    "sinc": lambda x, t: x.each("sinc", t),
    "full_like": _filled,
    "ones_like": lambda x, like, dtype=None: _filled(x, like, 1.0, dtype),
    "zeros_like": lambda x, like, dtype=None: _filled(x, like, 0.0, dtype),
    "empty_like": lambda x, like, dtype=None: _filled(x, like, 0.0, dtype),
}
