"""The interface of a coarsener."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

from .. import _registry
from .._types import Array, Integers, Mask
from .named import Named


class Coarsener(Named, ABC):
    """Chooses the indices to keep, from the contractions of all modes together.

    The contraction of an index is the l2 norm of the tensor's slice at that index of its mode.
    """

    @abstractmethod
    def select(self, contractions: Array, counts: Integers, tol: float) -> tuple[Mask, float]:
        """Which entries to keep, and a bound of the error, which is at most `tol`.

        Entry j stands for one index in each of counts[j] equal modes. Dropping a set of entries
        errs by at most sqrt(sum of counts[j] * contractions[j]^2) over that set.
        """

    def quasi_optimality(self, modes: int) -> float:
        """By what factor at most the error exceeds the best with as many indices."""
        return math.sqrt(modes)


def as_coarsener(given: Any) -> Coarsener:
    """From a name or an object."""
    return given if isinstance(given, Coarsener) else _registry.create("coarsener", given, {})
