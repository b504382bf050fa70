"""A continuous distribution of SciPy's, as a density on an interval with cells for quadrature.

The coordinate t runs from 0 to 1 over the interval. The cells shrink geometrically towards both
ends, so a density that is analytic inside is integrated to rounding, whatever power it has at an
end. The last cells are as narrow as the spacing of floats. Each cell gets its exact probability.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, final

import numpy as np
import scipy

from adaptens.toolkit import ArgumentError, ArgumentTypeError, Array, gauss, real_number
from adaptens.toolkit.provisional import NEAR_UNDERFLOW

_GRADING = 4.0 ** -np.arange(1, 26)
_TAILS = (1e-100, 1e-50, 1e-25, 1e-12)  # an infinite end is cut at the first that SciPy can invert
_HEAVY = 3.9  # growth of a tail's length, at which polynomials cease to be dense in L2
_LARGEST_PROVED_SHAPE = 100  # of a beta law; beyond, even `root_density` may underflow
# If both shapes are smaller, the cdf is nearly flat, and the inner cells' masses lose their digits.
_LEAST_PROVED_SHAPE = 0.1
_SMALLEST_SHAPE = 1e-10  # below, the masses of the inner cells are lost in rounding
_MOST_CUTS = 600  # for the kinks and jumps of a density


@final
class Law:
    """From a frozen distribution, or from the list [name, *shapes, loc, scale] that files hold.

    Attributes:
        description: That list or, for a class that SciPy does not name, the distribution.
        domain: The support, with infinite ends cut off.
        stretch: How far rounding has moved an end of `domain`, relative to its length.
        is_proved: Whether the density is known to be analytic, so that quadrature is exact.
        cuts: The ends of the cells.
    """

    def __init__(self, given: Any) -> None:
        family, shapes, loc, scale = _taken_apart(given)
        name = getattr(family, "name", "")
        is_named = type(getattr(scipy.stats, str(name), None)) is type(family)
        self.description = [name, *shapes, loc, scale] if is_named else given
        if is_named and name == "beta" and 0 < min(shapes) < _SMALLEST_SHAPE:
            raise ArgumentError(
                f"distribution has the shape {min(shapes):g}, which puts nearly all its mass on "
                f'the ends: take shapes of {_SMALLEST_SHAPE:g} or more, or basis("finite")'
            )
        self._standard = family(*shapes)
        with np.errstate(all="ignore"):
            self._low, self._high = _finite_support(self._standard)
        self.domain = loc + scale * self._low, loc + scale * self._high
        if not (self.domain[0] < self.domain[1] and math.isfinite(self.domain[1] - self.domain[0])):
            raise ArgumentError(
                f"distribution has the support {self.domain}: give it valid shapes, and scale > 0"
            )
        exact = (Fraction(loc) + Fraction(scale) * Fraction(end) for end in (self._low, self._high))
        moved = max(abs(Fraction(x) - y) for x, y in zip(self.domain, exact, strict=True))
        self.stretch = float(moved / Fraction(self.domain[1] - self.domain[0]))
        self.is_proved = is_named and (
            name in ("uniform", "loguniform", "reciprocal")
            or (name == "beta" and _LEAST_PROVED_SHAPE <= max(shapes) <= _LARGEST_PROVED_SHAPE)
        )
        # SciPy subtracts logarithms for a log-uniform law, which costs a narrow one its digits.
        # Its density is proportional to 1 / (t + pole).
        is_logarithmic = is_named and name in ("loguniform", "reciprocal")
        pole = self._low / (self._high - self._low)
        self._pole = pole if is_logarithmic and pole > 1e-200 else None
        self.cuts = np.unique([0.0, *_GRADING, 0.5, *(1 - _GRADING), 1.0])
        if not self.is_proved:
            self._cut_where_rough()

    def _points(self, t: Array) -> Array:
        return np.where(t < 1, self._low + (self._high - self._low) * t, self._high)

    def density(self, t: Array) -> Array:
        """With respect to dt. In the last cell at either end, it is kept finite."""
        inside = np.clip(t, _GRADING[-1] / 2, 1 - _GRADING[-1] / 2)
        if self._pole:
            return np.asarray(1 / (math.log1p(1 / self._pole) * (inside + self._pole)))
        with np.errstate(all="ignore"):
            values = (self._high - self._low) * self._standard.pdf(self._points(inside))
        return np.asarray(np.nan_to_num(values, posinf=1e100))

    def root_density(self, t: Array) -> Array:
        """It stays a float where the density underflows, and members of high degree still live."""
        roots = np.sqrt(self.density(t))
        if self.is_proved and (is_faint := roots**2 < NEAR_UNDERFLOW).any():
            x = self._points(np.clip(t[is_faint], _GRADING[-1] / 2, 1 - _GRADING[-1] / 2))
            roots[is_faint] = np.exp(self._standard.logpdf(x) / 2) * (self._high - self._low) ** 0.5
        return roots

    def masses(self, edges: Array) -> Array:
        """The probabilities between these ascending t. Small ones keep their digits."""
        if self._pole:
            ratios = np.diff(edges).clip(0.0) / (edges[:-1] + self._pole)
            return np.asarray(np.log1p(ratios) / math.log1p(1 / self._pole))
        x = self._points(edges)
        with np.errstate(all="ignore"):
            below, above = self._standard.cdf(x), self._standard.sf(x)
        masses: Array = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
        return masses.clip(0.0)

    def _cut_where_rough(self) -> None:
        """Bisect the cells on which quadrature misses the probability, the worst first."""
        nodes, weights = gauss(24)
        for _ in range(40):
            widths = np.diff(self.cuts)
            masses = widths * (
                self.density(self.cuts[:-1, None] + widths[:, None] * nodes) @ weights
            )
            # A cell's mass is corrected, so what remains is that of moving it across the cell.
            errors = np.abs(masses - self.masses(self.cuts)) * widths
            rough = np.flatnonzero(errors > max(1e-15, 1e-3 * errors.max()))
            if not len(rough) or len(self.cuts) + len(rough) > _MOST_CUTS:
                return
            self.cuts = np.union1d(self.cuts, self.cuts[rough] + widths[rough] / 2)


def _taken_apart(given: Any) -> tuple[Any, list[float], float, float]:
    """The family, its shapes, loc and scale."""
    family, args = getattr(given, "dist", None), getattr(given, "args", ())
    if isinstance(given, list | tuple) and given and isinstance(given[0], str):
        family, args = getattr(scipy.stats, given[0], None), tuple(given[1:])
    if isinstance(family, scipy.stats.rv_discrete):
        raise ArgumentError(
            'distribution is discrete: use basis("finite", weights=...) with its probabilities'
        )
    if not isinstance(family, scipy.stats.rv_continuous):
        raise ArgumentTypeError(
            "distribution must be a frozen continuous distribution, such as "
            f"scipy.stats.beta(2, 3), not {given!r:.60}"
        )
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    values = {"loc": 0.0, "scale": 1.0, **dict(zip(names, args, strict=False))}
    values |= getattr(given, "kwds", {})
    *shapes, loc, scale = (
        real_number(f"{name} of distribution", values.get(name)) for name in names
    )
    return family, shapes, loc, scale


def _finite_support(law: Any) -> tuple[float, float]:
    ends = []
    for end, inverse in zip(law.support(), (law.ppf, law.isf), strict=True):
        for tail in _TAILS if math.isinf(end) else ():
            if math.isfinite(end := inverse(tail)):
                if abs(end - law.median()) > _HEAVY * abs(inverse(math.sqrt(tail)) - law.median()):
                    raise ArgumentError(
                        "distribution has so heavy a tail that polynomials cannot approximate "
                        "functions under it: truncate it, or write the parameter as a function "
                        "of a normal or a uniform one"
                    )
                break
        ends.append(float(end))
    return ends[0], ends[1]
