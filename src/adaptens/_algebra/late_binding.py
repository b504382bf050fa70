"""Noticing that a callable may have changed since it was given.

A lambda in a loop reads the loop's variable when it is called, and not when it is made. A series
builds its later terms during a solve, so they would belong to another series than its first ones.

Calling `term` twice would show that, but it doubles the cost, and spoils a callable that draws from
a generator. So a snapshot is taken of the data that the callable can read. Only if that has changed
are old terms built again, and compared by what they do.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import numbers
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._interfaces.arithmetic import Scalable
from .._interfaces.format import as_format
from .._interfaces.named import Named
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation, RightHandSide
from .._interfaces.tensors.conversion import tensor_from_columns
from .._linalg.per_mode import PerMode
from .._linalg.scale import Scale

_DEPTH = 5  # references that are followed from the callable, as to a helper and on to its data
_ACCURACY = 1e-6  # relative, to which two terms are approximated for their comparison
_PROBE_MEMBERS = 8
_MOST_ATTRIBUTES = 32  # of one object; with the depth, this bounds the walk through a large graph


class _Same:
    """Compares an object by identity, and keeps it alive so that no other takes its place."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.value is other.value


def snapshot(value: Any, names: frozenset[str] = frozenset(), depth: int = _DEPTH) -> Any:
    """Something that compares equal as long as what `value` can read stays the same.

    Of a module or a class, only the attributes are followed that the code names, which are `names`.
    """
    if value is None or isinstance(value, numbers.Number | str | bytes):
        return repr(value) if value != value else value  # NaN equals nothing
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, hashlib.sha256(value.tobytes()).digest()
    if not depth or isinstance(value, Scalable | Named):  # the library's objects never change
        return _Same(value)
    if isinstance(value, types.FunctionType):
        names = frozenset(_names_in(value.__code__))
    elif isinstance(value, types.MethodType) and hasattr(value.__func__, "__code__"):
        names = frozenset(_names_in(value.__func__.__code__))
    elif isinstance(call := inspect.getattr_static(value, "__call__", None), types.FunctionType):
        names |= frozenset(_names_in(call.__code__))
    parts = [snapshot(part, names, depth - 1) for part in _readable(value, names)]
    return parts if isinstance(value, list | tuple | dict) else (_Same(value), parts)


def _readable(value: Any, names: frozenset[str]) -> Iterator[Any]:
    if isinstance(value, types.FunctionType):
        for cell in value.__closure__ or ():
            yield None if cell == types.CellType() else cell.cell_contents
        yield from (value.__globals__.get(name) for name in sorted(names))
        yield value.__defaults__
    elif isinstance(value, types.MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, list | tuple | dict):
        yield from list(value.values() if isinstance(value, dict) else value)
    elif isinstance(value, types.ModuleType):  # its settings, and not the whole library behind it
        settings = (vars(value).get(name) for name in sorted(names))
        yield from (entry for entry in settings if not callable(entry))
    else:
        yield from (inspect.getattr_static(value, name, None) for name in sorted(names))
        # Its methods and properties may read any attribute, as a sparse matrix does its entries.
        if not isinstance(value, type):
            yield from list(getattr(value, "__dict__", {}).values())[:_MOST_ATTRIBUTES]


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def act_alike(first: Operator | RightHandSide, second: Any) -> bool:
    """Whether two terms agree, as far as their approximations show."""
    if first == second:
        return True
    if type(first) is not type(second) or first.bases != second.bases:
        return False
    x, y = _sample(first, first), _sample(second, first)
    distance: float = (x.tensor - y.tensor).norm()
    return distance <= x.error + y.error + 1e-13 * x.tensor.norm()


def _sample(term: Any, like: Operator | RightHandSide) -> Approximation:
    """A right-hand side, or an operator's image of a fixed tensor, in the units of `like`."""
    if isinstance(like, RightHandSide):
        unit = Scale.of(1.0, -like.magnitude().exponent)
        return term.scaled(unit).to_tolerance(_ACCURACY, as_format("ht"))  # type: ignore[no-any-return]

    def column(basis: Any) -> tuple[Any, Any]:
        indices = basis.first(basis.size or _PROBE_MEMBERS)
        values = np.random.default_rng(0).uniform(0.5, 1.0, len(indices))
        return indices, values / np.linalg.norm(values)

    probe = tensor_from_columns(like.bases, PerMode.of(like.bases).map(column), as_format("ht"))
    return term.apply(probe, _ACCURACY * like.norm_on(probe))  # type: ignore[no-any-return]
