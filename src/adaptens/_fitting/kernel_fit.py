"""Fitting a kernel k(x, y) that is smooth between its breaks and on either side of x = y.

Both axes are cut into the same intervals, the panels. A pair of panels is a block, and a block on
the diagonal is split into two triangles. The panels are chosen from the derivative bounds or, if
there are none, by bisecting where the samples are rough.

Each block off the diagonal, and each triangle on it, gets a least-squares polynomial q under a
quadrature rule that is exact for squares of polynomials. If any such polynomial is within E of k,
then q is within 2 E + its misfit, in root mean square. Weighted by the panels' widths, these errors
form a matrix whose norm bounds the error of the operator.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import scipy

from .._checks import real_number
from .._errors import ArgumentError, ArgumentTypeError
from .._linalg.rounding import EPS
from .._resources import reserve
from .._types import Array
from .caveats import close_breaks_caveat, sampling_caveats
from .kernel_fit_operator import KernelFit, triangle_rule
from .legendre import at_nodes, gauss, legendre_values
from .spans import Span, cut_span, holds_no_float, points_inside, smooth_spans, span_ends
from .user_function import UserFunction

# Coefficients along each axis. A triangle's polynomial is stored on the whole square, where degree
# n magnifies rounding by 5.8^n.
_COUNT = 16
_NODES = 20  # along each axis; those beyond _COUNT measure the misfit
_MAX_PANELS = 64  # unless the breaks ask for more; memory and work grow with the square
_MAX_BREAKS = 255  # the samples on 256 panels take 200 MiB
_MAX_ROUNDS = 40  # bisections of a panel, down to 1e-12 of its width
_ORDINARY_ROUNDING = 32 * EPS  # of samples, in the worst case; the solver's allowance covers it
# Edges are dyadic, for wavelets. Moving one by 2^-120 changes the operator by about 2^-60.
_EDGE_BITS = 120


def fit_kernel(
    kernel: Any,
    domain: tuple[float, float],
    breaks: Any = None,
    derivative_bound: Callable[[int], float] | None = None,
    norm_bound: float | None = None,
) -> KernelFit:
    """The operator v -> integral of kernel(x, y) v(y) dy, to rounding where 64 panels allow it.

    Args:
        kernel: A callable or a number. It may have a kink or a jump on the diagonal.
        domain: The range of both x and y.
        breaks: The values of x or y at which the kernel is not smooth.
        derivative_bound: For each n, a bound of all n-th partial derivatives, off the diagonal
            and between the breaks. Without it the error is an estimate.
        norm_bound: A bound of the operator's norm.
    """
    function = UserFunction(kernel, breaks, derivative_bound, name="kernel")
    if function.values is not None:
        raise ArgumentTypeError("kernel must be a callable of x and y, such as np.minimum")
    limit = math.inf if norm_bound is None else real_number("norm_bound", norm_bound, minimum=0.0)
    low, high = exact_domain = Fraction(domain[0]), Fraction(domain[1])
    spans = smooth_spans(function, domain)
    if len(spans) > _MAX_BREAKS + 1:
        raise ArgumentError(f"breaks has {len(spans) - 1} points; a kernel takes {_MAX_BREAKS}")
    bounds = np.array([function.derivative_bound(n) for n in range(1, _COUNT + 1)])
    proved = bool(np.isfinite(bounds).any())
    samples = _Samples.of(function, spans)
    if proved:
        samples = _cut_by_bounds(function, samples, exact_domain, bounds)
    else:
        samples = _cut_by_misfit(function, samples, exact_domain)
    symmetric = samples.symmetrise()
    blocks, jumps, misfit = samples.fit()
    counted = np.where(misfit > 8 * EPS * samples.peaks(), misfit, 0.0)
    # Without derivative bounds, 4 is a margin for what the samples miss.
    errors = counted + 2 * _best_errors(samples, bounds, misfit) if proved else 4 * counted
    misplacement = samples.misplacement(1 / EPS)
    errors += np.where(misplacement > _ORDINARY_ROUNDING, misplacement, 0.0)

    # Moving an edge to the grid changes the kernel on two thin strips.
    exact = [(edge - low) / (high - low) for edge in [low, *(b for _, b in samples.spans)]]
    edges = tuple(Fraction(round(edge * 2**_EDGE_BITS), 2**_EDGE_BITS) for edge in exact)
    if len(set(edges)) < len(edges):
        raise ArgumentError("breaks has points closer than 1e-36 of the domain's length: drop one")
    moved = sum(a != b for a, b in zip(exact, edges, strict=True))
    roots = np.sqrt(samples.ends[:, 2] / float(high - low))
    error = float(np.linalg.norm(errors * np.outer(roots, roots), 2))
    error += 4 * math.sqrt(moved / 2**_EDGE_BITS)
    scale = samples.unit * float(high - low)
    caveats = sampling_caveats(function, max_order=_COUNT)
    if holds_no_float(samples.ends).any():
        caveats += (close_breaks_caveat(function),)
    fit = KernelFit(
        edges, blocks, jumps, scale, scale * error, symmetric, not caveats, limit, caveats
    )
    if norm_bound is not None and fit.reached() > limit * (1 + 1e-11):
        raise ArgumentError(
            f"norm_bound is {limit:.12g}, but the norm reaches {fit.reached():.12g}: raise it"
        )
    return fit


@dataclass
class _Samples:
    """A kernel's values, in multiples of `unit`, which is about the largest."""

    spans: list[Span]
    ends: Array  # (panels, 3)
    blocks: Array  # (panels, panels, nodes, nodes), zero on the diagonal
    triangles: Array  # (2, panels, nodes^2): k(x, y) and k(y, x) for y < x
    unit: float

    @staticmethod
    def of(function: UserFunction, spans: list[Span]) -> _Samples:
        panels, ends = len(spans), span_ends(spans)
        reserve(4 * (panels * _NODES) ** 2, "sampling the kernel", "give it fewer breaks")
        grid = points_inside(ends, gauss(_NODES)[0])
        blocks = np.zeros((panels, panels, _NODES, _NODES))
        for i in range(panels if panels > 1 else 0):
            others = np.arange(panels) != i
            blocks[i, others] = function(grid[i, :, None], grid[others, None, :])
        x, y = (points_inside(ends, t) for t in triangle_rule(_NODES)[:2])
        triangles = np.stack([function(x, y), function(y, x)])
        unit = math.ldexp(
            1.0, math.frexp(max(np.abs(blocks).max(), np.abs(triangles).max()))[1] - 1
        )
        return _Samples(spans, ends, blocks / unit, triangles / unit, unit)

    def rounding(self) -> Array:
        """What rounding the points and values may do on each block, (panels, panels)."""
        # A formula such as k(x - y) rounds relative to the larger of the two points.
        spread = np.ptp(self.blocks, axis=(2, 3)) + np.diag(np.ptp(self.triangles, axis=2).max(0))
        distance, widths = np.abs(self.ends[:, :2]).max(axis=1), self.ends[:, 2]
        conditioning = np.maximum.outer(distance, distance) / np.maximum.outer(widths, widths)
        in_formula = 2 * EPS * spread * np.minimum(conditioning, 1e9)
        return np.asarray(8 * EPS + np.maximum(in_formula, self.misplacement(1e9)))

    def peaks(self) -> Array:
        """The largest size of a value on each block, (panels, panels)."""
        on_diagonal = np.diag(np.abs(self.triangles).max(axis=(0, 2)))
        return np.asarray(np.abs(self.blocks).max(axis=(2, 3)) + on_diagonal)

    def misplacement(self, most: float) -> Array:
        """What rounding the points alone may do. A panel counts as `most` widths from 0 at most."""
        conditioning = np.minimum(np.abs(self.ends[:, :2]).max(axis=1) / self.ends[:, 2], most)
        along_x, along_y = (np.ptp(self.blocks, axis=axis).max(axis=2) for axis in (2, 3))
        along_x += np.diag(np.ptp(self.triangles, axis=2).max(axis=0))
        return np.asarray(2 * EPS * (along_x * conditioning[:, None] + along_y * conditioning))

    def symmetrise(self) -> bool:
        """Whether k(x, y) = k(y, x) to rounding. If so, it is made exact."""
        mirrored = self.blocks.transpose(1, 0, 3, 2)
        gaps = np.abs(self.blocks - mirrored).max(axis=(2, 3))
        gaps += np.diag(np.ptp(self.triangles, axis=0).max(axis=1))
        # Relative to the block, or to the kernel's mean size: a narrow peak excuses nothing else.
        peaks, shares = self.peaks(), self.ends[:, 2] / self.ends[:, 2].sum()
        if (gaps > 16 * EPS * np.maximum(peaks, shares @ peaks @ shares)).any():
            return False
        self.blocks = (self.blocks + mirrored) / 2
        self.triangles[:] = self.triangles.mean(axis=0)
        return True

    def directional_misfit(self) -> Array:
        """On block (i, j), the misfit that shortening panel i would lower."""
        phi, weights = at_nodes(_NODES, _NODES), gauss(_NODES)[1]
        high, roots = phi[:, _COUNT:].T * weights, np.sqrt(weights)
        along_x = np.linalg.norm((high @ self.blocks) * roots, axis=(2, 3))
        along_y = np.linalg.norm((high @ self.blocks.mT) * roots, axis=(2, 3))
        return np.maximum(along_x, along_y.T) + np.diag(self._on_triangles(_COUNT)[1])  # type: ignore[no-any-return]

    def fit(self) -> tuple[Array, Array, Array]:
        """The blocks and jumps of a `KernelFit`, and the root mean square misfit on each block."""
        phi, weights = at_nodes(_NODES, _NODES), gauss(_NODES)[1]
        full = (phi.T * weights) @ self.blocks @ (phi.T * weights).T
        degrees = np.maximum(*np.indices((_NODES, _NODES)))
        for count in range(1, _COUNT + 1):  # higher degrees would hold only rounding
            triangles, on_diagonal = self._on_triangles(count)
            if on_diagonal.max() <= 8 * EPS or count == _COUNT:
                misfit = np.linalg.norm(full[:, :, degrees >= count], axis=2) + np.diag(on_diagonal)
                if misfit.max() <= 8 * EPS:
                    break
        blocks, diagonal = full[:, :, :count, :count], np.arange(len(full))
        blocks[diagonal, diagonal] = triangles[1].mT
        # A polynomial that is large beyond its triangle costs digits.
        size = np.abs(triangles).sum(axis=(2, 3)).max(axis=0)
        misfit += np.diag(np.where(size > 64, EPS * size, 0.0))
        return blocks.swapaxes(1, 2).copy(), triangles[0] - triangles[1].mT, misfit

    def _on_triangles(self, count: int) -> tuple[Array, Array]:
        """Polynomials of total degree below `count`, (2, panels, count, count), and misfits."""
        size = count * (count + 1) // 2
        i, j, design, q, r = _triangle_design()
        values = (self.triangles * np.sqrt(triangle_rule(_NODES)[2])).reshape(-1, len(q)).T
        coefficients, misfit = np.zeros((size, values.shape[1])), values
        for _ in range(2):  # the second pass is a step of iterative refinement
            coefficients += scipy.linalg.solve_triangular(r[:size, :size], q[:, :size].T @ misfit)
            misfit = values - design[:, :size] @ coefficients
        polys = np.zeros((values.shape[1], count, count))
        polys[:, i[:size], j[:size]] = coefficients.T
        worst = np.linalg.norm(misfit, axis=0).reshape(2, -1).max(axis=0)
        return polys.reshape(2, -1, count, count), worst


@cache
def _triangle_design() -> tuple[Any, Any, Array, Array, Array]:
    """The degrees i and j by rising sum, phi_i(x) phi_j(y) at the weighted nodes, and its QR."""
    x, y, weights = triangle_rule(_NODES)
    i, j = np.array([(i, total - i) for total in range(_COUNT) for i in range(total + 1)]).T
    design = legendre_values(x, _COUNT)[:, i] * legendre_values(y, _COUNT)[:, j]
    design *= np.sqrt(weights)[:, None]
    return i, j, design, *np.linalg.qr(design)


def _taylor_roots(bounds: Array, unit: float) -> tuple[Array, Array]:
    """n and c: on a square of side h, Taylor's polynomial of n terms errs by (c h)^n at most."""
    n = np.arange(1.0, _COUNT + 1)
    return n, bounds ** (1 / n) / np.cumprod(n) ** (1 / n) / unit ** (1 / n)


def _cut_by_bounds(
    function: UserFunction, samples: _Samples, domain: Span, bounds: Array
) -> _Samples:
    """Cut the panels until Taylor's remainder is at rounding, or they reach their limit."""
    n, roots = _taylor_roots(bounds, samples.unit)
    # Cutting at dyadic points makes parts up to 7% wider.
    needed = np.minimum(1.07 * samples.ends[:, 2] * (roots / EPS ** (1 / n)).min(), 1e9)
    parts = np.maximum(np.ceil(needed * min(1, _MAX_PANELS / max(needed.sum(), 1))), 1)
    if parts.max() == 1:
        return samples
    pairs = zip(samples.spans, parts.astype(int).tolist(), strict=True)
    return _Samples.of(function, [part for span, k in pairs for part in cut_span(span, k, domain)])


def _best_errors(samples: _Samples, bounds: Array, misfit: Array) -> Array:
    """For each block, how close some polynomial is to the kernel. Refuses a larger misfit."""
    n, roots = _taylor_roots(bounds, samples.unit)
    sides = np.maximum.outer(samples.ends[:, 2], samples.ends[:, 2])
    with np.errstate(over="ignore"):
        taylor = (roots * sides[:, :, None]) ** n
    # Off the diagonal, interpolate at Chebyshev's points; their Lebesgue constant is below 3.
    best = (taylor * (8 / 4**n)).min(axis=2)
    np.fill_diagonal(best, taylor.min(axis=2).diagonal())
    excess = misfit - best - 1e3 * samples.rounding()
    if excess.max() > 0:
        x, y = samples.ends[list(divmod(int(excess.argmax()), len(best))), :2].mean(axis=1)
        raise ArgumentError(
            f"the values of kernel around ({x:.6g}, {y:.6g}) contradict derivative_bound: "
            "correct it, or add the missing point to breaks"
        )
    return np.minimum(best, 1e100)  # type: ignore[no-any-return]


def _cut_by_misfit(function: UserFunction, samples: _Samples, domain: Span) -> _Samples:
    """Bisect the panels on which the kernel is rough, the roughest first."""
    length = float(domain[1] - domain[0])
    for _ in range(_MAX_ROUNDS):
        misfit, roots = samples.directional_misfit(), np.sqrt(samples.ends[:, 2] / length)
        significant = np.where(misfit > samples.rounding(), misfit, 0)
        weight = np.linalg.norm(significant * roots, axis=1) * roots
        weight[samples.ends[:, 2] < np.abs(samples.ends[:, :2]).max(axis=1) / 2**36] = 0
        worst = np.argsort(-weight, kind="stable")[: max(_MAX_PANELS - len(weight), 0)]
        split = set(worst[weight[worst] > max(EPS, 1e-3 * weight.max())].tolist())
        if not split:
            break
        cut = [cut_span(span, 1 + (i in split), domain) for i, span in enumerate(samples.spans)]
        samples = _Samples.of(function, [span for parts in cut for span in parts])
    return samples
