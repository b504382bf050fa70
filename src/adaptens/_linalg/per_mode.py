"""One value for each mode, with repeated values stored, and worked on, once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, TypeVar, final

import numpy as np

from .._resources import parallel_map
from .._types import Integers

T = TypeVar("T", covariant=True)
S = TypeVar("S")


@final
class PerMode(Generic[T]):
    """Mode i has the value `distinct[kind[i]]`. Every entry of `distinct` is in use."""

    __slots__ = ("distinct", "kind")

    def __init__(self, distinct: Sequence[T], kind: Integers) -> None:
        self.distinct = distinct
        self.kind = kind

    @staticmethod
    def of(values: Iterable[S], key: Callable[[S], Any] = id) -> PerMode[S]:
        """Group the values that have the same key: by default, those that are one object."""
        position: dict[Any, int] = {}
        distinct: list[S] = []
        kind = []
        for value in values:
            kind.append(position.setdefault(key(value), len(distinct)))
            if kind[-1] == len(distinct):
                distinct.append(value)
        return PerMode(distinct, np.array(kind, dtype=np.int64))

    @staticmethod
    def zip(*columns: PerMode[Any]) -> PerMode[tuple[Any, ...]]:
        """For each mode, the tuple of its values."""
        finest = max(columns, key=lambda column: len(column.distinct))
        kind, count = finest.kind, len(finest.distinct)
        for column in columns:
            if column.kind is not kind and len(column.distinct) > 1 and count < len(kind):
                pairs, kind = np.unique(kind * len(kind) + column.kind, return_inverse=True)
                count = len(pairs)
        example = np.empty(count, dtype=np.int64)  # one mode of each kind
        example[kind] = np.arange(len(kind))
        values = ([c.distinct[k] for k in c.kind[example].tolist()] for c in columns)
        return PerMode(list(zip(*values, strict=True)), kind)

    def map(self, function: Callable[[T], S], *, parallel: bool = False) -> PerMode[S]:
        """Call `function` once for each distinct value, on the solve's threads if `parallel`."""
        if parallel:
            return PerMode(parallel_map(function, self.distinct), self.kind)
        return PerMode([function(value) for value in self.distinct], self.kind)

    def regrouped(self) -> PerMode[T]:
        """The same values, with those that turned out to be one object merged."""
        groups = PerMode.of(self.distinct)
        if len(groups.distinct) == len(self.distinct):
            return self
        return PerMode(groups.distinct, groups.kind[self.kind])

    def counts(self) -> Integers:
        """How many modes have each distinct value."""
        return np.bincount(self.kind, minlength=len(self.distinct))

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, mode: int) -> T:
        return self.distinct[int(self.kind[mode])]

    def __iter__(self) -> Iterator[T]:
        return (self.distinct[k] for k in self.kind.tolist())
