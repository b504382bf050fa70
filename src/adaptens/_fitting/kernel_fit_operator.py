"""An integral operator on [0, 1] whose kernel is a polynomial on each block and triangle.

The image of a piecewise polynomial is one too, and is computed exactly. The argument's moments on
each panel give the part from the blocks. The jump across the diagonal adds a Volterra operator
within each panel: running sums of the moments, and an integral within each segment.

The spectral bounds are those of a Galerkin matrix, widened by what it misses and by the error of
the fit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import Any, final

import numpy as np

from .._caching import cached_property
from .._linalg.bounds import Bounds, with_hidden_skew
from .._linalg.rounding import EPS
from .._resources import count_operations, reserve
from .._types import Array, Integers
from .identity import fit_identifies
from .legendre import at_nodes, gauss, legendre_values

# The Galerkin space has about this many segments, with this many polynomials on each. A larger one
# gives sharper bounds, at a cost that grows with the cube of its size.
_GALERKIN_SEGMENTS = 24
_GALERKIN_COUNT = 16


@final
@dataclass(frozen=True, eq=False)
class KernelFit:
    """`scale` times the operator with a piecewise polynomial kernel, in relative positions.

    With phi the Legendre polynomials of a panel, the kernel is phi(x) @ blocks[i, :, j] @ phi(y)
    on the panels i and j. If i = j and y < x, phi(x) @ jumps[i] @ phi(y) is added.

    Attributes:
        edges: The ends of the panels, dyadic numbers from 0 to 1.
        blocks: Shape (panels, n, panels, n).
        jumps: Shape (panels, n, n), of total degree below n.
        error: A bound of the distance from the true operator, in the operator norm.
        guaranteed: Whether `error` is proved, from a record or from derivative bounds.
        norm_bound: A bound of the true operator's norm, if the user knows one.
        caveats: Sentences that say why `error` is not proved.
        formulas: `UserFunction.formula` of k(x, y) and of k(y, x).
    """

    edges: tuple[Fraction, ...]
    blocks: Array
    jumps: Array
    scale: float
    error: float
    symmetric: bool
    guaranteed: bool
    norm_bound: float = math.inf
    caveats: tuple[str, ...] = ()
    formulas: tuple[str | None, str | None] = (None, None)
    _mirrored: bool = False  # tells a symmetric fit of k(x, y) from the same fit of k(y, x)

    @cached_property
    def widths(self) -> Array:
        """The width of each panel."""
        return np.array([float(b - a) for a, b in pairwise(self.edges)])

    def transposed(self) -> KernelFit:
        """The fit of the adjoint."""
        formulas = self.formulas[::-1]
        if self.symmetric:
            # Only the formula can rule out a skew part below rounding, which F - F.T must not lose.
            if formulas[0] is not None and formulas == self.formulas:
                return self
            return replace(self, formulas=formulas, _mirrored=not self._mirrored)
        blocks, diagonal = self.blocks.copy(), np.arange(len(self.jumps))
        blocks[diagonal, :, diagonal] += self.jumps
        jumps = -self.jumps.swapaxes(1, 2)
        blocks = blocks.transpose(2, 3, 0, 1).copy()
        return replace(self, blocks=blocks, jumps=jumps, formulas=formulas)

    def apply(self, panel: Integers, widths: Array, polys: Array) -> Array:
        """The exact images of r piecewise polynomials, (segments, count + n, r).

        Args:
            panel: The panel that each segment lies in. Segments tile [0, 1] from left to right.
            widths: The width of each segment.
            polys: Legendre coefficients on each segment, (segments, count, r); the first is the
                mean.
        """
        segments, count, rank = polys.shape
        panels, n = self.jumps.shape[:2]
        size = count + n
        reserve(segments * size * (4 * rank + 2 * size), "applying a kernel")
        count_operations(2 * segments * size * (size * (n + 3 * rank) + 3 * n * rank))
        nodes, weights = gauss(size)
        spans = [
            slice(*ends) for ends in pairwise(np.searchsorted(panel, range(panels + 1)).tolist())
        ]
        phi = legendre_values(self._positions(spans, widths, nodes), n)  # (segments, size, n)
        v = (at_nodes(size, count) @ polys) * widths[:, None, None]
        moments = (phi.swapaxes(1, 2) * weights) @ v  # (segments, n, r)
        totals = np.add.reduceat(moments, [span.start for span in spans])
        smooth = np.tensordot(self.blocks, totals, 2)
        image = np.empty(v.shape)
        for span, jump, from_blocks in zip(spans, self.jumps, smooth, strict=True):
            before = np.zeros_like(moments[span])
            np.cumsum(moments[span][:-1], axis=0, out=before[1:])
            local = (phi[span] @ jump @ phi[span].swapaxes(1, 2)) * _integration(size)
            image[span] = phi[span] @ (from_blocks + jump @ before) + local @ v[span]
        return (self.scale * at_nodes(size, size).T * weights) @ image

    def _positions(self, spans: list[slice], widths: Array, nodes: Array) -> Array:
        """Each segment's nodes, relative to its panel."""
        t = np.empty((len(widths), len(nodes)))
        for span, panel_width in zip(spans, self.widths, strict=True):
            relative_widths = widths[span, None] / panel_width
            right_ends = np.cumsum(relative_widths, axis=0, dtype=np.longdouble)
            t[span] = right_ends - relative_widths * (1 - nodes)
        return t

    @cached_property
    def bounds(self) -> Bounds:
        """Spectral bounds of the true operator.

        Those of a Galerkin matrix are off by about the square of what that matrix misses.
        """
        norm, lower, upper = self._galerkin
        missed = self._missed(self.jumps)
        missed_symmetric = self._missed((self.jumps - self.jumps.swapaxes(1, 2)) / 2)
        margin = self.error + 2.0**-48 * norm  # the eigenvalues may err by 16 roundings
        bounds = Bounds(
            min(_widened(norm, missed) + margin, self.norm_bound),
            -_widened(-lower, missed_symmetric) - margin,
            _widened(upper, missed_symmetric) + margin,
            self.symmetric,
            guaranteed=self.guaranteed,
        )
        return with_hidden_skew(bounds, self.hidden_skew)

    @property
    def hidden_skew(self) -> float:
        """A bound of the skew part that a symmetric fit misses, if there is a proof to keep."""
        is_own_mirror = self.formulas[0] is not None and self.formulas[0] == self.formulas[1]
        if is_own_mirror or not (self.symmetric and self.guaranteed):
            return 0.0
        return self.error + 8 * EPS * self.scale  # a misfit this small has passed for rounding

    def reached(self) -> float:
        """A value that the true operator's norm reaches, apart from rounding."""
        return self._galerkin[0] - self.error

    @cached_property
    def _mesh(self) -> tuple[Integers, Array, int]:
        """The Galerkin space: the segments' panels, their widths, and the polynomials on each."""
        parts = np.ceil(self.widths * _GALERKIN_SEGMENTS).astype(np.int64)
        count = max(self.jumps.shape[1], _GALERKIN_COUNT if parts.sum() <= 64 else 4)
        return np.repeat(np.arange(len(parts)), parts), np.repeat(self.widths / parts, parts), count

    @cached_property
    def _galerkin(self) -> tuple[float, float, float]:
        """The Galerkin matrix's norm, and the ends of its numerical range."""
        panel, widths, count = self._mesh
        size = len(widths) * count
        reserve(12 * size**2, "the spectral bounds of a kernel", "give it fewer breaks")
        roots = np.sqrt(widths)[:, None, None]
        members = np.eye(size).reshape(-1, count, size) / roots
        matrix = (self.apply(panel, widths, members)[:, :count] * roots).reshape(size, size)
        lower, upper = np.linalg.eigvalsh((matrix + matrix.T) / 2)[[0, -1]].tolist()
        norm = max(-lower, upper) if self.symmetric else float(np.linalg.norm(matrix, 2))
        return norm, lower, upper

    def _missed(self, jumps: Array) -> float:
        """A bound of the distance between the operator and its Galerkin matrix.

        They differ only on each segment's own square, by what the projection leaves of the jump.
        So the distance is at most the largest Hilbert-Schmidt norm of such a remainder.
        """
        panel, widths, count = self._mesh
        n = jumps.shape[1]
        x, y, weights = triangle_rule(count + n)
        at_x, at_y = legendre_values(x, count), legendre_values(y, count)
        place = np.arange(len(panel)) - np.searchsorted(panel, panel)
        t = (place[:, None] + gauss(n)[0]) * (widths / self.widths[panel])[:, None]
        restricted = (at_nodes(n, n).T * gauss(n)[1]) @ legendre_values(t, n)
        worst = 0.0
        local_jumps = restricted @ jumps[panel] @ restricted.mT
        for width, local_jump in zip(widths, local_jumps, strict=True):
            values = np.sum((at_x[:, :n] @ local_jump) * at_y[:, :n], axis=1)
            square = weights @ values**2 / 2
            projected_square = np.sum(((at_x.T * (weights * values / 2)) @ at_y) ** 2)
            # 1e-13 covers the cancellation in the difference of squares.
            missed_square = max(square - projected_square, 0.0) + 1e-13 * square
            worst = max(worst, width * math.sqrt(missed_square))
        return self.scale * worst

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        numbers = self.scale, self.error, self.norm_bound, self.symmetric, self.guaranteed
        return self.edges, numbers, self.formulas, self._mirrored, self.jumps.tobytes()

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, KernelFit)
            and fit_identifies(self.error, self.scale, self.guaranteed)
            and self._key == other._key
            and np.array_equal(self.blocks, other.blocks)
        )

    def __hash__(self) -> int:
        return hash(self._key[1:])


def _widened(value: float, missed: float) -> float:
    """The larger eigenvalue of [[value, missed], [missed, missed]]."""
    return (value + missed) / 2 + math.hypot((value - missed) / 2, missed)


@cache
def triangle_rule(count: int) -> tuple[Array, Array, Array]:
    """x, y and weights of sum 1 on 0 < y < x < 1, exact up to the total degree 2 count - 2."""
    nodes, weights = gauss(count)
    x = np.repeat(nodes, count)
    return x, x * np.tile(nodes, count), 2 * x * np.outer(weights, weights).ravel()


@cache
def _integration(count: int) -> Array:
    """From a polynomial's values at the Gauss nodes to its integrals from 0 to each."""
    phi, j = at_nodes(count, count + 1), np.arange(count)
    step = 1 / (2 * np.sqrt((2 * j + 1.0) * (2 * j + 3.0)))
    primitives = phi[:, 1:] * step
    primitives[:, 1:] -= phi[:, : count - 1] * step[:-1]
    primitives[:, 0] += 0.5
    return np.asarray(primitives @ (phi[:, :count].T * gauss(count)[1]))
