"""The kit's assertions. None uses `assert`, so they work under `python -O`. NaN fails them all."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, final

import numpy as np

from .._errors import AdaptensError
from .._linalg.indices import is_index_set
from .._types import Indices

ROUNDING = 1e-13
"""What a few sweeps of linear algebra may lose, relative to the size of their operands."""


@final
class ConformanceError(AdaptensError, AssertionError):
    """An object breaks the contract of its interface."""


def require(condition: Any, message: str) -> None:
    if not condition:
        raise ConformanceError(message)


def require_at_most(actual: float, bound: float, slack: float, message: str) -> None:
    """`actual` must not exceed `bound` by more than `slack`, which is its own uncertainty."""
    require(actual <= bound + slack, f"{message}: {actual:.6g} > {bound:.6g}")


def require_close(actual: Any, expected: Any, tol: float, message: str) -> None:
    """The same shape, and a distance of at most `tol` in Frobenius norm."""
    shapes = np.shape(actual), np.shape(expected)
    require(shapes[0] == shapes[1], f"{message}: the shape is {shapes[0]}, not {shapes[1]}")
    distance = norm(np.subtract(actual, expected))
    require(distance <= tol, f"{message}: off by {distance:.3g}, where {tol:.3g} is allowed")


def norm(values: Any) -> float:
    """The Frobenius norm, free of under- and overflow."""
    largest = float(np.abs(values).max(initial=0.0))
    if not 0 < largest < np.inf:
        return largest
    return largest * float(np.linalg.norm(np.divide(values, largest)))


def require_index_set(indices: Indices, width: int, what: str) -> None:
    require(
        isinstance(indices, np.ndarray)
        and indices.dtype == np.int64
        and indices.shape[1:] == (width,)
        and len(indices) > 0,
        f"{what} must be an int64 array of shape (n, {width}) with n >= 1",
    )
    require(
        is_index_set(indices),
        f"the rows of {what} must be distinct and in lexicographic order",
    )


def require_orthonormal(columns: Any, message: str) -> None:
    require_close(columns.T @ columns, np.eye(columns.shape[1]), 1e-10, message)


def require_floors_hold(floors_of: Callable[[int], Any], ritz_values: Any, slacks: Any) -> None:
    """By the min-max principle, no subspace has its k-th Ritz value below the k-th eigenvalue."""
    for count in sorted({1, len(ritz_values)}):
        floors = np.asarray(floors_of(count))
        require(
            floors.shape == (count,) and (floors[:-1] <= floors[1:]).all(),
            f"eigenvalue_floors({count}) must give an array of {count} ascending numbers",
        )
        for k, (floor, value, slack) in enumerate(zip(floors, ritz_values, slacks, strict=False)):
            message = f"eigenvalue_floors({count})[{k}] exceeds a Ritz value"
            require_at_most(floor, value, slack, message)


def require_tolerances_kept(reports: Sequence[tuple[float, float]]) -> None:
    """Check pairs (tolerance, reported error), which run from a loose tolerance to tight ones.

    A tolerance may be missed if it is out of reach. It is not, if a tighter request meets it.
    """
    best = min(error for _, error in reports)
    for position, (tol, error) in enumerate(reports):
        require(error >= 0, f"at tol={tol:.3g} the reported error is {error}")
        if position == 0 or best <= tol:
            message = "a tolerance within reach is not kept, the reported error exceeds it"
            require_at_most(error, tol, 1e-12 * tol, message)


@contextmanager
def unwritten(what: str, *arrays: Any) -> Iterator[None]:
    """The block must leave these arrays as they are."""
    before = [np.array(array) for array in arrays]
    yield
    require(all(map(np.array_equal, arrays, before)), f"{what} writes to its arguments")


def require_repeatable(what: str, calls: Sequence[Callable[[], Sequence[Any]]]) -> None:
    """Each call gives the same numbers again, in another order and on other threads."""
    first = [[np.array(part) for part in call()] for call in calls]
    with ThreadPoolExecutor(2) as pool:
        again = list(pool.map(lambda call: call(), reversed(calls)))[::-1]
    for one, other in zip(first, again, strict=True):
        require(
            len(one) == len(other) and all(map(np.array_equal, one, other)),
            f"{what} depends on earlier calls or on the thread: one input gave two results",
        )


def require_alike(actual: Sequence[Any], expected: Sequence[Any], message: str) -> None:
    """Two lists of arrays agree to rounding."""
    require(len(actual) == len(expected), message)
    for one, other in zip(actual, expected, strict=True):
        require_close(one, other, ROUNDING * norm(other), message)
