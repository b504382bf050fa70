"""The factor itself: its options, its errors, and the way from an image to wavelets."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, final

import numpy as np

from adaptens import Factor
from adaptens.toolkit import (
    ArgumentError,
    ArgumentTypeError,
    Array,
    Bounds,
    Coefficients,
    Indices,
    PiecewisePolynomial,
    UserFunction,
)
from adaptens.toolkit.provisional import (
    EPS,
    GalerkinMatrix,
    cached_property,
    dense,
    fit_in_norm,
    optional_norm,
    sampling_caveats,
    widened,
    with_hidden_skew,
)

from ..alpert import Alpert
from ..cells import Cells
from ..galerkin import galerkin_matrix
from ..projection import ROUNDING, Projection, project, tail_allowance
from .image import image_of, moments_of
from .kernel import KernelCells
from .levels import FAR_TERMS, Level
from .spectrum import spectral_bounds

_ROUNDING = 32 * EPS  # of the matrices, relative to the kernel's L1 norm


def convolution(
    basis: Alpert,
    kernel: Any,
    causal: bool = False,
    breaks: Any = None,
    derivative_bound: Callable[[int], float] | None = None,
    norm_bound: float | None = None,
) -> Factor:
    """The factor "convolution". `kernel`, `breaks` and `derivative_bound` are about t = x - y."""
    function = UserFunction(kernel, breaks, derivative_bound, name="kernel")
    if function.values is not None:
        raise ArgumentTypeError("kernel must be a callable of t = x - y, such as lambda t: abs(t)")
    if not isinstance(causal, bool | np.bool_):
        raise ArgumentTypeError(f"causal must be True or False, not {causal!r}")
    limit, mirrored = optional_norm(norm_bound), sorted(-x for x in function.breaks)
    has_even_breaks = mirrored == list(function.breaks)
    # Exact, as the rounded length would shift a narrow kernel against the functions.
    length = Fraction(basis.domain[1]) - Fraction(basis.domain[0])
    after = _Side.of(function, length)
    if causal:
        before = _Side.of(UserFunction(0.0), length)
    elif has_even_breaks and after.formula and after.formula == function.formula(mirrored=True):
        before = after
    else:
        reflected = UserFunction(lambda t: function(-t), mirrored, derivative_bound, name="kernel")
        try:
            before = _Side.of(reflected, length)
        except ArgumentError as error:
            hint = "for t < 0, write it with abs(t), or leave that side out with causal=True"
            raise ArgumentError(f"{error}; {hint}") from None
    factor = Convolution(basis, before, after, limit)
    if limit < math.inf and (reached := factor.reached()) > limit * (1 + 1e-11):
        raise ArgumentError(
            f"norm_bound is {limit:.12g}, but the norm reaches {reached:.12g}: raise it"
        )
    return factor


@final
@dataclass(frozen=True, eq=False)
class _Side:
    """The fit of k(t) or of k(-t) for t > 0, with its `UserFunction.formula` and its caveats."""

    fit: PiecewisePolynomial
    formula: str | None
    caveats: tuple[str, ...]

    @staticmethod
    def of(function: UserFunction, length: Fraction) -> _Side:
        fit = fit_in_norm(function, (Fraction(0), length), 0.0, 1)
        return _Side(fit, function.formula(), sampling_caveats(function, "convolution"))

    def key(self) -> Hashable:
        """Equal fits are not enough: the kernels may differ by a part below rounding."""
        return self if self.formula is None else (self.formula, self.fit.edges)


@final
class Convolution(Factor):
    """v -> the integral of k(x - y) v(y) dy, from the sides `before` t = 0 and `after` it."""

    basis: Alpert

    def __init__(self, basis: Alpert, before: _Side, after: _Side, norm_bound: float) -> None:
        self.basis, self._sides, self._norm_bound = basis, (before, after), norm_bound
        self._fits = left, right = before.fit, after.fit
        self._guaranteed = left.guaranteed and right.guaranteed
        # An image has FAR_TERMS + order terms and v has order; both meet the kernel's terms.
        self._kernel = KernelCells.of(left, right, FAR_TERMS + 2 * basis.order)
        self._unit = self._kernel.unit * basis.length
        if not math.isfinite(self._unit):
            raise ArgumentError("the integral of kernel lies beyond the floats: rescale it")
        self._is_symmetric = left.edges == right.edges and np.array_equal(
            left.coefficients, right.coefficients
        )
        self._levels: dict[int, Level] = {}  # a race only computes one twice

    def _key(self) -> Hashable:
        return self.basis, self._norm_bound, *(side.key() for side in self._sides)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Convolution) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash((self.basis, *(side.formula for side in self._sides)))

    def __repr__(self) -> str:
        return f"<convolution on {self.basis!r}>"

    def caveats(self) -> tuple[str, ...]:
        return tuple(sorted({text for side in self._sides for text in side.caveats}))

    @cached_property
    def _bounds(self) -> Bounds:
        of_fit = replace(spectral_bounds(self._kernel, self._fits), symmetric=self._is_symmetric)
        bounds = widened(of_fit, self._kernel.error).scaled(self._unit)
        bounds = with_hidden_skew(bounds, self._hidden_skew)
        return replace(bounds, norm=min(bounds.norm, self._norm_bound), guaranteed=self._guaranteed)

    def bounds(self) -> Bounds:
        return self._bounds

    @property
    def _hidden_skew(self) -> float:
        """A bound of the skew part that equal fits of the two sides may miss."""
        is_in_doubt = self._guaranteed and self._sides[0].key() != self._sides[1].key()
        return (self._kernel.error + _ROUNDING) * self._unit if is_in_doubt else 0.0

    def rounding_error(self) -> float:
        return self._hidden_skew if self._bounds.symmetric else 0.0

    def reached(self) -> float:
        """A value that the norm reaches."""
        section = self.galerkin_matrix(self.basis.first(64), 0.0)
        return float(np.linalg.norm(dense(section.matrix), 2)) - section.error

    def transpose(self) -> Factor:
        before, after = self._sides
        return self if before is after else Convolution(self.basis, after, before, self._norm_bound)

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        return self._projected(indices, frame, tol).within(tol, self._guaranteed)

    def galerkin_matrix(self, indices: Indices, tol: float) -> GalerkinMatrix:
        return galerkin_matrix(
            indices, lambda frame: self._projected(indices, frame, None), self._guaranteed
        )

    def _level(self, depth: int) -> Level:
        if depth not in self._levels:
            coarser = self._level(depth - 1) if depth else None
            self._levels[depth] = Level(self._kernel, self.basis.order, coarser)
        return self._levels[depth]

    def _projected(self, indices: Indices, frame: Array, tol: float | None) -> Projection:
        """The image's wavelets. With tol=None, only those on the tree of `indices` are right."""
        v = Cells.of(indices, frame, self.basis.order)
        unit, norm = max(v.unit * self._unit, 5e-324), float(np.linalg.norm(frame / v.unit))
        error = self._kernel.error + _ROUNDING
        # The rest counts as a defect, and the tolerance goes further as a tail.
        goal = math.inf if tol is None else max(tol / unit / 16, error * norm / 4)
        # Each edge of v's leaves keeps a few leaves of the image near the threshold.
        moments, threshold = moments_of(v), goal / math.sqrt(len(v.child) + 4)
        image = image_of(v, moments, self._level, threshold)
        for _ in range(2):
            if image.rest > goal:
                threshold *= goal / image.rest / 2
                image = image_of(v, moments, self._level, threshold)
        defect = (error + image.neglected) * norm + (0.0 if tol is None else image.rest)
        # A tail far below the defect gains nothing.
        tail = math.inf if tol is None else max(tail_allowance(tol / unit, defect), defect / 8)
        projection = project(
            replace(image.cells, unit=1.0), self.basis.order, tail, floor=64 * ROUNDING
        )
        return replace(projection, defect=defect, unit=unit)
