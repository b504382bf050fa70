"""The expansion of one function in a family, by projection on 33, 65, ... members."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, final

import numpy as np

from adaptens.toolkit import Array, Indices
from adaptens.toolkit.provisional import (
    EPS,
    Integrand,
    ProjectedExpansion,
    frobenius,
    rounding_under_weight,
)

if TYPE_CHECKING:
    from .family import Family


def member_counts(least: int, limit: int) -> list[int]:
    """The numbers of members to try, from the first that is at least `least`, up to `limit`.

    They are taken from 33, 65, 129, ..., so that rules can be shared. Being odd, each ends with
    both the cosine and the sine of a Fourier frequency.
    """
    counts = [max(32, 1 << (least - 2).bit_length()) + 1]
    while counts[-1] < limit:
        counts.append(2 * counts[-1] - 1)
    return counts


def _norm(family: Family, integrand: Integrand, count: int) -> float:
    rule = family.rule(integrand, count)
    return rule.norm(rule.values[:, None])


@final
class FamilyExpansion(ProjectedExpansion):
    """It recognises a finite sum of members, such as a polynomial, and gives it no tail."""

    def __init__(self, family: Family, integrand: Integrand, caveats: tuple[str, ...]) -> None:
        counts = member_counts(1, family.max_count)
        norm = _norm(family, integrand, counts[0])
        if integrand.weighted:
            heights = replace(integrand, series=np.abs(integrand.series).sum(1, keepdims=True))
            rounding = rounding_under_weight(_norm(family, heights, 1), norm)
            integrand = replace(integrand, error=integrand.error + rounding)
        self._family, self._function = family, integrand
        super().__init__(family, integrand, norm, counts, caveats)

    def coefficients(self, indices: Indices) -> Array:
        count = member_counts(int(indices.max(initial=0)) + 1, 0)[0]
        return self.projection(count)[0][indices[:, 0]]

    def project(self, count: int) -> tuple[Array, float]:
        rule = self._family.rule(self._function, count)
        values, tail = rule.project(rule.values[:, None])
        # In a finite sum, each coefficient is either far above rounding or part of it. Those of
        # other functions decay gradually, so some lie between the two thresholds.
        small = np.abs(values[:, 0]) < 1e-10 * self.norm()
        if math.hypot(frobenius(values[small, 0]), tail) <= 24 * EPS * self.norm():
            return np.where(small, 0.0, values[:, 0]), 0.0
        return values[:, 0], tail
