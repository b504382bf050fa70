"""Sparse triangular solves for many right-hand sides at once.

L is lower triangular in CSR form with sorted rows, so each row ends with its diagonal entry.
Its entries and x are both real or both complex.
"""

from __future__ import annotations

from typing import Any

from .._compile import kernel
from .._types import Integers


@kernel
def forward(starts: Integers, columns: Integers, entries: Any, x: Any) -> None:
    """Overwrite x, (n, r), with L^-1 x."""
    for i in range(x.shape[0]):
        row, last = x[i], starts[i + 1] - 1
        for p in range(starts[i], last):
            entry, known = entries[p], x[columns[p]]
            for k in range(row.size):
                row[k] -= entry * known[k]
        for k in range(row.size):
            row[k] /= entries[last]


@kernel
def backward(starts: Integers, columns: Integers, entries: Any, x: Any) -> None:
    """Overwrite x, (n, r), with L^-T x."""
    for i in range(x.shape[0] - 1, -1, -1):
        row, last = x[i], starts[i + 1] - 1
        for k in range(row.size):
            row[k] /= entries[last]
        for p in range(starts[i], last):
            entry, later = entries[p], x[columns[p]]
            for k in range(row.size):
                later[k] -= entry * row[k]
