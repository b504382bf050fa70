"""The check that a record is the callable that it was taken from.

A callable may act differently while it is recorded, by looking at the type or the length of its
argument, or by keeping a state. So its values must lie where the record puts them, allowing for
what the same operations may lose in floats.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from flint import arb

from .._errors import ArgumentError
from .._linalg.rounding import EPS
from .._resources import count_operations
from .._types import Array
from .records.branches import UnprovedError
from .records.elementary import magnitude, precision
from .records.evaluation import values_of_steps
from .records.record import Record
from .user_function import UserFunction

# NumPy's and SciPy's functions err by a few roundings where balls of 53 bits grow by one.
_MARGIN = 64
# A callable that is further than this share from its own formula may mean to be: x + 2^52 - 2^52
# rounds x to an integer.
_LOST_DIGITS = 1e-6
_MOST_BALLS = 2**18  # that are held at once: about 30 MiB


def values_of(function: UserFunction, points: Sequence[Array]) -> Array:
    """The callable's values. If it has none, sampling may still do without these points."""
    try:
        return function(*points)
    except ArgumentError as error:
        raise UnprovedError(f"fails at a point where its record was checked ({error})") from None


def differences(
    record: Record, points: Sequence[Array], values: Array, size: Array | float
) -> Array:
    """How far rounding has moved the callable's `values` from the record's, at each point.

    Raises if rounding does not explain that. `size` is what counts as a large value at each point.
    """
    exact = exact_values(record, points)
    distances = np.abs(values - exact)
    allowed = _MARGIN * EPS * (np.abs(exact) + size) + 1e-300
    doubtful = np.flatnonzero(~(distances <= allowed))
    allowed[doubtful] += _MARGIN * lost_in_floats(record, [x[doubtful] for x in points])
    if not (is_explained := distances <= allowed).all():
        where = ", ".join(f"{x[is_explained.argmin()]:.6g}" for x in points)
        raise UnprovedError(f"differs from its record at {where}")
    return np.asarray(distances)


def lost_in_floats(record: Record, points: Sequence[Array]) -> Array:
    """The most that the record's operations can lose in floats, at each point."""
    with precision(53):
        return np.array([magnitude(ball.rad()) for ball in _balls(record, points)])


def exact_values(record: Record, points: Sequence[Array]) -> Array:
    """The record's values, rounded once."""
    with precision():
        return np.array(list(map(float, _balls(record, points))))


def _balls(record: Record, points: Sequence[Array]) -> Iterator[arb]:
    """The record's values at the points, at the precision that is set while they are read."""
    for steps in _batches(record, points):
        yield from steps[-1]


def _batches(record: Record, points: Sequence[Array]) -> Iterator[list[list[arb]]]:
    """The values of each step, for some of the points at a time."""
    batch = _MOST_BALLS // len(record.steps) + 1
    for start in range(0, len(points[0]), batch):
        coordinates = [list(map(arb, x[start : start + batch].tolist())) for x in points]
        count_operations(len(record.steps) * len(coordinates[0]))
        yield values_of_steps(record, coordinates)


def refuse_ties(record: Record, points: Sequence[Array]) -> None:
    """Raise if rounding decides a jump at one of the points, as it does k / 100 > 0.3 at k = 30."""
    jumps = [n for n, step in enumerate(record.steps) if step.operation in ("positive", "floor")]
    with precision(53):
        for steps in _batches(record, points) if jumps else ():
            for n in jumps:
                pairs = zip(steps[record.steps[n].arguments[0]], steps[n], strict=True)
                if any(argument.is_finite() and not value.is_exact() for argument, value in pairs):
                    raise UnprovedError("has a comparison that only rounding decides at some point")


def refuse_lost_digits(distances: Array, size: Array | float) -> None:
    """Raise if the callable is far from its formula at points that were not picked for trouble."""
    if (distances > _LOST_DIGITS * size + 1e-300).any():
        raise UnprovedError("loses most of its digits to rounding")
