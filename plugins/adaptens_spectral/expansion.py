"""The expansion of one function in a family."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, final

import numpy as np

from adaptens.toolkit import Array, Coefficients, Expansion, Indices
from adaptens.toolkit.provisional import (
    EPS,
    frobenius,
    index_range,
    remaining_tolerance,
    truncated_rows,
)

from .quadrature import ROUGH, Profile, Quadrature, ladder

if TYPE_CHECKING:
    from .family import Family


@final
class FamilyExpansion(Expansion):
    """Projects on 33, 65, ... members, until what is left meets the tolerance."""

    def __init__(self, family: Family, profile: Profile) -> None:
        self._family, self._profile = family, profile
        rule = Quadrature(family, profile, 33)
        self._norm = rule.norm(rule.values[:, None])
        self._levels: dict[int, tuple[Array, float]] = {}  # a race only computes one twice

    def norm(self) -> float:
        return self._norm

    def coefficients(self, indices: Indices) -> Array:
        count = ladder(int(indices.max(initial=0)) + 1, 0)[0]
        return self._level(count)[0][indices[:, 0]]

    def approximate(self, tol: float) -> Coefficients:
        defect = self._profile.error
        allowed = (
            remaining_tolerance(tol, defect) - defect
        )  # the profile's error may lie in the tail too
        values, rest = np.zeros(1), math.inf
        for count in ladder(1, self._family.max_count):
            finer, less = self._level(count)
            if less > rest / 2 and rest < 1e-13 * self._norm:  # only rounding is left
                break
            values, rest = finer, less
            if rest <= max(allowed / 2, EPS * self._norm):
                break
        if rest >= ROUGH * self._norm:
            defect += len(values) * EPS * self._norm
        spare = remaining_tolerance(remaining_tolerance(tol, defect) - defect, rest)
        if not spare and rest < 1e-13 * self._norm:  # coefficients below the noise tell nothing
            spare = rest / 2
        indices, values, dropped = truncated_rows(index_range(0, len(values)), values, spare)
        tail = math.hypot(rest, dropped) + defect
        return Coefficients(indices, values, tail, defect, self._profile.guaranteed)

    def _level(self, count: int) -> tuple[Array, float]:
        """The first coefficients of the profile, and the norm of the others."""
        if count not in self._levels:
            rule = Quadrature(self._family, self._profile, count)
            values, rest = rule.project(rule.values[:, None])
            self._levels[count] = without_noise(values[:, 0], rest, self._norm)
        return self._levels[count]


def without_noise(values: Array, rest: float, norm: float) -> tuple[Array, float]:
    """If coefficients fall abruptly to the level of rounding, the function is a finite sum."""
    noise = np.abs(values) < 1e-10 * norm
    if math.hypot(frobenius(values[noise]), rest) <= 24 * EPS * norm:
        return np.where(noise, 0.0, values), 0.0
    return values, rest
