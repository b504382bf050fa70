"""Integral operators in the Legendre and Fourier bases.

`KernelFit` applies a piecewise polynomial kernel exactly to piecewise polynomials. So the domain is
cut into segments on which the members equal polynomials up to rounding. The argument is converted
to these, the kernel is applied, and the image is projected back by quadrature.
"""

from __future__ import annotations

import math
from bisect import bisect
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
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

    def __init__(self, basis: IntervalFamily, edges: tuple[Fraction, ...], count: int) -> None:
        # A narrow panel's width must not be the difference of two rounded edges.
        points = sorted({*edges, *map(Fraction, basis.cuts(count).tolist())})
        self.widths = np.array([float(b - a) for a, b in pairwise(points)])
        self.panel = np.array([bisect(edges, start) - 1 for start in points[:-1]])
        one = Integrand(
            np.array(points[:-1], dtype=float), self.widths, np.ones((len(self.widths), 1))
        )
        self.rule = basis.rule(one, count)
        nodes, weights = gauss(len(self.rule.nodes) // len(self.widths))
        self._phi = legendre_values(nodes, len(nodes))
        self._transform = self._phi[:, :_TERMS].T * weights

    def image(self, fit: KernelFit, coefficients: Array) -> Array:
        """From r functions, (n, r), to their images at the rule's nodes, (nodes, r)."""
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
        if len(set(map(float, self.fit.edges))) < len(self.fit.edges):
            raise ArgumentError(f"breaks has points too close for {self.basis!r}: drop one")

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        frame_count, frame_norm = int(indices[-1, 0]) + 1, frobenius(frame)
        dense = filled(indices, frame, 0, frame_count)
        defect = self.fit.error * frame_norm
        allowed = remaining_tolerance(tol, defect) - defect  # the defect may lie in the tail too
        for count in member_counts(frame_count, self.basis.max_count):
            mesh = _mesh(self.basis, self.fit.edges, count)
            values, outside = mesh.rule.project(mesh.image(self.fit, dense))
            # A tail far below the defect, or below the rounding of the projection, gains nothing.
            if outside <= max(allowed, defect / 8, count * EPS * self.fit.scale * frame_norm):
                break
        rows, values, dropped = truncated_rows(
            index_range(0, count), values, remaining_tolerance(allowed, outside)
        )
        tail = math.hypot(outside, dropped) + defect
        return Coefficients(rows, values, tail, defect, self.fit.guaranteed)
