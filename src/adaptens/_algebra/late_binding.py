"""Noticing that a callable may have changed since it was given.

A lambda in a loop reads the loop's variable when it is called, and not when it is made. A series
builds its later terms during a solve, so they would belong to another series than its first ones.

Calling `term` twice would show that, but it doubles the cost, and spoils a callable that draws from
a generator. So a snapshot is taken of the data that the callable can read. Only if that has changed
are old terms built again, and compared by what they do.
"""

from __future__ import annotations

import gc
import hashlib
import numbers
import sys
import types
from collections import deque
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

_MOST_OBJECTS = 10_000  # that are looked into, the nearest first; these take about 10 ms
# Their code is taken not to change.
_LIBRARIES = {"adaptens", "numpy", "scipy", *sys.stdlib_module_names}
_ACCURACY = 1e-6  # relative, to which two terms are approximated for their comparison
_PROBE_MEMBERS = 8


class _Same:
    """Compares an object by identity, and keeps it alive so that no other takes its place."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.value is other.value


def snapshot(function: Any) -> list[Any]:
    """Something that compares equal as long as the data that `function` can reach stay the same."""
    state: list[Any] = []
    pending, seen = deque([(function, frozenset[str]())]), set[Any]()
    while pending and len(seen) < _MOST_OBJECTS:
        value, names = pending.popleft()
        if value is None or isinstance(value, numbers.Number | str | bytes):
            state.append(repr(value) if value != value else value)  # NaN equals nothing
        elif isinstance(value, np.ndarray) and value.dtype != object:
            state.append((value.shape, hashlib.sha256(value.tobytes()).digest()))
        else:
            state.append(_Same(value))
            # Each function reads its own names of a module.
            key = id(value), names if isinstance(value, types.ModuleType) else None
            # The library's own objects never change.
            if key not in seen and not isinstance(value, Scalable | Named):
                seen.add(key)
                if isinstance(value, types.FunctionType):
                    names = frozenset(_names_in(value.__code__))
                pending += [(part, names) for part in _readable(value, names)]
    return state


def _readable(value: Any, names: frozenset[str]) -> Iterator[Any]:
    """What `value` refers to. Of globals and modules, that is only what the code `names`."""
    if isinstance(value, types.FunctionType):
        if (value.__module__ or "").partition(".")[0] in _LIBRARIES:
            return
        for cell in value.__closure__ or ():
            yield None if cell == types.CellType() else cell.cell_contents
        yield from (value.__globals__.get(name) for name in sorted(names))
        yield from (value.__defaults__, value.__kwdefaults__)
    elif isinstance(value, types.ModuleType):
        yield from (vars(value).get(name) for name in sorted(names))
    elif isinstance(value, type):
        if value.__module__.partition(".")[0] not in _LIBRARIES:
            yield from (*vars(value).values(), *value.__bases__)
    elif isinstance(value, np.ndarray):
        yield from value.flat
    elif isinstance(value, dict):
        yield from list(value.values())
    else:  # the items of a container, or the attributes and the class of any other object
        yield getattr(value, "__dict__", None)  # first, as asking for it may create it
        yield from gc.get_referents(value)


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
