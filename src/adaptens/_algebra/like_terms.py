"""Collecting the like terms of a sum.

Two factors compare equal if their fits do, though the user's functions may differ by the errors of
those fits. So a factor is merged only with the same object, unless it makes no error.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

from .._interfaces.factor import Factor
from .._linalg.weights import weight_sum

T = TypeVar("T", bound=Hashable)


def collected(
    terms: Iterable[tuple[float, T]], factors_of: Callable[[T], Sequence[Factor]]
) -> list[tuple[float, T]]:
    """The pairs (weight, part), with the weights of equal parts added, and without zeros."""
    merged = []
    for group in _grouped(terms, lambda term: term[1]):
        groups = [group]
        if len(group) > 1 and not all(map(_is_known_exactly, factors_of(group[0][1]))):
            groups = _grouped(group, lambda term: tuple(map(likeness, factors_of(term[1]))))
        merged += [term for term in map(_total, groups) if term[0]]
    return merged


def likeness(factor: Factor) -> Hashable:
    """A key that two factors share only if either may stand in for the other in a sum."""
    return factor if _is_known_exactly(factor) else id(factor)


def _is_known_exactly(factor: Factor) -> bool:
    return factor.exact and not factor.caveats()


def _grouped(
    terms: Iterable[tuple[float, T]], key: Callable[[tuple[float, T]], Hashable]
) -> list[list[tuple[float, T]]]:
    groups = defaultdict(list)
    for term in terms:
        groups[key(term)].append(term)
    return list(groups.values())


def _total(group: Sequence[tuple[float, T]]) -> tuple[float, T]:
    return weight_sum(weight for weight, _ in group), group[0][1]
