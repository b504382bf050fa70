"""The samples of a kernel on panels, and the polynomials that fit them.

Each block off the diagonal, and each triangle on it, gets a least-squares polynomial under a
quadrature rule that is exact for squares of polynomials.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy

from .._linalg.rounding import EPS
from .._resources import reserve
from .._types import Array, Mask
from .kernel_fit_operator import triangle_rule
from .legendre import at_nodes, gauss, legendre_values
from .spans import Span, points_inside, span_ends
from .user_function import UserFunction

# Coefficients along each axis. A triangle's polynomial is stored on the whole square, where degree
# n magnifies rounding by 5.8^n.
COUNT = 16
NODES = 20  # along each axis; those beyond COUNT measure the misfit


@dataclass
class Samples:
    """A kernel's values, in multiples of `unit`, which is about the largest."""

    spans: list[Span]
    ends: Array  # (panels, 3)
    blocks: Array  # (panels, panels, nodes, nodes), zero on the diagonal
    triangles: Array  # (2, panels, nodes^2): k(x, y) and k(y, x) for y < x
    unit: float

    @staticmethod
    def of(function: UserFunction, spans: list[Span]) -> Samples:
        panels, ends = len(spans), span_ends(spans)
        reserve(4 * (panels * NODES) ** 2, "sampling the kernel", "give it fewer breaks")
        grid = points_inside(ends, gauss(NODES)[0])
        blocks = np.zeros((panels, panels, NODES, NODES))
        for i in range(panels if panels > 1 else 0):
            others = np.arange(panels) != i
            blocks[i, others] = function(grid[i, :, None], grid[others, None, :])
        x, y = (points_inside(ends, t) for t in triangle_rule(NODES)[:2])
        triangles = np.stack([function(x, y), function(y, x)])
        unit = math.ldexp(
            1.0, math.frexp(max(np.abs(blocks).max(), np.abs(triangles).max()))[1] - 1
        )
        return Samples(spans, ends, blocks / unit, triangles / unit, unit)

    def rounding(self) -> Array:
        """What rounding the points and values may do on each block, (panels, panels)."""
        # A formula such as k(x - y) rounds relative to the larger of the two points.
        spread = np.ptp(self.blocks, axis=(2, 3)) + np.diag(np.ptp(self.triangles, axis=2).max(0))
        distance, widths = np.abs(self.ends[:, :2]).max(axis=1), self.ends[:, 2]
        conditioning = np.maximum.outer(distance, distance) / np.maximum.outer(widths, widths)
        in_formula = 2 * EPS * spread * np.minimum(conditioning, 1e9)
        return np.asarray(8 * EPS + np.maximum(in_formula, self.misplacement(1e9)))

    def sizes(self) -> Array:
        """The largest size of a value on each block, or the mean of those if that is larger."""
        on_diagonal = np.diag(np.abs(self.triangles).max(axis=(0, 2)))
        peaks = np.abs(self.blocks).max(axis=(2, 3)) + on_diagonal
        shares = self.ends[:, 2] / self.ends[:, 2].sum()
        return np.asarray(np.maximum(peaks, shares @ peaks @ shares))

    def misplacement(self, most: float) -> Array:
        """What rounding the points alone may do. A panel counts as `most` widths from 0 at most."""
        conditioning = np.minimum(np.abs(self.ends[:, :2]).max(axis=1) / self.ends[:, 2], most)
        along_x, along_y = (np.ptp(self.blocks, axis=axis).max(axis=2) for axis in (2, 3))
        along_x += np.diag(np.ptp(self.triangles, axis=2).max(axis=0))
        return np.asarray(2 * EPS * (along_x * conditioning[:, None] + along_y * conditioning))

    def symmetrise(self) -> tuple[bool, Array]:
        """Make k(x, y) = k(y, x) if that holds to rounding: whether it does, and the changes."""
        mirrored = self.blocks.transpose(1, 0, 3, 2)
        gaps = np.abs(self.blocks - mirrored).max(axis=(2, 3))
        gaps += np.diag(np.ptp(self.triangles, axis=0).max(axis=1))
        if (gaps > 16 * EPS * self.sizes()).any():
            return False, np.zeros_like(gaps)
        self.blocks = (self.blocks + mirrored) / 2
        self.triangles[:] = self.triangles.mean(axis=0)
        return True, gaps / 2

    def directional_misfit(self) -> Array:
        """On block (i, j), the misfit that shortening panel i would lower."""
        phi, weights = at_nodes(NODES, NODES), gauss(NODES)[1]
        high, roots = phi[:, COUNT:].T * weights, np.sqrt(weights)
        along_x = np.linalg.norm((high @ self.blocks) * roots, axis=(2, 3))
        along_y = np.linalg.norm((high @ self.blocks.mT) * roots, axis=(2, 3))
        return np.maximum(along_x, along_y.T) + np.diag(self._on_triangles(COUNT)[1])  # type: ignore[no-any-return]

    def fit(self) -> tuple[Array, Array, Array]:
        """The blocks and jumps of a `KernelFit`, and the root mean square misfit on each block."""
        phi, weights = at_nodes(NODES, NODES), gauss(NODES)[1]
        full = (phi.T * weights) @ self.blocks @ (phi.T * weights).T
        degrees = np.maximum(*np.indices((NODES, NODES)))
        for count in range(1, COUNT + 1):  # higher degrees would hold only rounding
            triangles, on_diagonal = self._on_triangles(count)
            if on_diagonal.max() <= 8 * EPS or count == COUNT:
                misfit = np.linalg.norm(full[:, :, degrees >= count], axis=2) + np.diag(on_diagonal)
                if misfit.max() <= 8 * EPS:
                    break
        blocks, diagonal = full[:, :, :count, :count], np.arange(len(full))
        blocks[diagonal, diagonal] = triangles[1].mT
        # A polynomial that is large beyond its triangle costs digits.
        size = np.abs(triangles).sum(axis=(2, 3)).max(axis=0)
        misfit += np.diag(np.where(size > 64, EPS * size, 0.0))
        return blocks.swapaxes(1, 2).copy(), triangles[0] - triangles[1].mT, misfit

    def finer_misfit(
        self, function: UserFunction, fit: tuple[Array, Array], chosen: Mask, nodes: int
    ) -> Array:
        """The misfit of the blocks and jumps `fit` at more nodes, on the chosen blocks alone."""
        (blocks, jumps), misfit = fit, np.zeros(chosen.shape)
        phi, roots = at_nodes(nodes, jumps.shape[1]), np.sqrt(gauss(nodes)[1])
        grid = points_inside(self.ends, gauss(nodes)[0])
        *triangle, weights = triangle_rule(nodes)
        at_u, at_v = (legendre_values(t, jumps.shape[1]) for t in triangle)
        for i, row in enumerate(chosen & ~np.eye(len(chosen), dtype=bool)):
            if row.any():
                values = function(grid[i, :, None], grid[row, None, :]) / self.unit
                values -= phi @ blocks[i, :, row] @ phi.T
                misfit[i, row] = np.linalg.norm(values * np.outer(roots, roots), axis=(1, 2))
            if chosen[i, i]:
                u, v = (points_inside(self.ends[[i]], t)[0] for t in triangle)
                polys = np.stack([blocks[i, :, i] + jumps[i], blocks[i, :, i].T])
                values = np.stack([function(u, v), function(v, u)]) / self.unit
                values -= np.sum((at_u @ polys) * at_v, axis=2)
                misfit[i, i] = np.sqrt(values**2 @ weights).max()
        return misfit

    def operator_norm(self, sizes: Array) -> float:
        """A bound for a kernel of these root mean squares on the blocks, relative to the domain."""
        roots = np.sqrt(self.ends[:, 2] / self.ends[:, 2].sum())
        if not np.isfinite(sizes).all():
            return math.inf
        return float(np.linalg.norm(sizes * np.outer(roots, roots), 2))

    def mean_size(self) -> float:
        """The mean of |kernel|."""
        weights, shares = gauss(NODES)[1], self.ends[:, 2] / self.ends[:, 2].sum()
        on_diagonal = np.abs(self.triangles).mean(axis=0) @ triangle_rule(NODES)[2]
        means = np.abs(self.blocks) @ weights @ weights + np.diag(on_diagonal)
        return float(shares @ means @ shares)

    def _on_triangles(self, count: int) -> tuple[Array, Array]:
        """Polynomials of total degree below `count`, (2, panels, count, count), and misfits."""
        size = count * (count + 1) // 2
        i, j, design, q, r = _triangle_design()
        values = (self.triangles * np.sqrt(triangle_rule(NODES)[2])).reshape(-1, len(q)).T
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
    x, y, weights = triangle_rule(NODES)
    i, j = np.array([(i, total - i) for total in range(COUNT) for i in range(total + 1)]).T
    design = legendre_values(x, COUNT)[:, i] * legendre_values(y, COUNT)[:, j]
    design *= np.sqrt(weights)[:, None]
    return i, j, design, *np.linalg.qr(design)
