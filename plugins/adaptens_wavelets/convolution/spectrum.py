"""Spectral bounds of a convolution on [0, 1].

| Bound | Argument |
|---|---|
| The norm | Schur's test, with step functions near the leading singular vectors as weights |
| The numerical range | It lies in the range of the real part of the kernel's Fourier transform. |
| The same, for a convex kernel | Polya: it is a sum of semidefinite hats, with weights k''. |

Each is found for the fit, in the kernel's unit.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from adaptens.toolkit import Array, Bounds, Integers, PiecewisePolynomial
from adaptens.toolkit.provisional import piece_minima

from .kernel import REMAINDER, SIZE, KernelCells, mean_sizes

_LEVELS = 11  # the kernel is taken on 2^11 cells a side, which gives about three digits
_POWER_STEPS = 12
_OUTSIDE = 1e-4  # the share of a narrow kernel that may lie outside the cells for its transform
_PADDING = 16  # the transform is sampled this much more finely than those cells' span asks
_ROUNDING = 1e-12  # of all sums and transforms here


def spectral_bounds(kernel: KernelCells, fits: Sequence[PiecewisePolynomial]) -> Bounds:
    """`fits` are those of k(-t) and k(t), which `kernel` was made from."""
    lower, upper = _transform_range(kernel)
    lower = max(lower, -sum(_concavity(fit, kernel.unit) for fit in fits) / 2)
    upper = min(upper, sum(_concavity(fit, -kernel.unit) for fit in fits) / 2)
    return Bounds(_schur_norm(kernel) + _ROUNDING, lower - _ROUNDING, upper + _ROUNDING)


def _uniform(kernel: KernelCells, nodes: Integers, polys: Array) -> tuple[Array, Array, Array]:
    """Two cells in 2^_LEVELS parts each: the means, mean sizes, and mean deviations."""
    for _ in range(_LEVELS):
        nodes, polys = kernel.bisected(nodes, polys)
    sizes = np.where(nodes < 0, mean_sizes(polys), kernel.sizes_of(nodes, SIZE))
    distances = np.hypot.reduce(polys[:, 1:], axis=1) + kernel.sizes_of(nodes, REMAINDER)
    return polys[:, 0], sizes, np.minimum(distances, 2 * sizes)


def _schur_norm(kernel: KernelCells) -> float:
    """If |K| p <= a q and |K|^T q <= b p for positive p and q, the norm is at most sqrt(a b)."""
    cells = 2**_LEVELS
    masses = _uniform(kernel, kernel.roots, kernel.polys[kernel.roots])[1] / cells
    transforms = [np.fft.rfft(m, 4 * cells) for m in (masses, masses[::-1])]

    def above(transform: Any, steps: Array) -> Array:
        # For x in one cell and t in another, x - t lies in one of two neighbours.
        larger = np.maximum(np.append(steps, 0.0), np.append(0.0, steps))
        image = np.fft.irfft(transform * np.fft.rfft(larger, 4 * cells))[cells : 2 * cells]
        return np.asarray(image + 1e-3 * image.max() + _ROUNDING)

    p, square = np.ones(cells), 1.0
    for _ in range(_POWER_STEPS):
        image = above(transforms[1], above(transforms[0], p))
        square, p = min(square, float((image / p).max())), image / image.max()
    return float(np.sqrt(square))


def _transform_range(kernel: KernelCells) -> tuple[float, float]:
    """The range of the cosine transform of a step function near the kernel, widened to match.

    On [0, 1], the operator is also a part of the convolution of period 2, whose eigenvalues are
    the transform at the multiples of pi. A narrow kernel would need too many of those.
    """
    nodes, polys, span = kernel.roots, kernel.polys[kernel.roots], 1.0
    whole = inside = float(kernel.sizes[nodes, SIZE].sum())
    while whole and (nodes >= 0).any():
        halves, on_halves = kernel.bisected(nodes, polys)
        halves, on_halves = halves[1:3], on_halves[1:3]  # those beside t = 0
        sizes = np.where(halves < 0, mean_sizes(on_halves), kernel.sizes_of(halves, SIZE))
        # Only the sizes in the tree add up exactly to their parents'.
        if ((halves < 0) & (sizes > 0)).any() or whole - span / 2 * sizes.sum() > _OUTSIDE:
            break
        nodes, polys, span, inside = halves, on_halves, span / 2, span / 2 * float(sizes.sum())
    means, _, distances = _uniform(kernel, nodes, polys)
    cells, width = 2**_LEVELS, span / 2**_LEVELS
    masses = width * (means[cells:] + means[cells - 1 :: -1])
    period = min(_PADDING * span, 1.0)
    steps = round(period / width)
    # The transform at angle / width is a function of period 2 pi over the angle, so the first
    # period holds its extremes, apart from its limit 0.
    angles = np.pi * np.arange(2 * steps) / steps
    sums = (np.exp(-0.5j * angles) * np.fft.fft(masses, 2 * steps)).real
    values = sums * np.sinc(angles / (2 * np.pi))
    margin = whole - inside + width * float(distances.sum())
    if period < 1:  # between two samples, by the transform's curvature
        margin += float(np.abs(masses) @ (np.pi * np.arange(1, cells + 1) / steps) ** 2) / 8
    return min(float(values.min()), 0.0) - margin, max(float(values.max()), 0.0) + margin


def _concavity(fit: PiecewisePolynomial, unit: float) -> float:
    """How far below 0 the numerical range of the kernel fit(|t|) / unit may reach.

    That kernel is a sum of its last value, of boxes at its jumps, and of hats (s - |t|)+ weighted
    by its second derivative at s. A hat is semidefinite with a norm of at most s^2, and a box of
    half-width s has a norm of at most 2 s. Only jumps and negative weights cost anything.
    """
    widths = fit.widths / fit.widths.sum()
    ends, count = np.cumsum(widths), fit.coefficients.shape[1]
    scales = np.sqrt(2 * np.arange(count) + 1.0)
    # In the plain Legendre polynomials, and by the position in each piece: (degrees, pieces).
    series = (fit.coefficients / unit * scales).T
    slopes = legendre.legder(series, scl=2)
    curvatures = legendre.legder(slopes, scl=2).T
    least = piece_minima(curvatures / scales[: curvatures.shape[1]])
    inside = np.maximum(-least, 0) @ (ends / widths * ends)

    def jumps(series: Array) -> Array:
        at_start = (-1.0) ** np.arange(len(series)) @ series
        return np.asarray(np.append(at_start[1:], 0.0) - series.sum(axis=0))

    steps, kinks = jumps(series), jumps(slopes / widths)
    at_edges = 2 * np.abs(steps[:-1]) @ ends[:-1] + np.maximum(-kinks, 0) @ ends**2
    return float(inside + at_edges + max(steps[-1], 0))
