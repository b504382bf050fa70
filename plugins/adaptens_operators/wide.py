"""Arrays in which each entry has its own binary exponent.

A product over some modes may leave the range of floats, and the other modes may bring it back.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptens.toolkit import Array

_ZERO_EXPONENT = -1e9  # of the number 0; it lies below that of any product of floats


class Wide(NamedTuple):
    """The array mantissas * 2^exponents."""

    mantissas: Array
    exponents: Array

    @staticmethod
    def of(values: Array, exponents: Array | float = 0.0) -> Wide:
        mantissas, own = np.frexp(values)
        return Wide(mantissas, np.where(mantissas != 0, own + exponents, _ZERO_EXPONENT))

    def squared(self) -> Wide:
        return Wide(np.square(self.mantissas), 2 * self.exponents)

    def moved(self, axis: int, place: int) -> Wide:
        return Wide(*(np.moveaxis(part, axis, place) for part in self))


def contracted(array: Wide, vectors: Sequence[Wide]) -> Wide:
    """The leading axes contracted with the vectors."""
    for vector in vectors:
        exponents = (array.exponents.T + vector.exponents).T
        top = exponents.max(axis=0)
        terms = (array.mantissas.T * vector.mantissas).T * np.exp2(exponents - top)
        array = Wide.of(terms.sum(axis=0), top)
    return array
