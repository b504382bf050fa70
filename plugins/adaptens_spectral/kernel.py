"""Integral operators in the Legendre and Fourier bases."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import final

import numpy as np

from adaptens.toolkit import (
    ArgumentError,
    Array,
    Coefficients,
    Indices,
    KernelFit,
    gauss,
    legendre_values,
)
from adaptens.toolkit.provisional import (
    EPS,
    Integrand,
    KernelFactor,
    filled,
    frobenius,
    index_range,
    remaining_tolerance,
    truncated_rows,
)

from .expansion import member_counts
from .family import IntervalFamily

_TERMS = 42  # of a polynomial that equals, to rounding, a member that turns by 24 radians


@final
class _Mesh:
    """Segments that lie in one panel each, and on which the first members are polynomials."""

    def __init__(self, basis: IntervalFamily, edges: tuple[float, ...], count: int) -> None:
        points = np.union1d(edges, basis.cuts(count))
        self.widths = np.diff(points)
        self.panel = np.searchsorted(edges, points[:-1], side="right") - 1
        one = Integrand(points[:-1], self.widths, np.ones((len(self.widths), 1)))
        self.rule = basis.rule(one, count)
        nodes, weights = gauss(len(self.rule.nodes) // len(self.widths))
        self._phi = legendre_values(nodes, len(nodes))
        self._transform = self._phi[:, :_TERMS].T * weights

    def image(self, fit: KernelFit, coefficients: Array) -> Array:
        """The operator's values at the rule's nodes, (nodes, r)."""
        rank = coefficients.shape[1]
        values = self.rule.synthesise(coefficients).reshape(len(self.widths), -1, rank)
        polys = fit.apply(self.panel, self.widths, self._transform @ values)
        return (self._phi[:, : polys.shape[1]] @ polys).reshape(-1, rank)


_mesh = lru_cache(maxsize=16)(_Mesh)


@final
class IntegralOperator(KernelFactor):
    """Applies the fit of a kernel exactly, and projects on as many members as it takes.

    The image is seldom periodic, and then its Fourier tail falls only like count^(-1/2).
    """

    basis: IntervalFamily

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(set(self._edges)) < len(self._edges):
            raise ArgumentError(f"breaks has points too close for {self.basis!r}: drop one")

    @cached_property
    def _edges(self) -> tuple[float, ...]:
        return tuple(map(float, self.fit.edges))

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        own, size = int(indices[-1, 0]) + 1, frobenius(frame)
        dense = filled(indices, frame, 0, own)
        defect = self.fit.error * size
        allowed = (
            remaining_tolerance(tol, defect) - defect
        )  # the defect counts outside the index set too
        for count in member_counts(own, self.basis.max_count):
            mesh = _mesh(self.basis, self._edges, count)
            values, rest = mesh.rule.project(mesh.image(self.fit, dense))
            if rest <= max(allowed, defect / 8, count * EPS * self.fit.scale * size):
                break
        rows, values, dropped = truncated_rows(
            index_range(0, count), values, remaining_tolerance(allowed, rest)
        )
        tail = math.hypot(rest, dropped) + defect
        return Coefficients(rows, values, tail, defect, self.fit.guaranteed)
