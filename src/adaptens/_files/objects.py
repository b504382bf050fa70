"""Bases and formats as their names and options, and options as JSON.

Each distinct object is one record, which others name by its position. A value that JSON lacks, such
as a tuple or a fraction, becomes an object with a single key that tells its type. The bytes of
arrays lie end to end in a separate pool. Reading calls only the factories of installed plugins.
"""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from .. import _registry
from .._checks import MAX_MODES
from .._errors import ArgumentError, ArgumentTypeError
from .._interfaces.basis import Basis
from .._interfaces.format import TensorFormat
from .._linalg.dense import MAX_AXES
from .._linalg.tree import Tree
from .errors import FileError, corrupt, entry, integers, too_large, typed

_KINDS: dict[str, Any] = {"basis": Basis, "format": TensorFormat}
_DTYPE = re.compile(r"[<>|][biufcSU][1-9][0-9]{0,5}")
# An object may name an earlier one twice, so n records could stand for 2^n objects.
_MAX_NESTED = 10_000


def write_float(value: float) -> float | str:
    """Strict JSON has no inf or nan, so these become strings."""
    return float(value) if math.isfinite(value) else str(float(value))


def read_float(what: str, value: Any) -> float:
    """The inverse of `write_float`."""
    return float(value) if value in ("inf", "-inf", "nan") else typed(what, value, float)


def read_tree(modes: int, children: Any) -> Tree:
    """The tree with these inner nodes, which must be in post-order."""
    if modes > MAX_MODES or len(typed("a tree", children, list)) > 2 * MAX_MODES:
        raise too_large(f"it claims more than {MAX_MODES} modes")
    if modes < 1 or not children:
        raise corrupt("a tree is empty")
    rows = [integers("a node's children", row, 0, modes + k) for k, row in enumerate(children)]
    root = modes + len(rows) - 1
    if not all(rows) or sorted(child for row in rows for child in row) != list(range(root)):
        raise corrupt("each node of a tree but the root must have one parent")
    try:
        tree = Tree.grown(root, lambda node: node if node < modes else rows[node - modes])[0]
    except ArgumentError as error:
        raise too_large(str(error)) from None
    if tree.children != tuple(map(tuple, rows)):
        raise corrupt("the nodes of a tree are not in post-order")
    return tree


@final
class ObjectWriter:
    """Collects `records`, each after those that it names, and the bytes of their arrays."""

    def __init__(self) -> None:
        self.records: list[dict[str, Any]] = []
        self.pool: list[NDArray[np.uint8]] = []
        self._numbers: dict[Any, int] = {}
        self._offset = 0

    def number(self, named: Basis | TensorFormat[Any]) -> int:
        """The position of this object's record. Equal objects share one."""
        kind = "basis" if isinstance(named, Basis) else "format"
        if not isinstance(getattr(named, "name", None), str):
            raise ArgumentError(f"{type(named).__name__} needs its registered `name` to be saved")
        if (kind, named) not in self._numbers:
            options = {
                key: self._value(f"the option {key} of the {kind} {named.name!r}", value)
                for key, value in named.options().items()
            }
            self._numbers[kind, named] = len(self.records)
            self.records.append({"kind": kind, "name": named.name, "options": options})
        return self._numbers[kind, named]

    def _value(self, what: str, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": write_float(value)}
        if isinstance(value, numbers.Rational):
            return {"fraction": [int(value.numerator), int(value.denominator)]}
        if isinstance(value, list | tuple):
            items = [self._value(what, item) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
            return {"dict": {key: self._value(what, item) for key, item in value.items()}}
        if isinstance(value, Tree):
            return {"tree": {"modes": value.modes, "children": value.children}}
        if isinstance(value, Basis | TensorFormat):
            return {"object": self.number(value)}
        if isinstance(value, np.ndarray) and _DTYPE.fullmatch(value.dtype.str):
            layout = {"dtype": value.dtype.str, "shape": value.shape, "offset": self._offset}
            self.pool.append(np.frombuffer(value.tobytes(), np.uint8))
            self._offset += value.nbytes
            return {"array": layout}
        raise ArgumentTypeError(
            f"{what} is a {type(value).__name__}, which a file cannot hold: options() may return "
            "None, numbers, strings, arrays, trees, bases, or lists of these"
        )


@final
class ObjectReader:
    """Rebuilds `objects` through the factories of the installed plugins."""

    def __init__(self, records: list[Any], pool: NDArray[np.uint8]) -> None:
        self.objects: list[Any] = []
        self._pool, self._unread = pool, len(pool)
        self._nested: list[int] = []  # how many objects each stands for, written out in full
        if len(records) > 2 * MAX_MODES:
            raise too_large(f"it claims {len(records)} bases")
        for record in records:
            self._nested.append(1)
            try:
                self.objects.append(self._object(record))
            except RecursionError:
                raise too_large("an option is nested too deeply") from None

    def get(self, number: Any, kind: str) -> Any:
        """The basis or format with this number."""
        named = self.objects[integers(f"the number of a {kind}", [number], 0, len(self.objects))[0]]
        if not isinstance(named, _KINDS[kind]):
            raise corrupt(f"object {number} is no {kind}")
        return named

    def _object(self, record: Any) -> Any:
        kind, name = entry(record, "kind", str), entry(record, "name", str)
        if kind not in _KINDS:
            raise corrupt(f"an object is of the unknown kind {kind!r:.60}")
        options = {key: self._value(value) for key, value in entry(record, "options", dict).items()}
        if name not in (known := _registry.known_names(kind)):
            raise FileError(
                f"needs a missing plugin: install or register the one with the {kind} "
                f"{name!r:.60}; the known names are: {', '.join(known)}"
            )
        _registry.lookup(kind, name)  # a name that two plugins claim is not the file's fault
        try:
            named = _registry.create(kind, name, options)
            hash(named)
        except Exception as error:
            raise FileError(
                f"is corrupt, too large, or from another version of a plugin: the {kind} {name!r} "
                f"refuses its options ({error!s:.300})"
            ) from error
        return named

    def _value(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._value(item) for item in value]
        if not isinstance(value, dict):
            return value
        match list(value.items()):
            case [("float", text)]:
                return read_float("a float", text)
            case [("fraction", [int(numerator), int(denominator)])] if denominator:
                return Fraction(numerator, denominator)
            case [("tuple", list(items))]:
                return tuple(self._value(items))
            case [("dict", dict(items))]:
                return {key: self._value(item) for key, item in items.items()}
            case [("tree", tree)]:
                return read_tree(entry(tree, "modes", int), entry(tree, "children", list))
            case [("object", int(number))] if 0 <= number < len(self.objects):
                self._nested[-1] += self._nested[number]
                if self._nested[-1] > _MAX_NESTED:
                    raise too_large(f"a basis is made of more than {_MAX_NESTED} others")
                return self.objects[number]
            case [("array", layout)]:
                return self._array(layout)
        raise corrupt("an option is of no known form")

    def _array(self, layout: Any) -> NDArray[Any]:
        code, offset = entry(layout, "dtype", str), entry(layout, "offset", int)
        shape = integers("an option's shape", entry(layout, "shape", list), 0, 2**40)
        if not _DTYPE.fullmatch(code) or len(shape) > MAX_AXES:
            raise corrupt("an option's array is of no known type")
        try:
            array = np.ndarray(shape, code, buffer=self._pool, offset=offset)
        except (TypeError, ValueError, OverflowError):
            raise corrupt("an option's array does not fit the member 'options'") from None
        self._unread -= array.nbytes
        if self._unread < 0 or offset < 0 or math.prod(n or 1 for n in shape) > 2**40:
            raise corrupt("the options' arrays do not fit the member 'options'")
        return array.copy()
